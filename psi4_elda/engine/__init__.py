"""All calls into Psi4, and all differences between its versions."""
