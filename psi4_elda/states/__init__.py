"""States as data: the orbitals they name, their occupations and their K terms."""
