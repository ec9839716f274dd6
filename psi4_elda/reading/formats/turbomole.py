"""Turbomole's `coord`, with the charge and spin that it, or the files beside it, give."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from psi4_elda.reading.atoms import (
    Atom,
    check_decimal_marks,
    count_protons,
    fields,
    read_whole_number,
    warn_of_cell,
)
from psi4_elda.reading.formats.structure import (
    Structure,
    atom_name,
    search,
    warn_of_surroundings,
    without_comments,
)
from psi4_elda.reading.formats.zmatrix import Builder
from psi4_elda.reading.text import Line, TextFile

# Each data group's lines, with its heading first, by its name in lower case.
Groups = dict[str, list[Line]]

# Such as "a1 1-3,5 ( 2 )": an irrep, its orbitals, and the electrons in each.
_SHELLS = re.compile(r"(\S+) ((?:\d{1,4}(?:-\d{1,4})?[, ]*)+)\( ?(\d)(?:/([1-9]\d?))? ?\)")
_DEGENERACIES = {"e": 2, "t": 3, "g": 4, "h": 5}  # by an irrep's first letter
_SURROUNDINGS = r"^\$(cosmo|point_charges|electrostatic field)\b"
_HEADING = re.compile(r"\$coord( (angs\w*|bohrs?|file ?= ?\S+|natoms ?= ?\d+))*", re.IGNORECASE)
_ROW = re.compile(r"([+-]?[\d.][\d.ed+-]*[ ,]+){3}[a-z]{1,2}( f)?", re.IGNORECASE)
# The names under which Turbomole and xtb give the charge, and the number of unpaired electrons.
_ASSIGNMENT = re.compile(r"\b(charge|chrg|unpaired|uhf|spin)\b[ =:]*(.*?)(?= [a-z]|$)")
_NUMBER_GROUPS = ("eht", "set", "charge", "chrg", "spin", "uhf")


class _Statement(NamedTuple):
    """A value of the charge or of the multiplicity, and the line that gives it."""

    what: str
    value: int
    line: Line


def matches(lines: list[Line]) -> bool:
    return bool(search(lines, r"^\$coord\b"))


def _groups(file: TextFile) -> Groups:
    groups: Groups = {}
    name = ""
    for line in without_comments(file.lines(), "#.*"):
        if line.text.startswith("$"):
            name = line.text.split()[0][1:].lower()
            if name == "coord" and name in groups:
                raise line.error("A second geometry starts here. Keep one in each file.")
        elif name not in ("coord", "grad") and _ROW.fullmatch(line.text):
            raise line.error("This looks like an atom, but it is outside $coord.")
        groups.setdefault(name, []).append(line)
    return groups


def _beside(file: TextFile, name: str) -> str:
    """Return the path of another file in this one's folder."""
    return os.path.expanduser(os.path.join(os.path.dirname(file.name), name))


def _coord_file(file: TextFile, groups: Groups) -> str | None:
    """Return the path that a control file gives as `$coord file=`, if it does."""
    named = search(groups.get("coord", [])[:1], r"\bfile ?= ?(\S+)")
    return _beside(file, named[1]) if named else None


def _joined(control: Groups, coord: Groups) -> Groups:
    """Return both files' groups. Where each states a charge or a spin, both are kept."""
    stated_twice = set(control) & set(coord) & set(_NUMBER_GROUPS)
    return control | coord | {name: control[name] + coord[name] for name in stated_twice}


def _with_its_partner(file: TextFile) -> Groups:
    """Join a control file with its coord, or a coord with the control file that names it."""
    groups = _groups(file)
    if path := _coord_file(file, groups):
        if rows := groups["coord"][1:]:
            raise rows[0].error("$coord names a file, so it cannot have atoms too.")
        return _joined(groups, _groups(TextFile.read(path)))
    if os.path.isfile(path := _beside(file, "control")):
        control = _groups(TextFile.read(path))
        own_path = _beside(file, os.path.basename(file.name))
        if os.path.normpath(_coord_file(file, control) or path) == os.path.normpath(own_path):
            return _joined(control, groups)
    return groups


def _atoms(heading: Line, rows: list[Line]) -> list[Atom]:
    """Read lines of x, y, z and the element. An `f` after it freezes the atom, and q is a dummy."""
    if search([heading], r"\bfrac"):
        raise heading.error("Fractional coordinates are not read.")
    if not _HEADING.fullmatch(heading.text) or search([heading], "angs.* bohr|bohr.* angs"):
        raise heading.error("The unit after $coord is angs or bohr.")
    builder = Builder(variables={})
    for line in rows:
        check_decimal_marks(line)
        words = fields(line)
        if len(words) < 4 or not re.fullmatch("(f[xyz]*)?", "".join(words[4:]).lower()):
            raise line.error("An atom needs x, y and z, then its element, and at most an f.")
        name = None if words[3].lower() == "q" else atom_name(line, words[3])
        builder.add_cartesian(line, words[3], name, words[:3])
    return builder.atoms


def _count_electrons(group: list[Line]) -> float:
    """Count the electrons in a group such as `$closed shells`."""
    electrons: dict[tuple[str, int], float] = {}  # by orbital, since `define` may list one twice
    for line in group[1:]:
        if not (match := _SHELLS.fullmatch(line.text.lower())):
            raise line.error("These occupations cannot be read. Pass charge= and multiplicity=.")
        irrep, ranges, numerator, denominator = match.groups()
        each = _DEGENERACIES.get(irrep[0], 1) * int(numerator) / int(denominator or 1)
        for first, last in re.findall(r"(\d+)(?:-(\d+))?", ranges):
            electrons |= {(irrep, k): each for k in range(int(first), int(last or first) + 1)}
    return sum(electrons.values())


def _occupation_statements(
    groups: Groups, protons: int, replaced: Collection[str]
) -> Iterator[_Statement]:
    """Yield what a control file's occupied shells say."""
    names = ("alpha", "beta") if "alpha" in groups else ("closed", "open")
    first, second = (groups.get(name, []) for name in names)
    if not (first or second):
        return
    heading = (first or second)[0]
    counts = _count_electrons(first), _count_electrons(second)
    if "alpha" in groups:
        yield _Statement("multiplicity", 1 + round(abs(counts[0] - counts[1])), heading)
    elif counts[1] <= 1 or search(groups.get("roothaan", []), r"\ba ?= ?1 b ?= ?2\b"):
        yield _Statement("multiplicity", 1 + round(counts[1]), heading)
    elif "multiplicity" not in replaced:
        raise second[0].error("These open shells may not be high-spin. Pass multiplicity=.")
    if not search(groups.get("atoms", []), r"\becp ?="):
        yield _Statement("charge", protons - round(sum(counts)), heading)
    elif not {"charge", "chrg", "eht"} & set(groups) and "charge" not in replaced:
        raise heading.error("With an ECP, the occupations do not give the charge. Pass charge=.")


def _stated_words(file: TextFile, groups: Groups) -> Iterator[tuple[str, Line, str]]:
    """Yield each word that gives the charge or the unpaired electrons: which, its line, itself."""
    for name in _NUMBER_GROUPS:
        is_bare = False  # whether the lines are numbers, as under "$charge from ridft"
        for line in groups.get(name, []):
            if line.text.lower() == "$uhf":  # Turbomole's switch, rather than xtb's count
                continue
            if line.text.startswith("$"):
                is_bare = bool(search([line], r"^\$charge( from\b|$)"))
            elif is_bare:
                yield "charge", line, line.text.split()[0]
            elif name not in ("eht", "set"):
                raise line.error(f"The value of ${name} goes on that same line.")
            if not is_bare:
                for key, word in _ASSIGNMENT.findall(line.text.lower()):
                    yield "charge" if key in ("charge", "chrg") else "multiplicity", line, word
    for what, name in (("charge", ".CHRG"), ("multiplicity", ".UHF")):
        if os.path.isfile(path := _beside(file, name)):
            line = TextFile.read(path).lines()[0]
            yield what, line, line.text


def _number_statements(file: TextFile, groups: Groups) -> Iterator[_Statement]:
    """Yield the charges and the counts of unpaired electrons that Turbomole and xtb write."""
    for what, line, word in _stated_words(file, groups):
        number = read_whole_number(line, word)
        yield _Statement(what, number if what == "charge" else abs(number) + 1, line)


def _agreed(what: str, statements: list[_Statement], replaced: Collection[str]) -> int | None:
    """Return the value of the charge or the multiplicity, or None. Raises if there are two."""
    found = [statement for statement in statements if statement.what == what]
    for other in found[1:]:
        if other.value != found[0].value and what not in replaced:
            raise other.line.error(
                f"The {what} is {other.value} here, but {found[0].value} by line "
                f"{found[0].line.number} of {found[0].line.file}. Mend one, or pass {what}=N."
            )
    return found[0].value if found else None


def read(file: TextFile, replaced: Collection[str]) -> Iterator[Structure]:
    """Yield the one molecule of a coord file, or of a control file."""
    groups = _with_its_partner(file)
    heading, *rows = groups["coord"]
    atoms = _atoms(heading, rows)
    for line in groups.get("atoms", []):
        if search([line], r"\bcharge ?="):
            raise line.error("An atom with a nuclear charge of its own is not read.")
    if search(groups.get("periodic", []), r"^\$periodic [123]"):
        warn_of_cell(file.name)
    warn_of_surroundings([group[0] for group in groups.values()], _SURROUNDINGS)
    statements: list[_Statement] = []
    if not ("charge" in replaced and "multiplicity" in replaced):
        statements += _number_statements(file, groups)
        statements += _occupation_statements(groups, count_protons(atoms), replaced)
    yield Structure(
        line=statements[0].line if statements else heading,
        atoms=atoms,
        charge=_agreed("charge", statements, replaced) or 0,
        multiplicity=_agreed("multiplicity", statements, replaced),
        is_in_bohr=not search([heading], r"\bangs"),
    )
