"""Stored values of a second implementation, on PySCF. recompute.py makes them again."""

# eV in aug-cc-pVQZ with exact integrals: dwocc, wocc, and Psi4's unrestricted Slater + PW92.
IONISATION_TOLERANCE = 0.01
IONISATION = {
    "He": (24.296, 24.296, 24.292),
    "Li": (5.479, 5.547, 5.469),
    "Be": (9.018, 8.858, 9.027),
    "B": (8.631, 9.071, 8.637),
    "C": (11.613, 12.078, 11.682),
    "N": (14.863, 15.357, 14.997),
    "O": (14.332, 13.49, 14.003),
    "F": (18.114, 16.826, 17.957),
    "Ne": (22.092, 20.357, 22.186),
    "Na": (5.388, 5.511, 5.371),
    "Mg": (7.705, 7.462, 7.726),
    "Al": (6.049, 6.368, 6.024),
    "Si": (8.225, 8.561, 8.225),
    "P": (10.541, 10.903, 10.57),
    "S": (10.649, 10.001, 10.571),
    "Cl": (13.207, 12.311, 13.206),
    "Ar": (15.884, 14.742, 15.992),
}

# kcal/mol in aug-cc-pVQZ, density-fitted.
TS12_TOLERANCE = 0.1
TS12 = {
    "C": 32.92,
    "NF": 32.63,
    "NH": 38.64,
    "O2": 28.51,
    "O": 48.5,
    "PF": 23.69,
    "PH": 25.55,
    "S2": 17.86,
    "S": 30.72,
    "Si": 21.65,
    "SO": 21.7,
    "NO-": 20.78,
}

# Density-fitted, at the geometries of input_files/geometries: the basis and the energy in hartree.
GROUND_TOLERANCE = 2e-4
GROUND = {
    "glyoxal": ("cc-pvdz", -226.03556),
    "tetrazine": ("cc-pvdz", -293.8899),
    "benzoquinone": ("cc-pvdz", -378.2741),
    "water": ("aug-cc-pvdz", -75.87683),
}
# Excitation energies and their tolerances in eV, and irreps in Mulliken's axes.
STATES = {
    "glyoxal": {
        "singlet homo -> lumo": (1.815, 0.01, "Au"),
        "singlet homo-1 -> lumo": (3.356, 0.01, "Bg"),
        "singlet homo -> lumo+1": (5.082, 0.01, "Bg"),
        "singlet homo-1 -> lumo+1": (6.762, 0.01, "Au"),
        "singlet homo-3 -> lumo": (6.907, 0.01, "Au"),
        "singlet homo-4 -> lumo": (10.843, 0.03, "Ag"),
        "singlet homo -> lumo+2": (7.924, 0.01, "Bu"),
        "triplet homo -> lumo": (1.209, 0.01, "Au"),
        "triplet homo-1 -> lumo": (2.798, 0.01, "Bg"),
        "triplet homo -> lumo+1": (4.757, 0.01, "Bg"),
        "singlet homo^2 -> lumo^2": (5.478, 0.03, "Ag"),
        "singlet homo-1^2 -> lumo^2": (9.056, 0.03, "Ag"),
    },
    "tetrazine": {
        "singlet homo -> lumo": (1.571, 0.01, "B3u"),
        "singlet homo -> lumo+1": (2.498, 0.01, "Au"),
        "singlet homo-1 -> lumo": (3.925, 0.01, "B1g"),
        "singlet homo-2 -> lumo": (4.447, 0.01, "Au"),
        "singlet homo-1 -> lumo+1": (4.876, 0.01, "B2g"),
        "singlet homo-3 -> lumo": (4.733, 0.01, "B2g"),
        "singlet homo-4 -> lumo": (6.378, 0.01, "B2u"),
        "singlet homo-2 -> lumo+1": (5.327, 0.01, "B3u"),
        "singlet homo-3 -> lumo+1": (5.798, 0.01, "B1g"),
        "singlet homo-5 -> lumo": (9.929, 0.01, "B1u"),
        "singlet homo-4 -> lumo+1": (7.964, 0.01, "B1u"),
        "singlet homo -> lumo+2": (6.194, 0.01, "B1g"),
        "triplet homo -> lumo": (0.804, 0.01, "B3u"),
        "triplet homo -> lumo+1": (2.174, 0.01, "Au"),
        "triplet homo-1 -> lumo": (3.001, 0.01, "B1g"),
        "singlet homo^2 -> lumo^2": (4.765, 0.03, "Ag"),
        "singlet homo^2 -> lumo+1^2": (7.406, 0.03, "Ag"),
        "singlet homo^2 -> lumo, lumo+1": (5.761, 0.03, "B3g"),
        "triplet homo^2 -> lumo, lumo+1": (4.894, 0.03, "B3g"),
    },
    "benzoquinone": {
        "singlet homo -> lumo": (1.529, 0.01, "B1g"),
        "singlet homo-1 -> lumo": (1.765, 0.01, "Au"),
        "singlet homo-2 -> lumo": (3.97, 0.01, "B3g"),
        "singlet homo-3 -> lumo": (5.007, 0.01, "B1u"),
        "singlet homo -> lumo+1": (4.359, 0.01, "B3u"),
        "singlet homo-1 -> lumo+1": (4.654, 0.01, "B2g"),
        "singlet homo-4 -> lumo": (4.978, 0.01, "B1g"),
        "singlet homo -> lumo+2": (4.995, 0.01, "Au"),
        "singlet homo-1 -> lumo+2": (5.27, 0.01, "B1g"),
        "triplet homo -> lumo": (1.094, 0.01, "B1g"),
        "triplet homo-1 -> lumo": (1.35, 0.01, "Au"),
        "triplet homo-2 -> lumo": (2.932, 0.01, "B3g"),
        "singlet homo^2 -> lumo^2": (4.671, 0.03, "Ag"),
        "singlet homo-1^2 -> lumo^2": (5.577, 0.03, "Ag"),
    },
    "water": {
        "triplet homo -> lumo": (7.331, 0.01, None),
        "singlet homo -> lumo": (7.789, 0.01, None),
        "singlet homo -> lumo+1": (9.289, 0.01, None),
        "singlet homo-1 -> lumo": (10.248, 0.03, None),
        "triplet homo-1 -> lumo": (9.488, 0.01, None),
        "singlet homo-4 -> lumo": (532.124, 0.03, None),
        "triplet homo-4 -> lumo": (531.591, 0.01, None),
    },
}
