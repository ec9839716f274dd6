"""Immutable records of a calculation, and their text, JSON, CSV and pictures."""
