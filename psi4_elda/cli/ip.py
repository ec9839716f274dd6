"""`psi4-elda ip`"""

from __future__ import annotations

import argparse

from psi4_elda.benchmarks import ionisation
from psi4_elda.cli.sweeping import add_sweep_arguments, chosen, run_sweep


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--atoms", nargs="+", action="extend", metavar="SYMBOL", help="default: He to Ar"
    )
    add_sweep_arguments(parser, "ip", "aug-cc-pvqz")


def execute(arguments: argparse.Namespace) -> int:
    """Run the sweep of ionisation energies for the chosen atoms, and return the exit status."""
    atoms = chosen("atom", arguments.atoms, ionisation.EXPERIMENT)
    return run_sweep(
        arguments, "ip", lambda folder: ionisation.sweep(folder, arguments.basis, atoms)
    )
