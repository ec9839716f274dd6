"""The lowest state, and the orbitals that every label refers to."""
