"""Lines of the form `symbol x y z`, which both file formats share."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from qcelemental import periodictable
from qcelemental.exceptions import NotAnElementError
from scipy.spatial import KDTree

from psi4_elda.limits import MAX_ATOMS
from psi4_elda.reading.text import Line

_FARTHEST = 1e5
_CLOSEST = 0.1  # in the file's unit; far below any bond in either
_EXPONENT = r"(?:(?:[eEdD]|\*\^)[+-]?\d+)?"  # *^ is Mathematica's, in QM9
_NUMBER = re.compile(rf"[+-]?(?:\d+(?:\.\d*)?|\.\d+){_EXPONENT}", re.ASCII)
_DECIMAL_COMMA = re.compile(rf"[+-]?\d+,\d+{_EXPONENT}")
_COMMA_MESSAGE = "A comma may be a decimal mark here. Write decimal points."
_SYMBOL = re.compile(
    r"(?P<symbol>[A-Za-z]{1,2})(?:_\w+|\d*)|(?P<number>\d{1,3})(?:\.0*)?", re.ASCII
)


@dataclass(frozen=True)
class Atom:
    line: Line
    name: str
    position: tuple[float, ...]

    def __str__(self) -> str:
        return " ".join([self.name, *map(repr, self.position)])


def fields(line: Line) -> list[str]:
    return re.findall(r"[^\s,;]+", line.text)


def looks_like_atom(line: Line) -> bool:
    words = fields(line)
    return len(words) >= 4 and all(_NUMBER.fullmatch(word) for word in words[1:4])


def element(word: str) -> str | None:
    """The symbol for "cl", "CL", "Cl2" or "17"."""
    if not (match := _SYMBOL.fullmatch(word)):
        return None
    try:
        symbol = periodictable.to_E(match["symbol"] or int(match["number"]))
    except NotAnElementError:
        return None
    return symbol if periodictable.to_Z(symbol) else None


def _value(word: str) -> float:
    return float(word.lower().replace("d", "e").replace("*^", "e"))


def check_decimal_marks(line: Line) -> None:
    if any(map(_DECIMAL_COMMA.fullmatch, re.split(r'[\s;"]+', line.text))):
        raise line.error(_COMMA_MESSAGE)


def read_atom(line: Line, name: str | None = None) -> Atom:
    """`name` replaces the line's element."""
    first, *numbers = fields(line) or [""]
    check_decimal_marks(line)
    if "," in line.text and "." not in line.text and len(numbers) > 3:
        raise line.error(_COMMA_MESSAGE)
    if not (name := name or element(first)):
        raise line.error(f"{first[:20]!r} is not an element's symbol or atomic number.")
    if len(numbers) < 3:
        raise line.error("An atom needs its element, then x, y and z.")
    for word in numbers[:3]:
        if not _NUMBER.fullmatch(word) or abs(_value(word)) > _FARTHEST:
            raise line.error(f"{word[:20]!r} is not a coordinate (a number up to {_FARTHEST:g}).")
    return Atom(line, name, tuple(map(_value, numbers[:3])))


def _may_start_late(atom: Atom) -> bool:
    """GAMESS writes a nuclear charge before x, and Gaussian a whole-number flag."""
    first, *numbers = fields(atom.line)
    if len(numbers) < 4 or not _NUMBER.fullmatch(numbers[3]):
        return False
    is_flag = "." not in numbers[0] and all("." in word for word in numbers[1:4])
    return is_flag or atom.position[0] == periodictable.to_Z(element(first) or "X")


def check_atoms(atoms: Sequence[Atom]) -> None:
    if all(map(_may_start_late, atoms)):
        raise atoms[0].line.error(
            "The first number may be a charge or a flag rather than x. Keep only x, y and z."
        )
    if pairs := KDTree([atom.position for atom in atoms]).query_pairs(_CLOSEST):
        first, second = min(pairs)
        raise atoms[second].line.error(f"It overlaps the atom of line {atoms[first].line.number}.")


def check_size(atom_lines: Sequence[Line]) -> None:
    if len(atom_lines) > MAX_ATOMS:
        raise atom_lines[MAX_ATOMS].error(f"The limit is {MAX_ATOMS} atoms.")
