"""Excited states by the ensemble LDA."""
