"""What a finished calculation gives the user: a result, its tables and its files."""

from __future__ import annotations

import warnings
from pathlib import Path

from psi4_elda.engine import runtime
from psi4_elda.errors import EldaWarning
from psi4_elda.properties.alerts import alerts
from psi4_elda.properties.orbital_files import write_cube_files, write_molden_file
from psi4_elda.results.result import Result
from psi4_elda.workflow.calculation import Calculation
from psi4_elda.workflow.collect import collect


def report(calculation: Calculation) -> Result:
    """Gather the result, print its tables, write its files, and raise its gravest warnings."""
    result = collect(calculation)
    runtime.print_out("\n" + result.describe())
    if folder := calculation.request.output:
        _write_files(result, calculation, folder)
    for alert in alerts(result):
        warnings.warn(alert, EldaWarning, stacklevel=5)
    return result


def _write_files(result: Result, calculation: Calculation, folder: Path) -> None:
    """Write the kinds of file that the request names into `folder`."""
    kinds = calculation.request.files
    if "json" in kinds:
        result.write_json(folder / "result.json")
    if "csv" in kinds:
        result.write_csv(folder / "result.csv")
    if "plot" in kinds:
        result.plot(folder / "spectrum.png")
    for number, solved in calculation.solved():
        if "molden" in kinds:
            write_molden_file(solved, number, folder)
        if "cube" in kinds:
            write_cube_files(solved, number, folder)
