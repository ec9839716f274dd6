"""The lowest states of each kind: searched for, and solved."""
