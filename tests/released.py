"""The jobs that made tests/data/021bdaf, with release 0.4 on Psi4 1.3.2."""

from molecules import CARBON_MONOXIDE, ROOT, SMALL_GRID, WATER

RELEASED = ROOT / "tests" / "data" / "021bdaf"
_SMALL = {"basis": "sto-3g", "options": SMALL_GRID}
_PROMOTIONS = ["triplet homo -> lumo", "singlet homo-1 -> lumo"]

# Each made checkpoint-NAME and result-NAME.json.
RUNS = {
    "promotions": _SMALL
    | {
        "molecule": WATER,
        "states": [*_PROMOTIONS, "singlet homo^2 -> lumo^2", "singlet O 1s -> lumo"],
        "compare": ["mom", "tdlda"],
        "ensemble": {"ground": 0.75, "singlet homo -> lumo": 0.25},
    },
    "named": _SMALL | {"molecule": WATER, "basis": "6-31g", "states": ["S1", "T2"]},
    "spectrum": _SMALL | {"molecule": CARBON_MONOXIDE, "singlets": 3, "triplets": 3},
    "hybrid": _SMALL | {"molecule": WATER, "states": [*_PROMOTIONS, "S2"], "xc": "pbe0"},
    "surroundings": _SMALL
    | {
        "molecule": WATER,
        "states": _PROMOTIONS,
        "solvent": "water",
        "solvation": "equilibrium",
        "charges": [[0.5, 0.0, 0.0, 9.0]],
        "field": [0.0, 0.0, 0.005],
    },
    "ions": _SMALL | {"molecule": WATER, "states": ["ionise homo", "ionise O 1s"]},
}
# Each made scan-NAME.
_WATERS = [WATER, WATER.replace("0.587", "0.6")]
SCANS = {
    "promotions": _SMALL | {"molecules": _WATERS, "states": _PROMOTIONS},
    "named": _SMALL | {"molecules": _WATERS, "states": ["S1", "T2"]},
}
# It made `emission`, and `emission-stopped`, which was interrupted after the second step of S1.
EMISSION = {
    "molecule": "C 0 0 0\nO 0 0 1.15",
    "basis": "sto-3g",
    "options": {"dft_radial_points": 30, "dft_spherical_points": 86},
    "progress": False,
}
# It made `sweep`, in whose files FOLDER stands for the folder's own path.
SWEEP_FILES = {"water.xyz": WATER, "dihydrogen.xyz": "H 0 0 0\nH 0 0 0.74"}
SWEEP = (
    "run water.xyz dihydrogen.xyz --basis sto-3g --states T1 --files json --options "
    "dft_radial_points=40 dft_spherical_points=110 --workers 1 --threads 1 --output sweep"
)
