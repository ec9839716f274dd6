"""ORCA inputs: atoms between stars, in a `%coords` block, or in an XYZ file that they name."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import takewhile

from psi4_elda.reading.atoms import check_decimal_marks, fields, looks_like_atom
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
from psi4_elda.reading.formats.zmatrix import Builder, Variables, read_variables
from psi4_elda.reading.text import Line, TextFile
from psi4_elda.reading.xyz import read_xyz

_OPENING = r"^(\* ?(xyz|int|gzmt|pdb)|% ?coords\b)"
_STAR = re.compile(rf"\* ?(xyz|int|internal|gzmt|xyzfile) {PAIR}(?: (.*?))? ?\*?", re.IGNORECASE)
# A label, then perhaps its fragment, and a colon for a ghost.
_ATOM = re.compile(r"(\w+) ?(:?) ?(?:\(\d+\))? ?(:?)(.*)")
_DUMMY = re.compile(r"da|xx?", re.IGNORECASE)
# An atom's own basis, which may take several lines.
_BASIS = re.compile(r"\b(new|add)\w*(gto|ecp)\b", re.IGNORECASE)
_END = re.compile(r"\bend\b", re.IGNORECASE)
_MASS = re.compile(r"(?<![\w{+-])m ?=? ?([\d.]+)", re.IGNORECASE)
_UNIT_KEYWORD = re.compile(r"(?<=[ !])(bohrs?|angs)(?!\S)", re.IGNORECASE)
_UNIT_SETTING = re.compile(r"\bunits\b[ =]*(\S*)", re.IGNORECASE)
_SURROUNDINGS = r"\b(cpcmc?|smd|cosmo|alpb|pointcharges|efield)\b|^q [+-]?[\d.]+"


def matches(lines: list[Line]) -> bool:
    return bool(search(lines, _OPENING))


def _rows(opening: Line, lines: list[Line]) -> tuple[list[Line], list[Line]]:
    """Split `lines` at the closing star or `end`. The atoms' rows lose any basis of their own."""
    rows: list[Line] = []
    is_in_basis = False
    for number, line in enumerate(lines):
        text, kept = line.text, ""
        if is_in_basis and line.text[0].isalpha() and looks_like_atom(line):
            raise line.error("The basis above this atom has no 'end'.")
        while boundary := (_END if is_in_basis else _BASIS).search(text):
            kept += "" if is_in_basis else text[: boundary.start()]
            text = text[boundary.end() :]
            is_in_basis = not is_in_basis
        kept += "" if is_in_basis else text
        row, *closing = re.split(r"(?i)(\*$|\bend\b)", kept.strip(), maxsplit=1)
        if row.strip():
            rows.append(replace(line, text=row.strip()))
        if closing:
            rest = [replace(line, text=closing[1].strip())] if closing[1].strip() else []
            after = rest + lines[number + 1 :]
            if after and looks_like_atom(after[0]):
                raise after[0].error("This atom comes after the line that closes the molecule.")
            return rows, after
    raise opening.error("The atoms that start here have no closing line.")


def _add_atom(builder: Builder, line: Line, kind: str) -> None:
    """Add a line's atom. `kind` is "xyz", "gzmt", or "int" or "internal"."""
    check_decimal_marks(line)
    if search([line], r">|\bz ?=") or not (match := _ATOM.fullmatch(line.text)):
        raise line.error("Only whole atoms, ghosts and dummies are read.")
    label, rest = match[1], match[4]
    if label.lower() == "q" and kind == "xyz":  # a point charge, of which the user is warned
        return
    mass = _MASS.search(rest)
    name = None
    if not _DUMMY.fullmatch(label):
        name = atom_name(line, label, mass[1] if mass else None, bool(match[2] or match[3]))
    # A sum in braces is one word, and $ freezes a coordinate.
    rest = re.sub(r"\{[^}]*\}", lambda braces: re.sub(r" ?([{}+-]) ?", r"\1", braces[0]), rest)
    words = fields(replace(line, text=_MASS.sub("", rest).replace("$", " ")))
    if kind == "xyz":
        builder.add_cartesian(line, label, name, words)
    elif kind == "gzmt":
        builder.add_internal(line, label, name, words)
    else:
        # Three atoms, of which 0 means none, and then their three values.
        if len(words) > 6:
            raise line.error("An atom needs three earlier ones, then three values, and no more.")
        pairs = [pair for pair in zip(words[:3], words[3:], strict=False) if pair[0] != "0"]
        builder.add_internal(line, label, name, [word for pair in pairs for word in pair])


def _rows_of_file(opening: Line, name: str | None, is_in_bohr: bool) -> list[Line]:
    """Return the atoms' lines of the XYZ file `name`, which is looked for beside the input."""
    if not name:
        raise opening.error("It names no XYZ file.")
    if is_in_bohr:
        raise opening.error("An XYZ file is in angstrom, but this input asks for bohr.")
    file = TextFile.read(os.path.join(os.path.dirname(opening.file), name.strip('"')))
    text = read_xyz(file, replaced=("charge", "multiplicity"))
    if text.endswith("units bohr"):
        raise opening.error("The XYZ file is in bohr, but ORCA would read it in angstrom.")
    rows = (re.sub(r"@(\S+)(.*)", r"\2 M = \1", row) for row in text.splitlines())
    return [replace(opening, text=row) for row in rows]


def _setting(opening: Line, lines: list[Line], name: str, value: str) -> str:
    """Return what follows `name` in a `%coords` block, which must match the pattern `value`."""
    statements = []
    for line in lines:
        for word in re.findall(rf"\b{name}\b[ =]*([^\s;]*)", line.text, re.IGNORECASE):
            if not re.fullmatch(value, word, re.IGNORECASE):
                raise line.error(f"This is no valid {name}.")
            statements.append((line, word.lower().removeprefix("+")))
    if (found := agreed(name, statements)) is None:
        raise opening.error(f"The block has no valid {name}.")
    return found


def _is_in_bohr(job: list[Line]) -> bool:
    """Read the unit from the keywords after `!`, and from `Units` in a block."""
    statements = []
    for line in job:
        pattern = _UNIT_KEYWORD if line.text.startswith("!") else _UNIT_SETTING
        for word in pattern.findall(line.text.lower()):
            if not word.startswith(("bohr", "ang")):
                raise line.error("The units are Angs or Bohrs.")
            statements.append((line, word.startswith("bohr")))
    return bool(agreed("the unit", statements))


def _variables(job: list[Line]) -> Variables:
    """Find the definitions in the blocks `%paras` and `pardef`."""
    definitions = []
    is_inside = False
    for line in job:
        *opening, text = re.split(r"(?i)^% ?paras\b|\bpardef\b", line.text)
        if is_inside or opening:
            text, *closing = _END.split(text)
            is_inside = not closing
            definitions += [replace(line, text=part.strip()) for part in text.split(";")]
    return read_variables(definitions)


def _read_block(opening: Line, lines: list[Line]) -> tuple[str, str, str, list[Line]]:
    """Return a `%coords` block's kind, charge, multiplicity and rows. It starts the `lines`."""
    inner = next((k for k, line in enumerate(lines) if search([line], r"(^|[^%] )coords$")), None)
    if inner is None:
        raise opening.error("The block has no line 'coords' before its atoms.")
    rows, after = _rows(opening, lines[inner + 1 :])
    # Other blocks have a Mult of their own.
    settings = lines[: inner + 1] + list(takewhile(lambda line: line.text[0] != "%", after))
    kind = _setting(opening, settings, "CTyp", "xyz|internal|int|gzmt")
    charge = _setting(opening, settings, "Charge", r"[+-]?\d{1,3}")
    multiplicity = _setting(opening, settings, "Mult", r"\d{1,3}")
    return kind, charge, multiplicity, rows


def _read_molecule(job: list[Line], start: int) -> Structure:
    """Read the molecule whose first line is `job[start]`."""
    opening = job[start]
    is_in_bohr = _is_in_bohr(job)
    star = _STAR.fullmatch(opening.text)
    if opening.text.startswith("%"):
        kind, charge, multiplicity, rows = _read_block(opening, job[start:])
    elif star and star[1].lower() == "xyzfile":
        kind, charge, multiplicity = "xyz", star[2], star[3]
        rows = _rows_of_file(opening, star[4], is_in_bohr)
    elif star and not star[4]:
        kind, charge, multiplicity = star[1].lower(), star[2], star[3]
        rows, _ = _rows(opening, job[start + 1 :])
    else:
        raise opening.error(
            "After the star come xyz, int, gzmt or xyzfile, the charge and the multiplicity. The "
            "atoms start on the next line."
        )
    builder = Builder(_variables(job))
    for line in rows:
        _add_atom(builder, line, kind)
    return Structure(
        line=opening,
        atoms=builder.atoms,
        charge=int(charge),
        multiplicity=int(multiplicity),
        is_in_bohr=is_in_bohr,
    )


def read(file: TextFile, replaced: Collection[str]) -> Iterator[Structure]:
    """Yield each molecule. A later job that names a file gets it from the job before."""
    is_first = True
    for job in split_at(without_comments(file.lines(), "#[^#]*#?"), r"\$new_job"):
        for start, line in enumerate(job):
            if search([line], _OPENING) and (is_first or not search([line], r"^\* ?\w+file")):
                warn_of_surroundings(job, _SURROUNDINGS)
                yield _read_molecule(job, start)
                is_first = False
