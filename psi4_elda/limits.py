"""The largest input that is taken."""

MAX_ATOMS = 500
