"""Molecules and settings that the tests share."""

import json
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

ROOT = Path(__file__).parents[1]
EV = 27.211386245988

WATER = "O 0 0 0\nH 0 0.757 0.587\nH 0 -0.757 0.587"
AMMONIA = "N 0 0 0.1\nH 0.94 0 -0.28\nH -0.47 0.814063879557 -0.28\nH -0.47 -0.814063879557 -0.28"
CARBON_MONOXIDE = "C 0 0 0\nO 0 0 1.134"
OXYGEN = "0 3\nO 0 0 0\nO 0 0 1.2075"
COPPER_DICHLORIDE = "0 2\nCl 0 0 -2.05\nCu 0 0 0\nCl 0 0 2.05"
# From QUESTDB (Loos and co-workers, CC BY-SA 4.0).
STREPTOCYANINE = """1 1
C 0 0 0.42592839
N 0 1.16113850 -0.17770061
N 0 -1.16113850 -0.17770061
H 0 0 1.50517497
H 0 1.25403474 -1.18203312
H 0 -1.25403474 -1.18203312
H 0 2.00776447 0.36724464
H 0 -2.00776447 0.36724464"""
C1 = "\nsymmetry c1"

EXACT = {"scf_type": "pk", "dft_radial_points": 99, "dft_spherical_points": 590}
TIGHT = {"d_convergence": 1e-9, "e_convergence": 1e-10}
SMALL_GRID = {"dft_radial_points": 40, "dft_spherical_points": 110}
MEDIUM_GRID = {"dft_radial_points": 50, "dft_spherical_points": 194}


def geometry(name):
    """The atom lines of one of the example geometries."""
    lines = (ROOT / "input_files" / "geometries" / f"{name}.xyz").read_text().splitlines()
    return "\n".join(lines[2:])


def ammonia_and_fluorine(distance):
    """A donor and an acceptor, so many angstrom from N to the nearer F."""
    ammonia = "N 0 0 0\nH .94 0 -.38\nH -.47 .814 -.38\nH -.47 -.814 -.38"
    return f"{ammonia}\nF 0 0 {distance}\nF 0 0 {distance + 1.42}"


def twisted_ethylene(degrees):
    y, x = 0.923 * np.cos(np.radians(degrees) / 2), 0.923 * np.sin(np.radians(degrees) / 2)
    hydrogens = [(x, y, 1.23), (-x, -y, 1.23), (-x, y, -1.23), (x, -y, -1.23)]
    return "C 0 0 0.67\nC 0 0 -0.67\n" + "\n".join("H {} {} {}".format(*h) for h in hydrogens)


def turned(molecule, seed=1, decimals=4):
    """As another program might have saved it."""
    symbols, *columns = zip(*(line.split() for line in molecule.splitlines()), strict=True)
    moved = Rotation.random(random_state=seed).apply(np.array(columns, dtype=float).T) + 0.3
    rows = zip(symbols, moved.round(decimals), strict=True)
    return "\n".join(f"{symbol} {x} {y} {z}" for symbol, (x, y, z) in rows)


def distorted(molecule, seed=0):
    """With each coordinate moved at random by about 0.1 angstrom, which leaves no symmetry."""
    symbols, *columns = zip(*(line.split() for line in molecule.splitlines()), strict=True)
    places = np.array(columns, dtype=float).T
    places += np.random.default_rng(seed).normal(scale=0.1, size=places.shape)
    return "\n".join(f"{s} {x} {y} {z}" for s, (x, y, z) in zip(symbols, places, strict=True))


def stored_cases(name):
    return json.loads((ROOT / "tests" / "data" / f"{name}.json").read_text())["cases"]


def in_ev(states):
    return [state.excitation_energy * EV for state in states]


def twisted_iminium(degrees):
    """CH2NH2+, whose S1 meets S0 at 90 degrees."""
    y, x = 0.87 * np.cos(np.radians(degrees)), 0.87 * np.sin(np.radians(degrees))
    methylene = "C 0 0 0\nH 0 0.94 -0.54\nH 0 -0.94 -0.54"
    return f"1 1\n{methylene}\nN 0 0 1.3\nH {x:.6f} {y:.6f} 1.83\nH {-x:.6f} {-y:.6f} 1.83"
