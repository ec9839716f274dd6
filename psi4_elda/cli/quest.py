"""`psi4-elda quest`"""

from __future__ import annotations

import argparse
from pathlib import Path

from psi4_elda.cli.sweeping import add_sweep_arguments, chosen, positive, run_sweep
from psi4_elda.errors import InputError
from psi4_elda.sweeps import quest
from psi4_elda.sweeps.quest.database import molecule_files, read_entry


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path, metavar="PATH", help="the root of a QUESTDB checkout")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument(
        "--molecules",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="names of files in data/json/MAIN, without .json (default: all)",
    )
    choice.add_argument(
        "--max-size",
        type=positive(int),
        metavar="N",
        help="only molecules with at most N atoms other than hydrogen",
    )
    add_sweep_arguments(parser, "quest", "aug-cc-pvdz")


def execute(arguments: argparse.Namespace) -> int:
    paths = molecule_files(arguments.path)
    names = chosen("molecule", arguments.molecules, paths)
    molecules = [read_entry(arguments.path, paths[name]) for name in names]
    if arguments.max_size:
        molecules = [m for m in molecules if m.heavy_atoms <= arguments.max_size]
        if not molecules:
            raise InputError(f"--max-size {arguments.max_size} leaves no molecule.")
    return run_sweep(
        arguments, "quest", lambda folder: quest.sweep(folder, arguments.basis, molecules)
    )
