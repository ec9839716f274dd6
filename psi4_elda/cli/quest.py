"""`psi4-elda quest`"""

from __future__ import annotations

import argparse
from pathlib import Path

from psi4_elda.benchmarks import quest
from psi4_elda.benchmarks.quest import database, ionisations
from psi4_elda.benchmarks.quest.database import QuestEntry
from psi4_elda.cli.keywords import parse_options
from psi4_elda.cli.sweeping import add_sweep_arguments, chosen, positive, run_sweep
from psi4_elda.errors import InputError
from psi4_elda.sweeps.folder import SweepFolder
from psi4_elda.sweeps.summary import Summary
from psi4_elda.workflow.request import METHODS, Request

_ACTIVE_SPACES = "cas"


def _set_name(text: str) -> str:
    if text.lower() == _ACTIVE_SPACES:
        raise argparse.ArgumentTypeError("cas lists active spaces, and has no best estimates")
    return text.lower()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path, metavar="PATH", help="the root of a QUESTDB checkout")
    parser.add_argument(
        "--set",
        choices=(*database.SETS, *ionisations.SETS),
        default="main",
        type=_set_name,
        help="default: %(default)s",
    )
    parser.add_argument(
        "--molecules",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="names of the set's files, without .json (default: all)",
    )
    parser.add_argument(
        "--max-size",
        type=positive(int),
        metavar="N",
        help="those with at most N atoms other than hydrogen, and any that --molecules names",
    )
    parser.add_argument(
        "--xc",
        nargs="+",
        action="extend",
        type=str.lower,
        metavar="NAME",
        help="functionals beside eLDA",
    )
    parser.add_argument(
        "--compare",
        nargs="+",
        action="extend",
        choices=(*METHODS, "none"),
        type=str.lower,
        help="the methods beside eLDA (default: both)",
    )
    parser.add_argument(
        "--valence",
        action="store_true",
        help="leave out Rydberg and mixed states, as a basis with no diffuse functions needs",
    )
    parser.add_argument(
        "--options", nargs="+", action="extend", metavar="KEY=VALUE", help="Psi4's own"
    )
    add_sweep_arguments(parser, "quest", "aug-cc-pvdz")


def _molecules(arguments: argparse.Namespace) -> list[QuestEntry]:
    """Read the molecules that --molecules and --max-size choose between them."""
    reader = ionisations if arguments.set in ionisations.SETS else database
    entries = reader.read_set(arguments.path, arguments.set)
    if arguments.valence:
        entries = [entry.valence_only() for entry in entries]
    names = chosen("molecule", arguments.molecules, [entry.name for entry in entries])
    if not arguments.max_size:
        return [entry for entry in entries if entry.name in names]
    asked_for = names if arguments.molecules else []
    kept = [
        entry
        for entry in entries
        if entry.heavy_atoms <= arguments.max_size or entry.name in asked_for
    ]
    if not kept:
        raise InputError(f"--max-size {arguments.max_size} leaves no molecule.")
    return kept


def _comparisons(arguments: argparse.Namespace) -> list[str]:
    """Return the methods that --compare asks for."""
    given = set(arguments.compare or METHODS)
    if "none" in given and len(given) > 1:
        raise InputError("--compare takes either none or methods, not both.")
    return [method for method in METHODS if method in given]


def execute(arguments: argparse.Namespace) -> int:
    """Run the sweep against QUESTDB for the chosen molecules, and return the exit status."""
    compare = _comparisons(arguments)
    is_charged = arguments.set in ionisations.SETS
    if is_charged and (arguments.valence or (arguments.compare and compare)):
        raise InputError(f"--valence and --compare are for excitations, not for {arguments.set}.")
    molecules = _molecules(arguments)
    # cofe is eLDA, which is always run.
    functionals = [name for name in dict.fromkeys(arguments.xc or ()) if name != "cofe"]
    for name in functionals:
        Request.from_keywords({"xc": name})  # refuses an unknown one before any work
    options = parse_options(arguments.options or [])

    def sweep(folder: SweepFolder) -> Summary:
        basis = arguments.basis
        if is_charged:
            return ionisations.sweep(folder, basis, arguments.set, molecules, functionals, options)
        return quest.sweep(folder, basis, molecules, functionals, options, compare)

    return run_sweep(arguments, "quest", sweep, {"options": options} if options else None)
