"""What every format is read into, and the parts of lines that several share."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TypeVar

from qcelemental import molparse, periodictable

from psi4_elda.errors import EldaWarning
from psi4_elda.reading.atoms import (
    Atom,
    check_overlaps,
    check_size,
    count_protons,
    element,
    plain_name,
)
from psi4_elda.reading.electrons import possible_pair
from psi4_elda.reading.text import Line

Value = TypeVar("Value")

# A charge and a multiplicity, as two groups of a pattern.
PAIR = r"([+-]?\d{1,3})[ ,]+\+?(\d{1,3})"
_LABEL_NUMBER = re.compile(r"(?<=[a-z])\d\w*$", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Structure:
    """One molecule of a file."""

    line: Line  # which errors about the whole of it quote
    atoms: Sequence[Atom]  # named by `atom_name`
    charge: int
    multiplicity: int | None  # None: the lowest possible
    is_in_bohr: bool = False

    def __post_init__(self) -> None:
        if not self.atoms:
            raise self.line.error("The molecule that starts here has no atoms.")
        check_size([atom.line for atom in self.atoms])
        check_overlaps(self.atoms)

    def as_text(self, replaced: Collection[str]) -> str:
        """Return the Psi4 molecule string. The caller will set what is in `replaced`."""
        lines = [str(atom) for atom in self.atoms]
        if not ("charge" in replaced and "multiplicity" in replaced):
            charge, multiplicity = possible_pair(
                self.line,
                protons=count_protons(self.atoms),
                charge=self.charge,
                multiplicity=None if "multiplicity" in replaced else self.multiplicity,
                replaced=replaced,
            )
            lines.insert(0, f"{charge} {multiplicity}")
        if self.is_in_bohr:
            lines.append("units bohr")
        return "\n".join(lines)


def atom_name(line: Line, label: str, mass: str | None = None, is_ghost: bool = False) -> str:
    """Return Psi4's name for an atom such as "CL2": "Cl", "@Cl" if a ghost, or "Cl@36.97".

    `mass` is a mass number, or a mass in daltons.
    """
    letters = _LABEL_NUMBER.sub("", label)
    symbol = element(letters)
    if not symbol:
        raise line.error(f"{label[:20]!r} is not an element's symbol or atomic number.")
    if is_ghost:
        return f"@{symbol}"
    if mass is None:
        return plain_name(letters) or symbol
    try:
        daltons = periodictable.to_mass(symbol + mass) if mass.isdigit() else float(mass)
        molparse.reconcile_nucleus(E=symbol, mass=daltons, verbose=0)
    except Exception:  # QCElemental's errors share no base class
        raise line.error(f"{symbol} has no isotope of mass {mass[:20]}.") from None
    return f"{symbol}@{daltons}"


def without_comments(lines: Iterable[Line], comment: str) -> list[Line]:
    """Remove what the pattern `comment` matches, and the lines that are then blank."""
    cut = (replace(line, text=re.sub(comment, "", line.text).strip()) for line in lines)
    return [line for line in cut if line.text]


def split_at(lines: Iterable[Line], separator: str) -> Iterator[list[Line]]:
    """Yield the runs of lines between those that match the pattern `separator` whole."""
    pattern = re.compile(separator, re.IGNORECASE)
    for is_separator, run in groupby(lines, lambda line: bool(pattern.fullmatch(line.text))):
        if not is_separator:
            yield list(run)


def search(lines: Iterable[Line], pattern: str) -> re.Match[str] | None:
    """Return the first match of the pattern in any of the lines, in any letter case."""
    compiled = re.compile(pattern, re.IGNORECASE)
    return next(filter(None, (compiled.search(line.text) for line in lines)), None)


def agreed(what: str, statements: Iterable[tuple[Line, Value]]) -> Value | None:
    """Return the one value that these lines give for `what`, or None if there are no lines."""
    found = list(statements)
    for line, value in found[1:]:
        first_line, first = found[0]
        if value != first:
            raise line.error(f"This contradicts {what} on line {first_line.number}.")
    return found[0][1] if found else None


def warn_of_surroundings(lines: Sequence[Line], pattern: str) -> None:
    """Warn if the pattern finds a solvent, point charges or a field, since none is read."""
    if found := search(lines, pattern):
        message = (
            f"{lines[0].file} has surroundings ({found[0].strip()}), but only its molecule is "
            "read. Give them as solvent=, charges= or field=."
        )
        warnings.warn(message, EldaWarning, stacklevel=2)
