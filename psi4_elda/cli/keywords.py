"""The keywords of `psi4_elda.run` as flags."""

from __future__ import annotations

import argparse
import json
import re
from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction
from typing import Any

from psi4_elda.errors import InputError
from psi4_elda.reading.charges import read_charges
from psi4_elda.workflow.request import FILES, KEYWORDS, METHODS, SEARCHES


def _add_list(parser: argparse.ArgumentParser, flag: str, metavar: str, purpose: str) -> None:
    parser.add_argument(flag, nargs="+", action="extend", metavar=metavar, help=purpose)


def add_setting_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags for the functional, the charge, the surroundings and Psi4's options."""
    parser.add_argument(
        "--xc",
        metavar="NAME",
        help="cofe (default), gx24 (unverified against its paper), or one of Psi4's, such as pbe0",
    )
    parser.add_argument("--charge", type=int, metavar="N", help="replaces the file's")
    parser.add_argument(
        "--solvent",
        metavar="NAME",
        help="such as toluene or MeCN, or epsilon=2.37,refractive_index=1.50 for any other",
    )
    parser.add_argument(
        "--charges",
        metavar="FILE",
        help="point charges: a PQR file, or lines of q x y z in angstrom",
    )
    # Before Python 3.13, argparse would take a component such as -1e-3 for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    parser.add_argument(
        "--field", nargs=3, type=float, metavar=("X", "Y", "Z"), help="in atomic units"
    )
    _add_list(parser, "--options", "KEY=VALUE", "Psi4's own, such as scf_type=pk 'docc=[3,0,1,1]'")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each keyword of `run`."""
    parser.add_argument("--basis", type=str.lower, help="such as cc-pvdz")
    add_setting_arguments(parser)
    _add_list(parser, "--states", "STATE", "such as S1 or 'singlet homo -> lumo'")
    for kind in SEARCHES:
        purpose = f"find the N lowest {kind.removesuffix('s')} excitations"
        parser.add_argument(f"--{kind}", type=int, metavar="N", help=purpose)
    parser.add_argument("--core", metavar="ORBITAL", help="search from this one, such as 'O 1s'")
    parser.add_argument(
        "--coupled",
        nargs="?",
        const="true",
        metavar="HOW",
        help="true, false or partners (default: a search is coupled, and a list is not)",
    )
    parser.add_argument(
        "--exhaustive",
        action="store_const",
        const=True,
        help="converge every state within wider margins, as a check on a search",
    )
    parser.add_argument(
        "--pairs", type=int, metavar="N", help="hole-particle pairs in each solved state"
    )
    parser.add_argument(
        "--follow", metavar="FILE", help="a stored result whose states are continued"
    )
    _add_list(parser, "--compare", "METHOD", f"also compute these: {', '.join(METHODS)}")
    parser.add_argument(
        "--compare-xc",
        metavar="NAME",
        help="pw92 (default), vwn or vwn-rpa; for MOM alone, any of --xc",
    )
    _add_list(parser, "--ensemble", "STATE=WEIGHT", "such as ground=3/4 'singlet homo -> lumo=1/4'")
    parser.add_argument("--multiplicity", type=int, metavar="N", help="replaces the file's")
    parser.add_argument(
        "--solvation",
        metavar="HOW",
        help="absorption (default) or equilibrium, which also gives emission energies",
    )
    parser.add_argument("--checkpoint", metavar="FOLDER", help="store solved states, and resume")
    parser.add_argument(
        "--output",
        metavar="FOLDER",
        help="write files here (default: none for one molecule, results/run for several)",
    )
    _add_list(parser, "--files", "KIND", f"of {', '.join(FILES)} (default: the first three)")


def _pairs(flag: str, words: list[str]) -> dict[str, str]:
    """Split a flag's NAME=VALUE words. A name may come once, in any case."""
    pairs: dict[str, str] = {}
    for word in words:
        key, _, value = (part.strip() for part in word.partition("="))
        if not (key and value):
            raise InputError(f"{flag} takes NAME=VALUE, not {word!r}.")
        if key.lower() in map(str.lower, pairs):
            raise InputError(f"{flag} gives {key!r} twice.")
        pairs[key] = value
    return pairs


def _option_value(text: str) -> Any:
    """Read a number, a truth value or a list, and leave anything else as text."""
    for parse in (json.loads, float):
        with suppress(ValueError):
            return parse(text)
    return text


def _weight(text: str) -> float | str:
    """Read "0.25" or "1/4". What is no number is left for the request to refuse."""
    try:
        return float(Fraction(text) if "/" in text else text)
    except (ValueError, ZeroDivisionError):
        return text


def parse_options(words: list[str]) -> dict[str, Any]:
    """Turn the words after --options into Psi4's options."""
    return {key: _option_value(text) for key, text in _pairs("--options", words).items()}


def from_arguments(arguments: argparse.Namespace, keys: Iterable[str] = KEYWORDS) -> dict[str, Any]:
    """Return the keywords of `run` whose flags were given."""
    values = {key: getattr(arguments, key) for key in keys}
    keywords = {key: value for key, value in values.items() if value is not None}
    if "options" in keywords:
        keywords["options"] = parse_options(keywords["options"])
    if "ensemble" in keywords:
        members = _pairs("--ensemble", keywords["ensemble"])
        keywords["ensemble"] = {state: _weight(text) for state, text in members.items()}
    if "=" in keywords.get("solvent", ""):
        constants = _pairs("--solvent", keywords["solvent"].split(","))
        keywords["solvent"] = {key: _option_value(text) for key, text in constants.items()}
    if "charges" in keywords:
        keywords["charges"] = read_charges(keywords["charges"])
    return keywords
