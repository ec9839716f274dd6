"""The files that `output=` and `files=` ask for."""

from __future__ import annotations

from pathlib import Path

from psi4_elda.properties.orbital_files import write_cube_files, write_molden_file
from psi4_elda.results.result import Result
from psi4_elda.workflow.calculation import Calculation


def write_files(result: Result, calculation: Calculation, folder: Path) -> None:
    kinds = calculation.request.files
    for kind, write, name in (
        ("json", result.write_json, "result.json"),
        ("csv", result.write_csv, "result.csv"),
        ("plot", result.plot, "spectrum.png"),
    ):
        if kind in kinds:
            write(folder / name)
    for number, solved in calculation.solved():
        if "molden" in kinds:
            write_molden_file(solved, number, folder)
        if "cube" in kinds:
            write_cube_files(solved, number, folder)
