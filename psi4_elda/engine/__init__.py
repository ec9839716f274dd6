"""The calls into Psi4, and the differences between its versions."""
