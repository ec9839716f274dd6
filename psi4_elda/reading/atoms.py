"""Lines of the form `symbol x y z`, and the checks that all formats share."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import takewhile

from qcelemental import periodictable
from qcelemental.exceptions import NotAnElementError
from scipy.spatial import KDTree

from psi4_elda.errors import EldaWarning
from psi4_elda.limits import MAX_ATOMS
from psi4_elda.reading.text import Line

# No coordinate, in angstrom or bohr, is this large unless the file is damaged.
_LARGEST_NUMBER = 1e5
# In the file's unit, and far below any bond in either: closer atoms were typed twice.
_CLOSEST = 0.1
_EXPONENT = r"(?:(?:[eEdD]|\*\^)[+-]?\d+)?"  # *^ is Mathematica's, in QM9
UNSIGNED = rf"(?:\d+(?:\.\d*)?|\.\d+){_EXPONENT}"  # a number's pattern
_NUMBER = re.compile(rf"[+-]?{UNSIGNED}", re.ASCII)
_DECIMAL_COMMA = re.compile(rf"[+-]?\d+,\d+{_EXPONENT}")
_COMMA_MESSAGE = "A comma may be a decimal mark here. Write decimal points."
_SYMBOL = re.compile(
    r"(?P<symbol>[A-Za-z]{1,2})(?:_\w+|\d*)|(?P<number>\d{1,3})(?:\.0*)?", re.ASCII
)


@dataclass(frozen=True)
class Atom:
    """An atom, with the line that gave it. As text, it is a line of a Psi4 molecule."""

    line: Line
    name: str
    position: tuple[float, ...]

    def __str__(self) -> str:
        return " ".join([self.name, *map(repr, self.position)])


def fields(line: Line) -> list[str]:
    """Split a line at spaces, commas and semicolons."""
    return re.findall(r"[^\s,;]+", line.text)


def looks_like_atom(line: Line) -> bool:
    """Say whether the line is a word followed by at least three numbers."""
    words = fields(line)
    return len(words) >= 4 and all(_NUMBER.fullmatch(word) for word in words[1:4])


def element(word: str) -> str | None:
    """Return the symbol for "cl", "CL", "Cl2" or "17", or None if the word is no element."""
    if not (match := _SYMBOL.fullmatch(word)):
        return None
    try:
        symbol = periodictable.to_E(match["symbol"] or int(match["number"]))
    except NotAnElementError:
        return None
    return symbol if periodictable.to_Z(symbol) else None


def plain_name(word: str) -> str | None:
    """Return Psi4's name for the word's element. That of D or T, being an isotope, has its mass."""
    if isotope := re.fullmatch(r"([DT])(?:_\w+|\d*)", word.upper()):
        return f"H@{periodictable.to_mass(isotope[1])}"
    return element(word)


def symbol_of(atom: Atom) -> str:
    """Return an atom's element, without its mass. A ghost has none, so it is empty."""
    return atom.name.partition("@")[0]


def count_protons(atoms: Iterable[Atom]) -> int:
    return sum(periodictable.to_Z(symbol) for symbol in map(symbol_of, atoms) if symbol)


def read_number(word: str) -> float | None:
    """Return the value of a word such as "1.5D-01", or None if it is no number or is huge."""
    if not _NUMBER.fullmatch(word):
        return None
    value = float(word.lower().replace("d", "e").replace("*^", "e"))
    return value if abs(value) <= _LARGEST_NUMBER else None


def read_whole_number(line: Line, word: str) -> int:
    """Read a charge or a spin, such as "-2", "2.0" or "2-", or raise an error at `line`."""
    value = read_number(word[-1] + word[:-1] if word.endswith(("+", "-")) else word)
    if value is None or not value.is_integer():
        raise line.error(f"Write the charge and spin as whole numbers, not {word[:20]!r}.")
    return int(value)


def check_decimal_marks(line: Line) -> None:
    """Refuse a number such as 0,757, which could also be two numbers."""
    if any(map(_DECIMAL_COMMA.fullmatch, re.split(r'[\s;"]+', line.text))):
        raise line.error(_COMMA_MESSAGE)


def _leading_numbers(words: Sequence[str]) -> list[str]:
    return list(takewhile(_NUMBER.fullmatch, words))


def read_atom(line: Line, name: str | None = None) -> Atom:
    """Read an element, then x, y and z. `name`, if given, stands for the line's element."""
    first, *numbers = fields(line) or [""]
    check_decimal_marks(line)
    # With no decimal point, "0,7,1,2,0,5" may be three numbers that were split at their commas.
    if "," in line.text and "." not in line.text and len(numbers) > 3:
        raise line.error(_COMMA_MESSAGE)
    name = name or plain_name(first)
    if not name:
        raise line.error(f"{first[:20]!r} is not an element's symbol or atomic number.")
    if len(numbers) < 3:
        raise line.error("An atom needs its element, then x, y and z.")
    position = []
    for word in numbers[:3]:
        value = read_number(word)
        if value is None:
            raise line.error(
                f"{word[:20]!r} is not a coordinate (a number up to {_LARGEST_NUMBER:g})."
            )
        position.append(value)
    for k, word in enumerate(numbers[3:], start=3):
        if word.isalpha() and element(word) and len(_leading_numbers(numbers[k + 1 :])) == 3:
            raise line.error("A second atom seems to start on this line.")
    return Atom(line=line, name=name, position=tuple(position))


def _may_start_late(atom: Atom) -> bool:
    """Say whether x may be a later number on the atom's line, rather than the first.

    That takes four numbers, of which the first is the nuclear or valence charge, as GAMESS writes
    it. Or whole numbers come before three decimals, like Gaussian's flag for a frozen atom.
    """
    first, *rest = fields(atom.line)
    numbers = _leading_numbers(rest)
    if len(numbers) < 4:
        return False
    has_flags = re.match("w+ddd", "".join("d" if "." in word else "w" for word in numbers))
    protons = periodictable.to_Z(element(first) or "X")
    return bool(has_flags) or atom.position[0] in range(1, protons + 1)


def check_x_comes_first(atoms: Sequence[Atom]) -> None:
    """Refuse atoms of which all, or only some, may have another number before x."""
    counts = [len(_leading_numbers(fields(atom.line)[1:])) for atom in atoms]
    longest = atoms[counts.index(max(counts))]
    if all(map(_may_start_late, atoms)):
        raise atoms[0].line.error(
            "The first number may be a charge or a flag rather than x. Keep only x, y and z."
        )
    if min(counts) < max(counts):
        raise longest.line.error(
            f"This atom has {max(counts)} numbers, and another {min(counts)}, so it is not clear "
            "which are x, y and z. Keep only those."
        )


def check_overlaps(atoms: Sequence[Atom]) -> None:
    """Refuse two atoms in one place."""
    if pairs := KDTree([atom.position for atom in atoms]).query_pairs(_CLOSEST):
        first, second = min(pairs)
        raise atoms[second].line.error(f"It overlaps the atom of line {atoms[first].line.number}.")


def warn_of_cell(file: str) -> None:
    message = f"{file} has a periodic cell. It is not used: the atoms are one molecule."
    warnings.warn(message, EldaWarning, stacklevel=3)


def check_size(atom_lines: Sequence[Line]) -> None:
    """Refuse more atoms than the limit."""
    if len(atom_lines) > MAX_ATOMS:
        raise atom_lines[MAX_ATOMS].error(f"The limit is {MAX_ATOMS} atoms.")
