"""A state as the nuclei move: gradients, Hessians, and following it."""
