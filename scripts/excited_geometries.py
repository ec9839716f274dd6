"""Optimised first singlets against QUESTDB's excited-state geometries and emission energies."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import psi4
from qcelemental.util import measure_coordinates

from psi4_elda.benchmarks.quest.database import (
    geometry_file,
    molecule_files,
    read_entry,
    read_geometry,
)
from psi4_elda.results.report import format_table
from psi4_elda.sweeps.timers import leave_no_timer_file
from psi4_elda.units import BOHR_IN_ANGSTROM, HARTREE_IN_EV

# By the atoms' places in QUESTDB's files.
COORDINATES = {
    "Formaldehyde": {"C=O": (0, 1), "C-H": (0, 2), "HCH": (2, 0, 3), "HCOH": (2, 0, 1, 3)},
    "Thioformaldehyde": {"C=S": (0, 1), "C-H": (0, 2), "HCH": (2, 0, 3)},
    "Ketene": {"C=C": (0, 1), "C=O": (1, 2), "CCO": (0, 1, 2)},
    "Nitrosomethane": {"C-N": (0, 1), "N=O": (1, 2), "CNO": (0, 1, 2)},
}


def measured(name: str, geometry: np.ndarray) -> list[str]:
    """The molecule's coordinates as text: lengths in ångström, and angles in degrees."""
    places = np.reshape(geometry, (-1, 3)) * BOHR_IN_ANGSTROM
    cells = []
    for atoms in COORDINATES[name].values():
        value = abs(measure_coordinates(places, list(atoms), degrees=True))
        is_length = len(atoms) == 2
        cells.append(f"{value:.3f}" if is_length else f"{value:.1f}")
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/excited_geometries", description=__doc__)
    parser.add_argument("questdb", type=Path, help="a checkout of QUESTDB")
    parser.add_argument("--xc", nargs="+", default=["cofe", "cam-b3lyp"])
    arguments = parser.parse_args()
    leave_no_timer_file()
    psi4.core.be_quiet()
    psi4.set_memory("4 GB")
    psi4.set_options({"basis": "aug-cc-pvdz"})
    for name, coordinates in COORDINATES.items():
        states = read_entry(arguments.questdb, molecule_files(arguments.questdb)[name]).states
        schema = read_geometry(geometry_file(arguments.questdb, f"{name}_2"))
        emission = next(state.energy for state in states if "[F]" in state.label)
        rows = [["QUEST", *measured(name, schema["geometry"]), f"{emission:.2f}"]]
        for xc in arguments.xc:
            molecule = psi4.core.Molecule.from_arrays(
                geom=schema["geometry"], elem=schema["symbols"], units="Bohr"
            )
            _, found = psi4.optimize("elda", molecule=molecule, state="S1", xc=xc, return_wfn=True)
            emission = found.elda.states[0].excitation_energy * HARTREE_IN_EV
            rows.append(
                [xc, *measured(name, np.array(found.elda.molecule.geometry)), f"{emission:.2f}"]
            )
        print(format_table(name, ["", *coordinates, "Emission [eV]"], rows, 1), flush=True)


if __name__ == "__main__":
    main()
