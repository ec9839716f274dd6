"""The grammar of state labels, such as "singlet homo-1 -> lumo"."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from psi4_elda.errors import StateError, unknown_choice

SPIN_NAMES = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet")
FORMS = (
    "'ground', 'singlet homo-1 -> lumo', 'triplet 1b1 -> 4a1', 'singlet homo^2 -> lumo+1^2', "
    "'singlet homo^2 -> lumo, lumo+1', 'singlet homo-1, homo -> lumo^2', "
    "'singlet B1', 'triplet', "
    "or 'singlet' on a triplet molecule"
)
_IRREP = r"[a-z][a-z0-9]*'{0,2}"
_ORBITAL = re.compile(
    rf"(?:(?P<base>homo|lumo)(?P<offset>[+-]\d{{1,6}})?|(?P<number>\d{{1,6}})(?P<irrep>{_IRREP}))"
    r"(?P<twice>\^2)?"
)
# Other ways to type the same thing. Psi4's `set` lines allow no space, ">" or "^".
_SPELLINGS = {
    "_": " ", "→": "->", " to ": "->", "**": "^", "²": "^2", "−": "-", "–": "-",
    "′": "'", "″": "''", '"': "''",
}  # fmt: skip


@dataclass(frozen=True)
class OrbitalName:
    """`offset` from "homo" or "lumo", or the `offset`-th orbital of the irrep `base`."""

    text: str
    base: str
    offset: int

    @property
    def is_frontier(self) -> bool:
        return self.base in ("homo", "lumo")


@dataclass(frozen=True)
class StateLabel:
    text: str
    multiplicity: int | None = None  # None: the ground state
    holes: tuple[OrbitalName, ...] = ()  # one for each electron moved
    particles: tuple[OrbitalName, ...] = ()
    irrep: str | None = None


def spin_name(multiplicity: int) -> str:
    return SPIN_NAMES[multiplicity - 1] if multiplicity <= len(SPIN_NAMES) else f"{multiplicity}-et"


def parse_state(text: object) -> StateLabel:
    if not isinstance(text, str) or not text.strip():
        raise StateError(f"A state is text, not {text!r}. Valid forms: {FORMS}.")
    plain = " ".join(text.lower().split())
    for spelling, meaning in _SPELLINGS.items():
        plain = plain.replace(spelling, meaning)
    spin, _, rest = plain.strip().partition(" ")
    if spin == "ground" and not rest:
        return StateLabel(text)
    if spin not in SPIN_NAMES:
        choice = unknown_choice("spin", spin, SPIN_NAMES[:6])
        raise StateError(f"State {text!r}: {choice} Valid forms: {FORMS}.")
    multiplicity, rest = SPIN_NAMES.index(spin) + 1, rest.strip()
    if not rest:
        return StateLabel(text, multiplicity)
    if re.fullmatch(_IRREP, rest) and rest not in ("homo", "lumo"):
        return StateLabel(text, multiplicity, irrep=rest)
    sides = rest.split("->")
    if len(sides) != 2:
        raise StateError(
            f"State {text!r} needs one '->' between its orbitals. Valid forms: {FORMS}."
        )
    holes, particles = (_parse_orbitals(side, text) for side in sides)
    if len(holes) != len(particles):
        raise StateError(
            f"State {text!r} takes {len(holes)} electron(s) but places {len(particles)}. "
            f"Valid forms: {FORMS}."
        )
    return StateLabel(text, multiplicity, holes, particles)


def _parse_orbitals(side: str, text: str) -> tuple[OrbitalName, ...]:
    names = []
    for word in side.split(","):
        word = re.sub(r"\s*([-+^])\s*", r"\1", word.strip())
        match = _ORBITAL.fullmatch(word)
        if not match:
            raise StateError(
                f"State {text!r}: {word!r} is not an orbital. "
                "Valid choices: homo, homo-1, ..., lumo, lumo+1, ..., or a name such as 1b1."
            )
        name = OrbitalName(
            word.removesuffix("^2"),
            match["base"] or match["irrep"],
            int(match["offset"] or match["number"] or 0),
        )
        names += [name] * (2 if match["twice"] else 1)
    return tuple(names)


def irrep_index(name: str, labels: Sequence[str], text: str) -> int:
    """Psi4 writes A' and A'' as Ap and App; both spellings are read."""
    lower_case = [label.lower() for label in labels]
    if name.replace("p", "'") not in lower_case:
        raise StateError(
            f"State {text!r}: Unknown irrep {name.capitalize()!r} in this point group. "
            f"Valid choices: {', '.join(labels)}."
        )
    return lower_case.index(name.replace("p", "'"))


def promotion_text(
    holes: Sequence[int], particles: Sequence[int], name: Callable[[int], str]
) -> str:
    def side(indices: Sequence[int]) -> str:
        return ", ".join(
            name(k) + ("^2" if indices.count(k) == 2 else "") for k in dict.fromkeys(indices)
        )

    return f"{side(holes)} -> {side(particles)}" if holes else ""
