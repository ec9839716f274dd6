"""The lowest states of a kind."""
