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
_MULLIKEN_TERM = r"[abet]\d?[gu]?(?:'{1,2}|p{1,2})?"
_LINEAR_TERM = r"[σπδφγ](?:[gu]?[+-]?|[+-][gu])"
_ATOMIC_TERM = r"[spdfgh][gu]?"
# A multiplicity raised before a term, as in "2 ¹A1" or "2 ^1A_1".
_RAISED = re.compile(
    r"^(?P<before>[a-z]*[ _]*\d*)\s*"
    r"(?:(?P<superscript>[¹²³⁴⁵⁶])|\^\{?(?P<after_caret>\d)\}?)"
    r"(?=\s*[^\W\d]|\\)",  # a letter or a LaTeX command follows
    flags=re.IGNORECASE,
)
_MARKUP = re.compile(r"[\s_^{}$\\°]|\*\*")
# These two read plain names: "s1" or "singlets1"; and "1b1", "singlet2a1" or "2(1)a1".
_BY_ENERGY = re.compile(
    r"(?:singlet(?=s)|doublet(?=d)|quartet(?=q))?(?P<letter>[sdtq])(?P<number>\d{1,3})"
)
_BY_TERM = re.compile(
    rf"(?P<spin>{'|'.join(SPIN_NAMES)})?"
    r"(?P<number>\d{1,3})?"
    r"(?:\((?P<raised>\d)\))?"
    rf"(?P<term>{_MULLIKEN_TERM}|{_LINEAR_TERM}|{_ATOMIC_TERM})"
)


@dataclass(frozen=True)
class Name:
    """A state named by its spin, and by its term or its place in order of energy, or both."""

    multiplicity: int
    term: str | None  # in lower case; None stands for any
    # With a term, counted from 1, the ground state included. None is the lowest excited state.
    # Without, counted as in S0, S1 and T1.
    number: int | None


def name_by_energy(multiplicity: int, number: int) -> str | None:
    """Write a name such as S2. None if this spin has no letter."""
    letters = {spin: letter for letter, spin in _LETTERS.items()}
    return f"{letters[multiplicity].upper()}{number}" if multiplicity in letters else None


def parse_name(text: str) -> Name | None:
    """Read a name such as S1, 1B1 or "singlet 2A1". Returns None for any other text."""
    plain = _plain(text)
    if match := _BY_ENERGY.fullmatch(plain):
        return Name(multiplicity=_LETTERS[match["letter"]], term=None, number=int(match["number"]))
    match = _BY_TERM.fullmatch(plain)
    if not match:
        return None

    number = int(match["number"]) if match["number"] else None
    multiplicities = set()
    if match["spin"]:
        multiplicities.add(SPIN_NAMES.index(match["spin"]) + 1)
    if match["raised"]:
        multiplicities.add(int(match["raised"]))
    if not multiplicities and number is not None:
        # With no other sign of the spin, the number in 1B1 is the multiplicity.
        multiplicities.add(number)
        number = None
    if len(multiplicities) != 1:
        return None
    (multiplicity,) = multiplicities
    if not 1 <= multiplicity <= len(SPIN_NAMES):
        return None
    return Name(multiplicity=multiplicity, term=_standard_term(match["term"]), number=number)


def _plain(text: str) -> str:
    """The name in lower case, with no spaces or markup, and a raised multiplicity in brackets."""
    bracketed = _RAISED.sub(r"\g<before>(\g<superscript>\g<after_caret>)", text.strip())
    plain = _MARKUP.sub("", unicodedata.normalize("NFKC", bracketed).casefold())
    for spelling, meaning in _SPELLINGS.items():
        plain = plain.replace(spelling, meaning)
    return plain


def _standard_term(term: str) -> str:
    """The term with primes for Psi4's "p", and its parity before its sign."""
    letter, marks = term[0], term[1:]
    marks = marks.replace("p", "'")
    return letter + re.sub(r"([+-])([gu])", r"\2\1", marks)


def terms_named(term: str, terms: Collection[str]) -> list[str]:
    """Those of `terms` that `term` may mean. A linear one may leave out its parity or its sign."""
    exact = [candidate for candidate in terms if candidate.casefold() == term]
    is_linear = term[0] in "σπδφγ"
    if exact or not is_linear:
        return exact
    return [candidate for candidate in terms if set(term) <= set(candidate.casefold())]
