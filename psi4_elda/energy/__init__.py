"""The energy of a state as a sum of terms, each with a value and an exact gradient."""
