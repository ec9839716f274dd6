"""The flags and the ending that every command with tasks shares."""

from __future__ import annotations

import argparse
import math
import os
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from psi4_elda.cli.status import FAILED
from psi4_elda.errors import InputError, InstallationError, unknown_choice
from psi4_elda.harness.program import NO_PSI4, EldaHarness
from psi4_elda.sweeps.executors import Resources
from psi4_elda.sweeps.folder import SweepFolder
from psi4_elda.sweeps.summary import Summary, write_summary


def positive(kind: type[int] | type[float]) -> Callable[[str], Any]:
    """Return an argparse type that takes only finite numbers above zero."""

    def parse(text: str) -> float:
        value = kind(text)
        if not 0 < value < math.inf:
            raise ValueError(text)
        return value

    # argparse quotes this name in its error.
    parse.__name__ = "positive whole number" if kind is int else "positive number"
    return parse


def add_resource_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say where tasks run, and what each may use."""
    group = parser.add_argument_group("resources")
    where = group.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=positive(int), metavar="N", help="tasks at once (default: one per core)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    group.add_argument(
        "--threads",
        type=positive(int),
        metavar="N",
        help="threads of each task (default: its share of the cores; 1 on Dask)",
    )
    group.add_argument(
        "--memory",
        type=positive(float),
        metavar="GIB",
        help="memory of each task (default: its share of the free memory)",
    )
    group.add_argument("--scratch", metavar="FOLDER", help="where tasks keep temporary files")


def add_sweep_arguments(parser: argparse.ArgumentParser, name: str, basis: str) -> None:
    """Add --basis and --output with their defaults for this sweep, and the resources."""
    parser.add_argument("--basis", default=basis, type=str.lower, help="default: %(default)s")
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("results", name),
        metavar="FOLDER",
        help="where the sweep is kept and resumed (default: %(default)s)",
    )
    add_resource_arguments(parser)


def resources(arguments: argparse.Namespace) -> Resources:
    """Read the resource flags. A local run must have Psi4 and its scratch folder."""
    if not arguments.scheduler:
        if not EldaHarness.found():
            raise InstallationError(NO_PSI4)
        if arguments.scratch and not os.path.isdir(arguments.scratch):
            raise InputError(f"--scratch {arguments.scratch} is not a folder.")
    return Resources(
        workers=arguments.workers,
        threads=arguments.threads,
        memory=arguments.memory,
        scratch=arguments.scratch,
        scheduler=arguments.scheduler,
    )


def chosen(what: str, given: Sequence[str] | None, valid: Collection[str]) -> list[str]:
    """Return the names given, as `valid` spells and orders them. All, if none is given.

    `what` says what the names are of, such as "atom", in the error for an unknown one.
    """
    wanted = [name.lower() for name in given or valid]
    for name in given or ():
        if name.lower() not in map(str.lower, valid):
            raise InputError(unknown_choice(what, name, valid))
    return [name for name in valid if name.lower() in wanted]


def run_sweep(
    arguments: argparse.Namespace,
    name: str,
    sweep: Callable[[SweepFolder], Summary],
    settings: Mapping[str, Any] | None = None,
) -> int:
    """Run or resume a sweep, print its summary, and return the exit status.

    `sweep` runs the tasks in the folder that it is given. `name`, the basis and `settings` are
    stored there, so that only the same sweep can resume it.
    """
    settings = {"basis": arguments.basis, **(settings or {})}
    folder = SweepFolder(arguments.output, name, settings, resources(arguments))
    with folder.in_use():
        print(write_summary(folder, sweep(folder)))
    print(f"  The table, CSV, JSON and plot are in {folder.path}.")
    if folder.failures:
        print(f"psi4-elda: {len(folder.failures)} failed; the rest are kept.", file=sys.stderr)
    return FAILED if folder.failures else 0
