"""Q-Chem inputs: the `$molecule` section, in the unit that `$rem` sets."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import pairwise

from psi4_elda.reading.atoms import check_decimal_marks, element, fields, looks_like_atom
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
from psi4_elda.reading.text import Line, TextFile

_CHARGE_LINE = re.compile(PAIR)
_DUMMY = re.compile(r"x(\d\w*)?", re.IGNORECASE)
_SWITCH = {"true": True, "1": True, "false": False, "0": False}
_SURROUNDINGS = r"^(\$external_charges|\$multipole_field|solvent_method(?![ =]+(0|false)))"


def matches(lines: list[Line]) -> bool:
    return bool(search(lines, r"^\$molecule\b"))


def _sections(job: list[Line], name: str) -> Iterator[list[Line]]:
    """Yield the lines from each `$name` to just before its `$end`."""
    for start, line in enumerate(job):
        if line.text.lower().split()[0] != f"${name}":
            continue
        if " " in line.text:
            raise line.error(f"${name} must stand alone on its line.")
        ends = (k for k in range(start + 1, len(job)) if job[k].text.lower().startswith("$end"))
        if (end := next(ends, None)) is None:
            raise line.error("This section has no $end.")
        if name == "molecule" and any(map(looks_like_atom, job[end + 1 : end + 2])):
            raise job[end + 1].error("This atom comes after the $end of the molecule.")
        yield job[start:end]


def _is_in_bohr(settings: list[Line]) -> bool:
    statements = []
    for line in settings:
        if found := search([line], r"^input_bohr\b[ =]*(\S*)"):
            if found[1].lower() not in _SWITCH:
                raise line.error("INPUT_BOHR is TRUE or FALSE.")
            statements.append((line, _SWITCH[found[1].lower()]))
    return bool(agreed("the unit", statements))


def _is_definition(line: Line) -> bool:
    """Say whether the line gives a variable its value. No row of a Z-matrix has two words."""
    return "=" in line.text or len(fields(line)) == 2


def _without_fragments(lines: list[Line]) -> list[Line]:
    """Drop the first line, and each fragment's dashes, charge and multiplicity."""
    kept = []
    for before, line in pairwise(lines):
        if line.text.startswith("--"):
            if looks_like_atom(replace(line, text=line.text.lstrip("- "))):
                raise line.error("An atom needs a line of its own.")
        elif not (before.text.startswith("--") and _CHARGE_LINE.fullmatch(line.text)):
            kept.append(line)
    return kept


def _add_atom(builder: Builder, line: Line, has_force_field: bool) -> None:
    check_decimal_marks(line)
    first, *words = fields(line) or [""]
    label = first.removeprefix("@")
    name = None if _DUMMY.fullmatch(label) else atom_name(line, label, is_ghost=label != first)
    # A force field's type may follow x, y and z, and then four bonded atoms.
    extra = words[3:]
    is_typed = len(extra) == 5 or (has_force_field and extra)
    if is_typed and all(re.fullmatch(r"-?\d+", word) for word in extra) and "." in words[0]:
        words = words[:3]
    if builder.is_cartesian(words):
        builder.add_cartesian(line, label, name, words)
    else:
        builder.add_internal(line, label, name, words[:6] if words[6:] == ["0"] else words)


def _read_molecule(section: list[Line], settings: list[Line]) -> Structure:
    """Read a `$molecule` section. `settings` are the lines of the job's `$rem`."""
    charge_line = section[1]
    if not (pair := _CHARGE_LINE.fullmatch(charge_line.text)):
        raise charge_line.error("$molecule must start with the charge and the multiplicity.")
    body = _without_fragments(section[1:])
    definitions = list(filter(_is_definition, body))
    builder = Builder(read_variables(definitions))
    has_force_field = bool(search(settings, r"^(qm_mm_interface|force_field)\b"))
    for line in body:
        if not _is_definition(line):
            _add_atom(builder, line, has_force_field)
    for line in definitions:
        first = re.split("[ ,=]", line.text)[0]
        is_spare = first.lower() not in builder.used_variables
        if is_spare and element(first) and not search([line], r"^[a-z]\w* ?="):
            raise line.error("This is neither a whole atom nor a variable that an atom uses.")
        defined_value(line)
    return Structure(
        line=charge_line,
        atoms=builder.atoms,
        charge=int(pair[1]),
        multiplicity=int(pair[2]),
        is_in_bohr=_is_in_bohr(settings),
    )


def read(file: TextFile, replaced: Collection[str]) -> Iterator[Structure]:
    """Yield the molecule of each job that has one. A later job may read the one before."""
    jobs = split_at(without_comments(file.lines(), "!.*"), "@@@+")
    for number, job in enumerate(jobs):
        sections = list(_sections(job, "molecule"))
        whole = [lines for lines in sections if len(lines) > 1 and not search(lines, r"^read\b")]
        if number == 0 and not whole:
            raise (sections or [job])[0][0].error("The first job must hold its molecule's atoms.")
        for section in whole:
            warn_of_surroundings(job, _SURROUNDINGS)
            yield _read_molecule(section, [line for rem in _sections(job, "rem") for line in rem])
