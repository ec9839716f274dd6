"""Small checkouts in QUESTDB's layout. Their energies are made up."""

import json

from psi4_elda.benchmarks.quest.database import read_entry
from psi4_elda.cli import main


def entry(label, spin, nature, kind, energy):
    return {"State": label, "Spin": spin, "V/R": nature, "Type": kind, "TBE/AVTZ": energy}


def write(root, path, text):
    (root / path).parent.mkdir(parents=True, exist_ok=True)
    (root / path).write_text(text)


def xyz(atoms, comment=""):
    return f"{len(atoms.splitlines())}\n{comment}\n{atoms}"


def add(root, name, atoms, entries, suffix="", comment="", subset="MAIN"):
    write(root, f"data/json/{subset}/{name}.json", json.dumps(entries))
    write(root, f"geometries/xyz/{name.lower()}{suffix}.xyz", xyz(atoms, comment))
    return read_entry(root, root / f"data/json/{subset}/{name}.json")


def quest(root, *flags, status=0):
    """Run the command on a small grid, and return its summary."""
    grid = ["--options", "dft_radial_points=40", "dft_spherical_points=110"]
    resources = ["--workers", "1", "--threads", "1", "--output", str(root / "out")]
    assert main(["quest", str(root), *flags, *grid, *resources]) == status
    return json.loads((root / "out/summary.json").read_text())
