"""`psi4-elda scan`"""

from __future__ import annotations

import argparse
from pathlib import Path

from psi4_elda.cli import keywords as keyword_flags
from psi4_elda.cli.in_process import add_resource_arguments, start_psi4
from psi4_elda.cli.status import FAILED
from psi4_elda.errors import InputError
from psi4_elda.jobs.scan import scan
from psi4_elda.results.curves import describe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="geometries in order; an XYZ, ORCA .allxyz, SDF or PDB file may hold many",
    )
    keyword_flags.add_arguments(parser)
    parser.add_argument(
        "--adiabatic",
        action="store_true",
        help="give the lowest states at each geometry, and follow none through crossings",
    )
    add_resource_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    """Run the scan in this process, since each geometry needs the one before."""
    keywords = {"output": "results/scan"} | keyword_flags.from_arguments(arguments)
    if "basis" not in keywords:
        raise InputError("Give a basis set, such as --basis cc-pvdz.")
    folder = start_psi4(arguments, keywords)
    results = scan(arguments.inputs, adiabatic=arguments.adiabatic, **keywords)
    print(f"{describe(results)}\n  The table, CSV and plot are in {folder}.")
    return 0 if all(result.converged for result in results) else FAILED
