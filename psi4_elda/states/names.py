"""The names that spectroscopists use, such as S1, 1B1, 3Pi and "singlet 2A1"."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

SPIN_NAMES = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet")
_LETTERS = {"s": 1, "d": 2, "t": 3, "q": 4}
_SPELLINGS = {
    "sigma": "σ", "delta": "δ", "gamma": "γ", "phi": "φ", "pi": "π", "plus": "+", "minus": "-",
    "−": "-", "–": "-", "″": "''", "′": "'", '"': "''", "’": "'", "∑": "σ", "∏": "π", "∆": "δ",
}  # fmt: skip
_TERM = r"[abet]\d?[gu]?(?:'{1,2}|p{1,2})?|[σπδφγ](?:[gu]?[+-]?|[+-][gu])|[spdfgh][gu]?"
_SUPERSCRIPTS = "¹²³⁴⁵⁶"


@dataclass(frozen=True)
class Name:
    multiplicity: int
    term: str | None  # in lower case; None stands for any
    # With a term, counted from 1, the ground state included. None is the lowest excited state.
    # Without, counted as in S0, S1 and T1.
    number: int | None


def parse_name(text: str) -> Name | None:
    marked = re.sub(
        rf"^([a-z]*[ _]*\d*)\s*(?:([{_SUPERSCRIPTS}])|\^\{{?(\d)\}}?)(?=\s*[^\W\d]|\\)",
        r"\1(\2\3)",
        text.strip(),
        flags=re.I,
    )
    plain = re.sub(r"[\s_^{}$\\°]|\*\*", "", unicodedata.normalize("NFKC", marked).casefold())
    for spelling, meaning in _SPELLINGS.items():
        plain = plain.replace(spelling, meaning)
    if match := re.fullmatch(
        r"(?:singlet(?=s)|doublet(?=d)|quartet(?=q))?([sdtq])(\d{1,3})", plain
    ):
        return Name(_LETTERS[match[1]], None, int(match[2]))
    match = re.fullmatch(rf"({'|'.join(SPIN_NAMES)})?(\d{{1,3}})?(?:\((\d)\))?({_TERM})", plain)
    if not match:
        return None
    word, number, raised, term = match.groups()
    spins = {SPIN_NAMES.index(word) + 1} if word else set()
    spins |= {int(raised)} if raised else set()
    if not spins and number:
        spins, number = {int(number)}, None
    if len(spins) != 1 or not 0 < min(spins) <= len(SPIN_NAMES):
        return None
    term = re.sub(r"([+-])([gu])", r"\2\1", term[0] + term[1:].replace("p", "'"))
    return Name(spins.pop(), term, int(number) if number else None)


def terms_named(term: str, terms: Collection[str]) -> list[str]:
    """A linear term may leave out its parity or its sign."""
    if exact := [own for own in terms if own.casefold() == term]:
        return exact
    is_linear = term[0] in "σπδφγ"
    return [own for own in terms if is_linear and set(term) <= set(own.casefold())]
