"""What a comment says of charge, spin and the unit of length."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

from psi4_elda.reading.atoms import read_whole_number
from psi4_elda.reading.columns import PROPERTIES
from psi4_elda.reading.text import Line

_CHARGE = r"(?:(?:total|tot|net|molecular|mol|formal|system)[ _.-]?)?(?:charge|chrg|chg)"
_MULTIPLICITY = r"(?:(?:spin|molecular|total)[ _-]?)?(?:multiplicity|multi|mult|mul)|2s ?\+ ?1"
_UNPAIRED = r"uhf(?! \d-\d)|n?[ _]?unpaired(?:[ _]electrons)?"
# What stands between a name and its number, then the number.
_ASSIGNMENT = (
    r"""["']?(?: ?[:=] ?| is | of | |(?<=ge|rg|hg)(?=[+-]))["'(\[]?"""
    r"((?:[+-] ?)?\.?\d(?:[\w./+-]|,\d){0,20})"
)
# Whatever follows an equals sign is meant as the value. These words are dealt with elsewhere.
_OTHER_VALUE = r"""["']? ?= ?(?! ?["'(\[]?(?:(?:[+-] ?)?\.?\d|neutral|\w+let|\w+tet))(\S*)"""
# An energy is often in atomic units too, and Au is gold.
_ENERGY = re.compile(
    r"(\.\d+(e[+-]?\d+)?|\b(\w*energ\w*|e|dipoles?|field|forces?|gradients?)([ _]units?)?)"
    r"[ :=(\[/]*(in )?(a\.? ?u\b|atomic units)",
    re.IGNORECASE,
)
_OTHER_UNIT = re.compile(
    r"(?<![a-z])(bohrs?|a\. ?u\b\.?|atomic units?|positions\{atomic_unit"
    r"|(in |[(\[])(?-i:au|AU|a0)\b"
    r"""|units?["' :=(]+(au|a_?0|atomic|nm|pm|nanomet\w+|picomet\w+))(?![a-z])""",
    re.IGNORECASE,
)
_SPIN = re.compile(r"(?<![\w-])(?:total[ _])?(?:spin|magmom)\W{1,4}(\d[\d./]*)", re.IGNORECASE)
_ION = re.compile("(di|tri)?(an|cat)ion(ic)?")
SPIN_WORDS = {"doublet": 2, "triplet": 3, "quartet": 4, "quintet": 5, "sextet": 6}
# As Psi4 and QCElemental write them; the latter adds the molecule's name.
_LEADING_PAIR = re.compile(r"([+-]?\d{1,2})(?:\.0*)?,? (\d{1,2})(?:\.0*)?(?: (?![+-]?\.?\d).*)?")


@dataclass(frozen=True, kw_only=True)
class Comment:
    """The statements of a comment line. What it does not state is None, or empty."""

    line: Line
    # Stated by name, as in "charge=1 multiplicity=2".
    charge: int | None
    multiplicity: int | None
    # A leading "1 2". It is taken for the same, but could be a step and a time.
    pair_charge: int | None
    pair_multiplicity: int | None
    # The number in "spin=1", by which programs mean S, 2S or 2S + 1.
    spin: str | None
    # Such as "cation" and "triplet". They may describe the geometry, so they decide nothing.
    ion_words: tuple[str, ...]
    spin_words: tuple[str, ...]


def _named_values(line: Line, text: str, names: str) -> set[int]:
    """Return every number that `text` assigns to a name, as in "charge=1" or "charge is 1".

    `names` is a regular expression for the name's spellings. `line` is quoted in an error.
    """
    found = []
    for value in (_ASSIGNMENT, _OTHER_VALUE):
        found += re.findall(rf"(?<![\w-])(?:{names}){value}", text, re.IGNORECASE)
    return {read_whole_number(line, number.replace(" ", "")) for number in found}


def _agreed(line: Line, what: str, named: set[int], from_pair: int | None) -> int | None:
    """Return the value that the comment gives by name, or None. Raises if it gives two values.

    `what` is "charge" or "multiplicity". `named` holds its values from words such as "charge=1",
    and `from_pair` is its value in a leading "1 2".
    """
    if len({*named, from_pair} - {None}) > 1:
        raise line.error(f"The comment gives two values for the {what}.")
    return next(iter(named), None)


def read_comment(line: Line) -> Comment:
    """Return what the line states. Raises if it contradicts itself."""
    # The list of columns may name one "charge", which is no statement.
    text = PROPERTIES.sub("", line.text)
    pair = _LEADING_PAIR.fullmatch(line.text)
    pair_charge = int(pair[1]) if pair else None
    pair_multiplicity = int(pair[2]) if pair else None
    charges = _named_values(line, text, _CHARGE)
    multiplicities = _named_values(line, text, _MULTIPLICITY)
    multiplicities |= {unpaired + 1 for unpaired in _named_values(line, text, _UNPAIRED)}
    spin = _SPIN.search(text)
    words = re.findall(r"[a-z]+", text.lower())
    return Comment(
        line=line,
        charge=_agreed(line, "charge", charges, pair_charge),
        multiplicity=_agreed(line, "multiplicity", multiplicities, pair_multiplicity),
        pair_charge=pair_charge,
        pair_multiplicity=pair_multiplicity,
        spin=spin[1] if spin else None,
        ion_words=tuple(word for word in words if _ION.fullmatch(word)),
        spin_words=tuple(word for word in words if word in SPIN_WORDS),
    )


def check_no_other_unit(lines: Iterable[Line], advice: str) -> None:
    """Refuse a remark that lengths may not be in angstrom. `advice` says how to state the unit."""
    for line in lines:
        if found := _OTHER_UNIT.search(_ENERGY.sub("", line.text)):
            unit = found[0].lower().strip("([")
            raise line.error(f"Lengths are read in angstrom, but this speaks of {unit}. {advice}")


def check_no_charge_or_spin(remarks: Iterable[Line], advice: str) -> None:
    """Refuse a charge or a high spin in remarks that are not read. `advice` says where they go."""
    for line in remarks:
        comment = read_comment(line)
        if comment.charge or (comment.multiplicity or 1) > 1:
            raise line.error(f"A charge or a multiplicity is not read from here. {advice}")
