"""A stationary point of any energy with a gradient. Knows no Psi4 and no functional."""
