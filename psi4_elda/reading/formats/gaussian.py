"""Gaussian inputs: Link 0 lines, the route, a title and the molecule, parted by blank lines."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import chain, pairwise, takewhile

from psi4_elda.reading.atoms import (
    check_decimal_marks,
    element,
    looks_like_atom,
    read_number,
    warn_of_cell,
)
from psi4_elda.reading.formats.structure import (
    PAIR,
    Structure,
    agreed,
    atom_name,
    search,
    split_at,
    warn_of_surroundings,
    without_comments,
)
from psi4_elda.reading.formats.zmatrix import Builder, defined_value, read_variables
from psi4_elda.reading.psi4_format import is_psi4_syntax
from psi4_elda.reading.text import Line, TextFile

_SUFFIXES = (".gjf", ".com", ".gau")
# Those of fragments or of ONIOM's layers may follow the whole molecule's.
_CHARGE_LINE = re.compile(rf"{PAIR}(?:[ ,]+{PAIR})*[ ,]*")
_HEADING = re.compile(r"(variables|constants):?", re.IGNORECASE)
# An element or a label, then perhaps a force field's type and charge, or Bq for a ghost.
_ATOM = re.compile(r"(-1|[^-]*)(.*)")
_LABEL = re.compile(r"([a-z]{1,3})(\d\w*)?", re.IGNORECASE)
_DUMMY = re.compile(r"(x[a-df-z]?|bq)(\d\w*)?|-1|0", re.IGNORECASE)
_PARAMETERS = re.compile(r" ?\(([^)]*)\)")  # such as (Fragment=1,Iso=13)
# Those that leave the electrons' Hamiltonian as it is, unlike ZNuc.
_HARMLESS = ("fragment", "pdbname", "resname", "resnum", "spin", "zeff", "qmom", "nmagm", "gfac")
_FREEZE_CODE = re.compile(r"0|-\d+")
_LAYERS = ("H", "M", "L")
_UNITS = re.compile(r"\bunits?\b ?(?:=? ?\(([^)]*)\)|= ?([\w.]+))?", re.IGNORECASE)
# By the first letters of each word: the kind of unit, and whether it is not the default.
_UNIT_WORDS = {
    "ang": ("length", False),
    "au": ("length", True),
    "bohr": ("length", True),
    "deg": ("angle", False),
    "rad": ("angle", True),
}
# Lines that follow a molecule and look like atoms: bonds with their orders, and constraints.
_BONDS_OR_CONSTRAINT = re.compile(
    r"\d+( \d+ [0-3]\.\d*)*|([bdox]|\d+) [1-9]\d* [1-9]\d*( .*)?", re.IGNORECASE
)
_SURROUNDINGS = r"(?<![\w=(,])(scrf|charge|field)\b"


def _sections(lines: list[Line]) -> list[list[Line]]:
    """Split a job at its blank lines, without comments and Link 0 lines, which part nothing."""
    sections: list[list[Line]] = []
    for before, line in zip([None, *lines], lines, strict=False):
        if before is None or line.number > before.number + 1:
            sections.append([])
        if any(sections) or not line.text.startswith("%"):
            sections[-1] += without_comments([line], "!.*")
    # A title may be all comment, so only the sections before the route can be dropped.
    start = next((k for k, section in enumerate(sections) if section), len(sections))
    return sections[start:]


def _starts_molecule(section: list[Line]) -> bool:
    return len(section) > 1 and bool(_CHARGE_LINE.fullmatch(section[0].text))


def _molecule_place(sections: list[list[Line]]) -> int | None:
    """Return which section is the molecule: the third, or the second if the title is blank."""
    places = range(1, min(3, len(sections)))
    return next((place for place in places if _starts_molecule(sections[place])), None)


def matches(lines: list[Line]) -> bool:
    """Say whether this is a Gaussian input. In a Psi4 file, a line like its route is a comment."""
    sections = _sections(lines)
    if not sections or not sections[0][0].text.startswith("#"):
        return False
    if lines[0].text.startswith(("%", "!")):
        return True
    is_named_so = lines[0].file.lower().endswith(_SUFFIXES)
    place = _molecule_place(sections)
    if place is None:
        return is_named_so and not any(map(looks_like_atom, lines))
    route_and_title = [line for section in sections[:place] for line in section]
    plain = [line for line in route_and_title if not line.text.startswith("#")]
    if is_named_so:
        return not any(map(is_psi4_syntax, sections[0]))
    # With a title that is blank or starts with #, the formats differ only if the route matters.
    if not plain and search(sections[0], r"\bunits? ?[=(]|\bscrf\b|\bqst[23]\b"):
        return not any(map(is_psi4_syntax, sections[place][1:]))
    return bool(plain) and not any(looks_like_atom(line) or is_psi4_syntax(line) for line in plain)


def _words(line: Line) -> tuple[str, str, list[str]]:
    """Split a row into its label, what follows the label's dash, and its other words."""
    first, *words = re.findall(r"[^\s,/]+", _PARAMETERS.sub("", line.text)) or [""]
    match = _ATOM.fullmatch(first)
    assert match is not None
    return match[1], match[2], words


def _without_tag(label: str) -> str:
    """Return the element that a label such as Ha or Cl2 starts with, of two letters if it can."""
    if match := _LABEL.fullmatch(label):
        two, one = match[1][:2], match[1][0]
        if element(two):
            return two
        if element(one) == one.upper():
            return one
    return label


def _isotope(line: Line) -> str | None:
    """Return the mass among an atom's parameters, and refuse any that would change its charge."""
    mass = None
    parameters = re.sub(" ?= ?", "=", ",".join(_PARAMETERS.findall(line.text)))
    for parameter in re.findall(r"[^\s,]+", parameters):
        name, _, value = parameter.partition("=")
        if name.lower() == "iso":
            mass = value
        elif name.lower() not in _HARMLESS:
            raise line.error(f"The parameter {name[:20]} is not read, and may change the atom.")
    return mass


def _without_layer(builder: Builder, line: Line, words: list[str]) -> list[str]:
    """Remove ONIOM's layer, and the link atom and its numbers that may follow."""
    for place, word in enumerate(words):
        rest = words[place + 1 :]
        # H may also be a variable, or an earlier atom's label that a value follows.
        is_layer = word.upper() in _LAYERS and not builder.is_value(word)
        if is_layer and not any(map(builder.is_value, rest[:1])):
            if any(read_number(scale) is None for scale in rest[2:]):
                raise line.error("After the layer come only a link atom and its numbers.")
            return words[:place]
    return words


def _add_atom(builder: Builder, line: Line) -> None:
    """Add a line's atom, Cartesian or of a Z-matrix, with or without a freeze code."""
    if "." not in line.text and " " in line.text.replace(", ", ","):
        check_decimal_marks(line)
    label, suffix, words = _words(line)
    if label.lower() == "tv":
        warn_of_cell(line.file)
        return
    name = None
    if not _DUMMY.fullmatch(label):
        is_ghost = "bq" in suffix.lower().split("-")
        name = atom_name(line, _without_tag(label), _isotope(line), is_ghost)
    words = _without_layer(builder, line, words)
    # Of three words, the first is x unless a Z-matrix's second row follows it.
    may_be_x = len(words) == 3 and builder.is_cartesian([*words[1:], "0"])
    if words and _FREEZE_CODE.fullmatch(words[0]) and not may_be_x:
        words = words[1:]
    if builder.is_cartesian(words):
        builder.add_cartesian(line, label, name, words)
        return
    width = builder.internal_width
    if width == 6 and words[6:] in (["1"], ["-1"], ["+1"]):
        raise line.error("A second angle in place of the dihedral is not read. Give a dihedral.")
    builder.add_internal(line, label, name, words[:width] if words[width:] == ["0"] else words)


def _is_row(builder: Builder, line: Line) -> bool:
    """Say whether a line after the molecule has the shape of one more atom."""
    label, _, words = _words(line)
    is_atom = element(_without_tag(label)) or _DUMMY.fullmatch(label)
    if not is_atom or _BONDS_OR_CONSTRAINT.fullmatch(" ".join([label, *words])):
        return False
    if len(words) >= 3 and all(map(builder.is_value, words[:3])):
        return True
    if len(words) > 2 and _FREEZE_CODE.fullmatch(words[0]):
        words = words[1:]
    # A basis set's list of atoms ends in a zero, which is no distance.
    has_distance = len(words) > 1 and builder.is_value(words[1]) and words[1] != "0"
    return has_distance and builder.is_reference(words[0])


def _units(route: Line) -> tuple[bool, bool]:
    """Return whether lengths are in bohr, and whether angles are in radians."""
    statements: dict[str, list[tuple[Line, bool]]] = {"length": [], "angle": []}
    for listed, single in _UNITS.findall(route.text):
        for word in re.findall(r"[^\s,]+", (listed or single).lower()) or [""]:
            start = next((start for start in _UNIT_WORDS if word.startswith(start)), None)
            if start is None:
                raise route.error("Units= takes Ang, AU or Bohr, and Deg or Rad.")
            kind, is_other = _UNIT_WORDS[start]
            statements[kind].append((route, is_other))
    length, angle = (bool(agreed(f"the unit of {key}", said)) for key, said in statements.items())
    return length, angle


def _read_molecule(route: Line, section: list[Line], later: list[list[Line]]) -> Structure:
    """Read a molecule's section, with the variables in it or in the `later` sections."""
    is_in_bohr, is_in_radians = _units(route)
    charge_line, *body = section
    rows = list(takewhile(lambda line: not _HEADING.fullmatch(line.text), body))
    definitions = [line for line in body[len(rows) :] if not _HEADING.fullmatch(line.text)]
    variables = read_variables(chain(definitions, *later[:2]))
    # A basis set's "H 0" is no variable, and must not pass for one where H is a layer.
    variables = {
        name: lines
        for name, lines in variables.items()
        if name.upper() not in _LAYERS or not search([route], r"\boniom\b")
    }
    builder = Builder(variables, is_in_radians)
    for line in rows:
        _add_atom(builder, line)

    # Later sections hold much else, but atoms that were parted from the rest would start one.
    # A variable such as B1 looks like an atom. It differs in that some row uses it as a value.
    used = builder.used_variables
    has_point_charges = search([route], r"(?<![\w=(,])charge\b")
    for line in chain(definitions, *(other[:1] for other in later)):
        label = _words(line)[0]
        is_point_charge = has_point_charges and read_number(label) is not None
        if label.lower() not in used and not is_point_charge and _is_row(builder, line):
            raise line.error(
                "This looks like an atom, but a blank line or a heading has ended the molecule."
            )
    for line in definitions:
        defined_value(line)
    charge, multiplicity = re.findall(r"[+-]?\d+", charge_line.text)[:2]
    return Structure(
        line=charge_line,
        atoms=builder.atoms,
        charge=int(charge),
        multiplicity=int(multiplicity),
        is_in_bohr=is_in_bohr,
    )


def _read_job(sections: list[list[Line]], place: int) -> Iterator[Structure]:
    """Yield the molecule at `place`, and any that follow it, as under QST2 and QST3."""
    route = replace(sections[0][0], text=" ".join(line.text for line in sections[0]))
    warn_of_surroundings([route], _SURROUNDINGS)
    has_more = search([route], r"\bqst[23]\b")
    starts = [place]
    for number, section in enumerate(sections[place + 1 :], start=place + 1):
        # Bonds and lists of atoms may start with two numbers too.
        if _starts_molecule(section) and (has_more or looks_like_atom(section[1])):
            is_bond_list = all(_BONDS_OR_CONSTRAINT.fullmatch(line.text) for line in section[1:])
            starts += [] if is_bond_list else [number]
    for start, end in pairwise([*starts, len(sections)]):
        yield _read_molecule(route, sections[start], sections[start + 1 : end])


def read(file: TextFile, replaced: Collection[str]) -> Iterator[Structure]:
    """Yield the molecules of each job. A later job may take its own from a checkpoint."""
    for number, job in enumerate(split_at(file.lines(), "--link1--")):
        sections = _sections(job)
        if (place := _molecule_place(sections)) is not None:
            yield from _read_job(sections, place)
        elif number == 0 or (sections and not search(sections[0], "check|chk|restart")):
            raise job[0].error(
                "This Gaussian job has no molecule. After the route and the title, each with a "
                "blank line, come the charge and multiplicity, then the atoms. A checkpoint is "
                "not read."
            )
