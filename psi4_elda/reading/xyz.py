"""XYZ files: a count, a comment, then the atoms. The first two may be missing."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from itertools import pairwise, zip_longest

from psi4_elda.errors import InputError
from psi4_elda.reading import atoms
from psi4_elda.reading.columns import PROPERTIES, check_properties
from psi4_elda.reading.comment import check_no_charge_or_spin, check_no_other_unit
from psi4_elda.reading.electrons import charge_and_multiplicity
from psi4_elda.reading.text import Line, TextFile

COUNT = re.compile(r"(\d{1,9})(?: (bohr|au|ang|angstrom))?[ ,;]*", re.IGNORECASE | re.ASCII)
# ORCA's .allxyz files have this line between their frames.
_SEPARATOR = re.compile(r">[ ,;]*")


def _lines(file: TextFile) -> list[Line]:
    """Return the file's lines, without the separators that end its frames."""
    lines = file.lines()
    kept = lines[:1]
    for line, following in zip_longest(lines[1:], lines[2:]):
        ends_frame = following is None or COUNT.fullmatch(following.text)
        if not (ends_frame and _SEPARATOR.fullmatch(line.text)):
            kept.append(line)
    return kept


def _wrong_count(count_line: Line, count: int, found: int) -> InputError:
    return count_line.error(f"The count is {count}, but {found} atoms follow.")


def _has_comment(count_line: Line, count: int, body: Sequence[Line]) -> bool:
    """Say whether the first line after the count is a comment, rather than an atom.

    `body` is the lines after `count_line`, without blank ones. A comment can look like an atom, as
    "step 1 0.5 -76.4" does, and then the line numbers and the `count` of atoms decide.
    """
    if not atoms.looks_like_atom(body[0]):
        return True
    first, *rest = atoms.fields(body[0])
    follows_blank_comment = body[0].number > count_line.number + 1
    is_needed_by_count = atoms.element(first) and len(body) != count + 1
    if follows_blank_comment or is_needed_by_count:
        return False
    # One line more than the count, but it is exactly an atom's: the count is what is wrong.
    if atoms.element(first) and first.isalpha() and len(rest) == 3:
        raise _wrong_count(count_line, count, len(body))
    return True


def _is_title(line: Line) -> bool:
    """Say whether the first line of a file with no count is a title, rather than an atom."""
    if atoms.looks_like_atom(line):
        return False
    # With no count to check against, a damaged first atom must not pass for a title.
    first, *rest = atoms.fields(line) or [""]
    begins_like_atom = re.match(r"[+-]?\.?\d", rest[0]) if rest else first.isalpha()
    if atoms.element(first) and begins_like_atom:
        raise line.error("This may be a title or an atom. Start with the number of atoms.")
    return True


def _split(lines: Sequence[Line], count: int | None) -> tuple[Line | None, Sequence[Line]]:
    """Return the comment, if there is one, and the lines that should be atoms."""
    if count is None:
        return (lines[0], lines[1:]) if _is_title(lines[0]) else (None, lines)
    body = lines[1:]
    if not (body and _has_comment(lines[0], count, body)):
        return None, body
    comment, body = body[0], body[1:]
    # QM9's files end with frequencies, SMILES and InChI.
    is_qm9 = comment.text.startswith("gdb ") and body and "InChI=" in body[-1].text
    return comment, body[:count] if is_qm9 else body


def _check_one_frame(first_line: Line, body: Sequence[Line], in_scan: bool) -> None:
    """Refuse a second count of atoms in `body`, the lines that should all be atoms.

    `first_line` starts the frame. `in_scan` chooses the advice: a scan does take several frames.
    """
    for line in body:
        if not COUNT.fullmatch(line.text):
            continue
        if in_scan:
            raise line.error(
                f"A new frame seems to start here, but the one from line {first_line.number} "
                "does not begin with the number of its atoms."
            )
        raise line.error(
            "A second frame seems to start here. Keep one geometry in each file, or run a scan."
        )


def _check_comment(comment: Line) -> None:
    """Refuse a comment that moves the coordinates' columns, and warn of a periodic cell."""
    check_properties(comment)
    if re.search(r"(?<!\w)(lattice|cell) ?=", comment.text, re.IGNORECASE):
        atoms.warn_of_cell(comment.file)


def read_xyz(file: TextFile, replaced: Collection[str] = (), in_scan: bool = False) -> str:
    """Return the Psi4 molecule string of an XYZ file of one frame.

    `replaced` holds those of "charge" and "multiplicity" that the caller will set itself. `in_scan`
    only changes the advice in an error.
    """
    lines = _lines(file)
    heading = COUNT.fullmatch(lines[0].text)
    count = int(heading[1]) if heading else None
    unit = heading[2] if heading else None
    comment, body = _split(lines, count)
    if count is not None and count > atoms.MAX_ATOMS:
        raise lines[0].error(f"The limit is {atoms.MAX_ATOMS} atoms.")
    _check_one_frame(lines[0], body, in_scan)
    atoms.check_size(body)

    atom_lines = [line for line in body if not line.text.startswith("#")]
    found = [atoms.read_atom(line) for line in atom_lines]
    if count is not None and count != len(found):
        raise _wrong_count(lines[0], count, len(found))
    if not found:
        raise InputError(f"{file.name} has no atoms.")
    has_named_columns = comment and PROPERTIES.search(comment.text)
    if not has_named_columns:
        atoms.check_x_comes_first(found)
    atoms.check_overlaps(found)

    if not unit:
        check_no_other_unit(
            [comment, *body] if comment else body,
            "Start the file with the number of atoms, followed by 'bohr' or 'angstrom'.",
        )
    if not ("charge" in replaced and "multiplicity" in replaced):
        remarks = [line for line in body if line.text.startswith("#")]
        check_no_charge_or_spin(remarks, "Put it in the one comment line, before the atoms.")

    molecule = [str(atom) for atom in found]
    if comment:
        _check_comment(comment)
        protons = atoms.count_protons(found)
        if pair := charge_and_multiplicity(comment, atom_lines, protons, replaced):
            molecule.insert(0, "{} {}".format(*pair))
    if unit and unit.lower() in ("bohr", "au"):
        molecule.append("units bohr")
    return "\n".join(molecule)


def _next_frame(lines: Sequence[Line], start: int) -> int | None:
    """Return the index of the count that follows the frame at `start`, if any does."""
    heading = COUNT.fullmatch(lines[start].text)
    if not heading or int(heading[1]) == 0:
        return None
    # Blank lines are not in the list, so the comment may or may not take a place.
    without_comment = start + 1 + int(heading[1])
    for index in (without_comment, without_comment + 1):
        if index < len(lines) and COUNT.fullmatch(lines[index].text):
            return index
    return None


def _as_file(lines: Sequence[Line]) -> TextFile:
    """Join lines again, with the blank ones between them, so that they keep their numbers."""
    first, last = lines[0], lines[-1]
    by_number = {line.number: line.text for line in lines}
    texts = [by_number.get(number, "") for number in range(first.number, last.number + 1)]
    return TextFile(name=first.file, text="\n".join(texts), first_line=first.number)


def frames(file: TextFile) -> list[TextFile]:
    """Split a trajectory into a file for each frame."""
    lines = _lines(file)
    starts = [0]
    while (start := _next_frame(lines, starts[-1])) is not None:
        starts.append(start)
    return [_as_file(lines[start:end]) for start, end in pairwise([*starts, len(lines)])]
