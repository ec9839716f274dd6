"""`psi4-elda ts12`"""

from __future__ import annotations

import argparse

from psi4_elda.benchmarks import ts12
from psi4_elda.cli.sweeping import add_sweep_arguments, chosen, run_sweep


def add_arguments(parser: argparse.ArgumentParser) -> None:
    everything = f"default: {' '.join(ts12.SYSTEMS)}"
    parser.add_argument("--systems", nargs="+", action="extend", metavar="NAME", help=everything)
    add_sweep_arguments(parser, "ts12", "aug-cc-pvqz")


def execute(arguments: argparse.Namespace) -> int:
    """Run the sweep of singlet-triplet gaps for the chosen systems, and return the exit status."""
    systems = chosen("system", arguments.systems, ts12.SYSTEMS)
    return run_sweep(arguments, "ts12", lambda folder: ts12.sweep(folder, arguments.basis, systems))
