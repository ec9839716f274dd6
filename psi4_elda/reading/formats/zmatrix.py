"""Atoms placed one by one, by Cartesian or internal coordinates, with dummies and variables."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.reading.atoms import UNSIGNED, Atom, check_decimal_marks, check_size, read_number
from psi4_elda.reading.formats.structure import agreed
from psi4_elda.reading.text import Line

# The lines that may define each variable, by its name in lower case.
Variables = dict[str, list[Line]]

_NAME = r"[a-z]\w*"
# A name and its value, then perhaps the steps of a scan, and letters such as Gaussian's S and F.
_DEFINITION = re.compile(
    rf"{_NAME}[ ,=\[]+([+-]?{UNSIGNED})(?:[ ,]+(?:[+-]?{UNSIGNED}|[a-z]))*[ ,\]]*", re.IGNORECASE
)
_TERM = re.compile(rf"[+-]?(?:{UNSIGNED}|{_NAME})", re.IGNORECASE)
_IN_LINE = 1e-6  # the sine of an angle between three atoms that define no plane
_DECIMALS = 12  # of a computed coordinate, so that a plane's zeros are exact


def read_variables(lines: Iterable[Line]) -> Variables:
    """Sort lines such as "R1=1.09" by their names. Each is read only if an atom needs it."""
    variables: Variables = {}
    for line in lines:
        if name := re.match(rf"({_NAME})[ ,=]", line.text, re.IGNORECASE):
            variables.setdefault(name[1].lower(), []).append(line)
    return variables


def defined_value(line: Line) -> float:
    """Return the value that a line such as "R1=1.09" gives its variable."""
    check_decimal_marks(replace(line, text=line.text.replace("=", " ")))
    match = _DEFINITION.fullmatch(line.text)
    if not match or (value := read_number(match[1])) is None:
        raise line.error("A variable's value must be one number.")
    return value


def _across(axis: Array, towards: Array) -> Array | None:
    """Return the unit vector at right angles to `axis` that is nearest `towards`, if any is."""
    rest = towards - axis * (axis @ towards)
    length = np.linalg.norm(rest)
    return rest / length if length > _IN_LINE * np.linalg.norm(towards) else None


class Builder:
    """Collects atoms. A Z-matrix starts at the origin, goes along z, then into the xz plane."""

    def __init__(self, variables: Variables, is_in_radians: bool = False) -> None:
        self.atoms: list[Atom] = []  # without the dummies
        self.used_variables: set[str] = set()
        self._variables = variables
        self._angle_unit = 1.0 if is_in_radians else math.pi / 180
        self._labels: list[str] = []
        self._positions: list[Array] = []
        self._is_zmatrix = False  # whether any row so far is one of a Z-matrix

    @property
    def internal_width(self) -> int:
        """The number of words that the next row needs, if it is one of a Z-matrix."""
        return 2 * min(len(self._labels), 3)

    def is_value(self, word: str) -> bool:
        """Say whether the word is a number or a variable."""
        return read_number(word) is not None or word.lower().lstrip("+-") in self._variables

    def is_reference(self, word: str) -> bool:
        """Say whether the word could name an atom, by its number or by its label."""
        return (word.isdecimal() and int(word) > 0) or word.lower() in self._labels

    def is_cartesian(self, words: Sequence[str]) -> bool:
        """Tell x, y and z from a Z-matrix's row, which may have been cut short to three words."""
        return len(words) == 3 and not (self._is_zmatrix and self.is_reference(words[0]))

    def _value(self, line: Line, word: str) -> float:
        """Read a number, or a variable with or without a sign, or a sum of those in braces."""
        if word.startswith("{") and word.endswith("}"):
            terms = _TERM.findall(word)
            if (
                not terms
                or "".join(terms) != word[1:-1]
                or any(t[0] not in "+-" for t in terms[1:])
            ):
                raise line.error(f"{word[:20]!r} is not a sum of numbers and variables.")
            return sum(self._value(line, term) for term in terms)
        if (number := read_number(word)) is not None:
            return number
        name = word.lower().removeprefix("+").removeprefix("-")
        if name not in self._variables:
            raise line.error(f"{word[:20]!r} is not a number, nor a variable that has a value.")
        self.used_variables.add(name)
        definitions = self._variables[name]
        value = agreed(f"the value of {name}", ((at, defined_value(at)) for at in definitions))
        assert value is not None
        return -value if word.startswith("-") else value

    def _row(self, line: Line, word: str) -> int:
        """Return the place of the earlier row that has this number or label."""
        if word.isdecimal() and 1 <= int(word) <= len(self._labels):
            return int(word) - 1
        if word.isdecimal() or self._labels.count(word.lower()) != 1:
            raise line.error(f"{word[:20]!r} does not name one of the atoms above.")
        return self._labels.index(word.lower())

    def _add(self, line: Line, label: str, name: str | None, position: Array) -> None:
        self._labels.append(label.lower())
        self._positions.append(position)
        if name:
            self.atoms.append(Atom(line=line, name=name, position=tuple(position.tolist())))
            check_size([atom.line for atom in self.atoms])

    def add_cartesian(self, line: Line, label: str, name: str | None, words: Sequence[str]) -> None:
        """Add an atom at the x, y and z of `words`. A dummy's `name` is None."""
        if len(words) != 3:
            raise line.error(f"An atom needs x, y and z, but this one has {len(words)} values.")
        self._add(line, label, name, np.array([self._value(line, word) for word in words]))

    def add_internal(self, line: Line, label: str, name: str | None, words: Sequence[str]) -> None:
        """Add an atom by `words`: an atom and a distance, then so for an angle and a dihedral."""
        if len(words) != self.internal_width:
            raise line.error(
                f"This atom needs x, y and z or, in a Z-matrix, {self.internal_width // 2} earlier "
                "atoms, each followed by a value."
            )
        self._is_zmatrix = True
        rows = [self._row(line, word) for word in words[::2]]
        values = [self._value(line, word) for word in words[1::2]]
        if len(set(rows)) < len(rows):
            raise line.error("It refers to one atom twice.")
        if values and values[0] <= 0:
            raise line.error("A distance must be positive.")
        position = np.zeros(3)
        if rows:
            references = [self._positions[row] for row in rows]
            angles = [value * self._angle_unit for value in values[1:]]
            position = references[0] + values[0] * self._direction(line, references, angles)
        self._add(line, label, name, position.round(_DECIMALS) + 0.0)

    def _direction(self, line: Line, references: list[Array], angles: list[float]) -> Array:
        """Return the unit vector from the first reference to the new atom."""
        if not angles:
            return np.array([0.0, 0.0, 1.0])
        axis = references[1] - references[0]
        if not axis.any():
            raise line.error("It refers to two atoms that lie in one place.")
        axis = axis / np.linalg.norm(axis)
        angle, dihedral = angles[0], angles[1] if len(angles) > 1 else 0.0
        # Where the new atom would lean if its dihedral were zero.
        eclipsed = _across(axis, references[-1] - references[1])
        if eclipsed is None:
            offsets = [position - references[0] for position in self._positions]
            is_chain = all(_across(axis, offset) is None for offset in offsets)
            if not is_chain and abs(math.sin(angle)) > _IN_LINE:
                raise line.error("Its three atoms lie in a line, so they define no dihedral.")
            sides = (_across(axis, side) for side in np.eye(3))
            eclipsed = next(side for side in sides if side is not None)
        lean = eclipsed * math.cos(dihedral) + np.cross(eclipsed, axis) * math.sin(dihedral)
        return axis * math.cos(angle) + lean * math.sin(angle)
