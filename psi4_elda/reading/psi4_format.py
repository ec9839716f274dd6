"""Psi4 molecule files: the inside of a `molecule {...}` block, with or without the block."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace

from qcelemental import molparse

from psi4_elda.errors import InputError
from psi4_elda.reading import atoms
from psi4_elda.reading.comment import check_no_charge_or_spin, check_no_other_unit
from psi4_elda.reading.text import Line, TextFile
from psi4_elda.reading.xyz import COUNT

_OPENING = re.compile(r"molecule( \w+)? ?\{", re.IGNORECASE)
_PAIR = r"[+-]?\d+[ ,]+\d+"
_UNITS = re.compile(r"units?[ =]", re.IGNORECASE)
_FORMULA = re.compile(r"[A-Za-z]{1,2}\d+|[BCNOPSFHI]{2}")
_DIRECTIVE = re.compile(
    rf"--|{_PAIR}|no_?com|no_?reorient|units?[ =]+(bohr|au|a\.u\.|ang|angstrom)"
    r"|symmetry[ =]+\w+",
    re.IGNORECASE,
)
_VARIABLE = re.compile(r"[a-z]\w* ?= ?[+-]?[\d.][\d.ed+-]*", re.IGNORECASE)
_GHOST_OR_ISOTOPE = re.compile(r"@\w+|gh\(\w+\)|\w+@[\d.]+|\d+[a-z]+", re.IGNORECASE)
_SECOND_ZMATRIX_LINE = re.compile(r"[a-z@]\S*[ ,]+(1|[a-z]\w*)[ ,]+\S+", re.IGNORECASE)
# In characters. QCElemental's message may quote the whole molecule.
_LONGEST_CAUSE = 300


def _without_comments(file: TextFile) -> list[Line]:
    lines = (replace(line, text=line.text.partition("#")[0].strip()) for line in file.lines())
    return [line for line in lines if line.text]


def _is_zmatrix(lines: list[Line]) -> bool:
    """Say whether the lines start with a lone atom, and a second at some distance from it."""
    if not lines or len(atoms.fields(lines[0])) != 1:
        return False
    if len(lines) == 1:
        return bool(atoms.element(lines[0].text))
    return bool(_SECOND_ZMATRIX_LINE.fullmatch(lines[1].text))


def is_psi4_syntax(line: Line) -> bool:
    """Say whether the line opens a block, or is a directive, a ghost atom or an isotope."""
    if _OPENING.match(line.text) or _DIRECTIVE.fullmatch(line.text):
        return True
    return atoms.looks_like_atom(line) and bool(_GHOST_OR_ISOTOPE.fullmatch(atoms.fields(line)[0]))


def is_psi4_format(file: TextFile) -> bool:
    """Say whether the file needs this reader. Plain lines of atoms go to the XYZ reader."""
    lines = _without_comments(file)
    if not lines or COUNT.fullmatch(lines[0].text):
        return False
    # The first line may be a title, such as "r = 1.1".
    has_variables = any(_VARIABLE.fullmatch(line.text) for line in lines[1:])
    return has_variables or _is_zmatrix(lines) or any(map(is_psi4_syntax, lines))


def _inside_block(lines: list[Line]) -> list[Line]:
    """Return the lines inside `molecule {...}`, or all of them if there is no block."""
    start = next((k for k, line in enumerate(lines) if _OPENING.match(line.text)), None)
    if start is None:
        return lines
    end = next((k for k in range(start, len(lines)) if lines[k].text == "}"), None)
    if end is None or not _OPENING.fullmatch(lines[start].text):
        raise lines[start].error("The block needs '{' at this line's end, and '}' on its own line.")
    if outside := lines[:start] + lines[end + 1 :]:
        raise outside[0].error(
            "Only one molecule block is read, so this would be ignored. Run a whole Psi4 input "
            "with psi4."
        )
    return lines[start + 1 : end]


def _atom(line: Line) -> atoms.Atom:
    """Read an atom's line, keeping a label, a ghost's mark or a mass."""
    first = (atoms.fields(line) or [""])[0]
    # A label can choose a basis, so it is kept.
    name = atoms.plain_name(first)
    is_labelled = first[:1].isalpha() and not first.isalpha() and name and name.isalpha()
    if is_labelled or _GHOST_OR_ISOTOPE.fullmatch(first):
        return atoms.read_atom(line, name=first)
    return atoms.read_atom(line)


def check_lone_atom(line: Line) -> None:
    """Refuse a whole molecule of one word that may be a formula or SMILES, like N2 or CO."""
    if _FORMULA.fullmatch(line.text) and (symbol := atoms.element(line.text)):
        raise line.error(
            f"A formula or SMILES is not read. Give the atoms' positions, or write {symbol} for "
            "one such atom."
        )


def _check_said_once(lines: list[Line]) -> None:
    """Refuse a second unit, or a second value of a variable."""
    seen: dict[str, Line] = {}
    for line in lines:
        if _UNITS.match(line.text) or _VARIABLE.fullmatch(line.text):
            name = "units" if _UNITS.match(line.text) else line.text.split("=")[0].strip().lower()
            if seen.setdefault(name, line) is not line:
                raise line.error(f"Line {seen[name].number} gives {name} already.")


def _check_remarks(file: TextFile, lines: list[Line], replaced: Collection[str]) -> None:
    """Refuse a unit or a charge that only a comment gives. `lines` are the molecule's own."""
    if not any(_UNITS.match(line.text) for line in lines):
        check_no_other_unit(file.lines(), "Add a line 'units bohr' or 'units angstrom'.")
    is_replaced = "charge" in replaced and "multiplicity" in replaced
    if not is_replaced and not any(re.fullmatch(_PAIR, line.text) for line in lines):
        remarks = [line for line in file.lines() if "#" in line.text]
        check_no_charge_or_spin(remarks, "Start the molecule with a line such as '1 2'.")


def read_psi4_format(file: TextFile, replaced: Collection[str] = ()) -> str:
    """Return the file's molecule string, with Cartesian atoms tidied and the whole checked."""
    lines = _inside_block(_without_comments(file))
    atoms_and_variables = [line for line in lines if not _DIRECTIVE.fullmatch(line.text)]
    atom_lines = [line for line in atoms_and_variables if not _VARIABLE.fullmatch(line.text)]
    if not atom_lines:
        raise InputError(f"{file.name} has no atoms.")
    atoms.check_size(atom_lines)
    if len(atom_lines) == 1:
        check_lone_atom(atom_lines[0])
    _check_said_once(lines)
    _check_remarks(file, lines, replaced)
    has_variables = len(atom_lines) < len(atoms_and_variables)
    tidied = {}
    if has_variables or _is_zmatrix(atom_lines):
        for line in atom_lines:
            atoms.check_decimal_marks(line)
    else:
        found = [_atom(line) for line in atom_lines]
        atoms.check_x_comes_first(found)
        atoms.check_overlaps(found)
        tidied = {atom.line: str(atom) for atom in found}
    text = "\n".join(tidied.get(line, line.text) for line in lines)
    try:
        # Parsed only to check it. "psi4+" is the dialect with Z-matrices and variables.
        molparse.from_string(text, dtype="psi4" if tidied else "psi4+", verbose=0)
    except Exception as error:  # QCElemental's errors share no base class
        message = str(getattr(error, "message", error))
        cause = " ".join(message.split())[:_LONGEST_CAUSE]
        raise InputError(f"{file.name} is not a valid Psi4 molecule: {cause}") from None
    return text
