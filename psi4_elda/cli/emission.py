"""`psi4-elda emission`"""

from __future__ import annotations

import argparse
import io
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from psi4_elda.cli import keywords as keyword_flags
from psi4_elda.cli.in_process import add_resource_arguments, start_psi4
from psi4_elda.cli.status import FAILED
from psi4_elda.jobs.emission import SHARED_KEYWORDS, emission

_DEFAULT_BASIS = "def2-svp"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="FILE", help="a geometry file")
    parser.add_argument(
        "--basis", type=str.lower, default=_DEFAULT_BASIS, help="default: %(default)s"
    )
    keyword_flags.add_setting_arguments(parser)
    parser.add_argument(
        "--frequencies",
        action="store_true",
        help="also take frequencies, which prove each minimum and give 0-0 energies",
    )
    parser.add_argument(
        "--finite-differences",
        action="store_true",
        help="go on where a state has no analytic gradient, at many times the cost",
    )
    parser.add_argument(
        "--output",
        metavar="FOLDER",
        help="where the run is kept and resumed (default: results/emission/ and the file's name)",
    )
    add_resource_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    """Relax the three states in this process, since each step needs the one before."""
    default_output: dict[str, Any] = {
        "output": str(Path("results", "emission", arguments.input.stem))
    }
    keywords = default_output | keyword_flags.from_arguments(arguments, SHARED_KEYWORDS)
    folder = start_psi4(arguments, keywords)
    # Under --charge, Psi4 prints a remark that calls itself harmless at every step.
    with redirect_stdout(io.StringIO()):
        found = emission(
            arguments.input,
            frequencies=arguments.frequencies,
            finite_differences=arguments.finite_differences,
            **keywords,
        )
    print(f"{found.describe()}\n  The table, CSV, JSON, picture and geometries are in {folder}.")
    return 0 if found.converged else FAILED
