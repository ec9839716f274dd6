"""The grammar of state labels, such as "singlet homo-1 -> lumo"."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from psi4_elda.errors import StateError, unknown_choice
from psi4_elda.states.names import SPIN_NAMES, Name, parse_name

FORMS = (
    "'S1', '1B1', 'singlet 2A1', 'singlet O 1s -> lumo', "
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
_CORE = re.compile(r"(?P<element>[a-z]{1,2}) ?(?P<atom>\d{1,3})? ?\(?1s\)?")
_ORBITAL_KINDS = re.compile(r"\b(n|pi|π|sigma|σ)\*? ?(-+>?|,|to) ?(pi|π|sigma|σ|3[sp]|ryd)")
# Other ways to type the same thing. Psi4's `set` lines allow no space, ">" or "^".
_SPELLINGS = {
    "_": " ", "→": "->", "⟶": "->", "➔": "->", "⇒": "->", "-->": "->", "=>": "->",
    " to ": "->", "**": "^", "²": "^2", "−": "-", "–": "-",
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
class Site:
    """The 1s orbital of an atom of this element. `atom` counts all atoms, from 1."""

    element: str
    atom: int | None


def parse_site(text: str) -> Site | None:
    if not (match := _CORE.fullmatch(" ".join(text.lower().replace("_", " ").split()))):
        return None
    return Site(match["element"].capitalize(), int(match["atom"]) if match["atom"] else None)


@dataclass(frozen=True)
class StateLabel:
    text: str
    multiplicity: int | None = None  # None: the ground state
    holes: tuple[OrbitalName, ...] = ()  # one for each electron moved
    particles: tuple[OrbitalName, ...] = ()
    irrep: str | None = None  # if the label could be one of Psi4's irreps
    name: Name | None = None
    site: Site | None = None  # the hole, if that is a local core orbital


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
    if name := parse_name(text):
        is_plain = spin in SPIN_NAMES and re.fullmatch(_IRREP, rest.strip())
        return StateLabel(
            text, name.multiplicity, irrep=rest.strip() if is_plain else None, name=name
        )
    if _ORBITAL_KINDS.search(plain):
        raise StateError(
            f"State {text!r} names kinds of orbital, which cannot be told for sure. Ask for "
            "singlets=6, read the state off the table, and name it as in 'S1', '1A2' or "
            "'singlet homo -> lumo'."
        )
    if spin not in SPIN_NAMES and re.match(r"(homo|lumo|\d|\w{1,4} 1s).*-> ?(homo|lumo|\d)", plain):
        own = " -> ".join(side.strip() for side in plain.split("->"))
        raise StateError(f"State {text!r} needs a spin. Write 'singlet {own}' or 'triplet {own}'.")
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
    if site := parse_site(sides[0]):
        if len(particles := _parse_orbitals(sides[1], text)) > 1:
            raise StateError(f"State {text!r}: one electron leaves a core orbital.")
        return StateLabel(text, multiplicity, particles=particles, site=site)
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
