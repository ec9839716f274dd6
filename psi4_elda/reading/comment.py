"""What an XYZ file's comment says of charge and spin: honoured, or refused if ambiguous."""

from __future__ import annotations

import re
from collections.abc import Collection

from psi4_elda.reading.text import Line

_CHARGE = r"(?:(?:total|tot|net|molecular|mol|formal|system)[ _.-]?)?(?:charge|chrg|chg)"
_MULTIPLICITY = r"(?:(?:spin|molecular|total)[ _-]?)?(?:multiplicity|multi|mult|mul)|2s ?\+ ?1"
_UNPAIRED = r"uhf|n?[ _]?unpaired(?:[ _]electrons)?"
# Programs mean S, 2S or 2S + 1 by these.
_SPIN = r"(?:total[ _])?(?:spin|magmom)"
_SPIN_WORDS = {"doublet": 2, "triplet": 3, "quartet": 4, "quintet": 5, "sextet": 6}
# As Psi4 and QCElemental write them; the latter adds the molecule's name.
_LEADING_PAIR = re.compile(r"([+-]?\d{1,2})(?:\.0*)?,? (\d{1,2})(?:\.0*)?(?: (?![+-]?\.?\d).*)?")


def _value(comment: Line, names: str, what: str) -> int | None:
    pattern = (
        rf"""(?<![\w-])(?:{names})["']?(?: ?[:=] ?| is | of | )["']?([+-]?\d[\w./+-]{{0,9}})"""
    )
    values = set()
    for text in re.findall(pattern, _without_columns(comment), re.IGNORECASE):
        if not (whole := re.fullmatch(r"([+-]?)(\d+)(?:\.0*)?|(\d+)([+-])", text)):
            raise comment.error(f"Write the charge and multiplicity as whole numbers, not {text}.")
        values.add(int(whole[1] + whole[2] if whole[2] else whole[4] + whole[3]))
    return _agreed(comment, what, *values)


def _without_columns(comment: Line) -> str:
    """Extended XYZ may name a column of atomic charges."""
    return re.sub(r"Properties=\S*", "", comment.text)


def _agreed(comment: Line, what: str, *values: int | None) -> int | None:
    if len(distinct := {value for value in values if value is not None}) > 1:
        raise comment.error(f"The comment gives two values for the {what}.")
    return next(iter(distinct), None)


def _check_words(comment: Line, charge: int | None, multiplicity: int, open_: set[str]) -> None:
    """A word may describe the geometry rather than the state wanted, so it decides nothing."""
    words = re.findall(r"[a-z]+", _without_columns(comment).lower())
    ions = [word for word in words if re.fullmatch("(di|tri)?(an|cat)ion(ic)?", word)]
    if ions and charge is None and "charge" in open_:
        raise comment.error(f"The comment says {ions[0]!r} but gives no charge. Add charge=N.")
    spins = [word for word in words if _SPIN_WORDS.get(word, multiplicity) != multiplicity]
    if spins and "multiplicity" in open_:
        raise comment.error(
            f"The comment says {spins[0]!r} but gives no multiplicity. Add multiplicity=N."
        )


def charge_and_multiplicity(
    comment: Line, protons: int, replaced: Collection[str]
) -> tuple[int, int] | None:
    """`replaced` names those of "charge" and "multiplicity" that the caller sets afterwards."""
    if {"charge", "multiplicity"} <= set(replaced):
        return None
    pair = _LEADING_PAIR.fullmatch(comment.text)
    leading = (int(pair[1]), int(pair[2])) if pair else (None, None)
    charge = _agreed(comment, "charge", leading[0], _value(comment, _CHARGE, "charge"))
    unpaired = _value(comment, _UNPAIRED, "spin")
    given = _agreed(
        comment,
        "multiplicity",
        leading[1],
        _value(comment, _MULTIPLICITY, "multiplicity"),
        None if unpaired is None else unpaired + 1,
    )
    open_ = {"charge", "multiplicity"} - {*replaced, *(["multiplicity"] if given else [])}
    spin = re.search(rf"(?<![\w-])(?:{_SPIN})\W{{1,4}}(\d[\d./]*)", _without_columns(comment), re.I)
    if spin and "multiplicity" in open_:
        if spin[1].strip("0."):
            raise comment.error(
                f"A spin of {spin[1]} may mean S, 2S or 2S+1. Write multiplicity=N instead."
            )
        given = 1
    electrons = protons - (charge or 0)
    multiplicity = 1 + electrons % 2 if given is None else given
    _check_words(comment, charge, multiplicity, open_)
    if multiplicity not in range(1 + electrons % 2, electrons + 2, 2):
        raise comment.error(
            f"Charge {charge or 0} with multiplicity {multiplicity} is impossible here."
        )
    return None if charge is None and given is None else (charge or 0, multiplicity)
