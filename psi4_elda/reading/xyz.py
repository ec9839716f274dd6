"""XYZ files: a count, a comment, then the atoms. The first two may be missing."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Sequence
from itertools import pairwise

from qcelemental import periodictable

from psi4_elda.errors import EldaWarning, InputError
from psi4_elda.reading import atoms
from psi4_elda.reading.comment import charge_and_multiplicity
from psi4_elda.reading.text import Line, TextFile

COUNT = re.compile(r"(\d{1,9})(?: (bohr|au|ang|angstrom))?[ ,;]*", re.IGNORECASE | re.ASCII)


def _split(lines: Sequence[Line]) -> tuple[re.Match[str] | None, Line | None, Sequence[Line]]:
    count = COUNT.fullmatch(lines[0].text)
    body = lines[1:] if count else lines
    if not body:
        return count, None, body
    first, *rest = atoms.fields(body[0]) or [""]
    is_atom = atoms.looks_like_atom(body[0])
    if count:
        # Line 2 is the comment, unless it is blank or the count needs it as an atom.
        is_needed = is_atom and atoms.element(first) and len(body) != int(count[1]) + 1
        if is_needed or (is_atom and body[0].number > lines[0].number + 1):
            return count, None, body
        if is_atom and atoms.element(first) and first.isalpha() and len(rest) == 3:
            raise lines[0].error(f"The count is {count[1]}, but {len(body)} atoms follow.")
        return count, body[0], body[1:]
    if is_atom:
        return None, None, body
    # With no count to check against, a damaged first atom must not pass for a title.
    begins_like_atom = re.match(r"[+-]?\.?\d", rest[0]) if rest else first.isalpha()
    if atoms.element(first) and begins_like_atom:
        raise body[0].error("This may be a title or an atom. Start with the number of atoms.")
    return None, body[0], body[1:]


def _without_qm9_footer(comment: Line | None, body: Sequence[Line], count: int) -> Sequence[Line]:
    """QM9 ends with frequencies, SMILES and InChI."""
    is_qm9 = comment and comment.text.startswith("gdb ") and body[-1:] and "InChI=" in body[-1].text
    return body[:count] if is_qm9 else body


def _check_comment(comment: Line, unit: str | None) -> None:
    if not unit and re.search(r"\bbohrs?\b", comment.text, re.IGNORECASE):
        raise comment.error(
            "XYZ files are in angstrom, but the comment speaks of bohr. Put 'bohr' or 'angstrom' "
            "after the number of atoms."
        )
    if re.search(r"Properties=(?!\"?(species:S|Z:I):1:pos:R:3)", comment.text):
        raise comment.error("The columns must start with the element and the position.")
    if re.search(r"(?<!\w)(lattice|cell) ?=", comment.text, re.IGNORECASE):
        message = f"{comment.file} has a periodic cell. It is not used: the atoms are one molecule."
        warnings.warn(message, EldaWarning, stacklevel=2)


def read_xyz(file: TextFile, replaced: Collection[str] = ()) -> str:
    lines = file.lines()
    count, comment, body = _split(lines)
    if count and int(count[1]) > atoms.MAX_ATOMS:
        raise lines[0].error(f"The limit is {atoms.MAX_ATOMS} atoms.")
    body = _without_qm9_footer(comment, body, int(count[1])) if count else body
    if again := next((line for line in body if COUNT.fullmatch(line.text)), None):
        raise again.error(
            "A second frame seems to start here. Keep one geometry in each file, or run a scan."
        )
    atoms.check_size(body)
    found = [atoms.read_atom(line) for line in body if not line.text.startswith("#")]
    if count and int(count[1]) != len(found):
        raise lines[0].error(f"The count is {count[1]}, but {len(found)} atoms follow.")
    if not found:
        raise InputError(f"{file.name} has no atoms.")
    atoms.check_atoms(found)
    unit, header = count[2] if count else None, []
    if comment:
        _check_comment(comment, unit)
        protons = sum(periodictable.to_Z(atom.name) for atom in found)
        if pair := charge_and_multiplicity(comment, protons, replaced):
            header = ["{} {}".format(*pair)]
    footer = ["units bohr"] if unit and unit.lower() in ("bohr", "au") else []
    return "\n".join([*header, *map(str, found), *footer])


def frames(file: TextFile) -> list[TextFile]:
    """Each frame of a trajectory as a file of its own, with its lines numbered as before."""
    lines, starts = file.lines(), [0]
    while (count := COUNT.fullmatch(lines[starts[-1]].text)) and int(count[1]):
        first = starts[-1] + int(count[1]) + 1  # the next count, if the comment is blank
        following = [
            k for k in range(first, min(first + 2, len(lines))) if COUNT.fullmatch(lines[k].text)
        ]
        if not following:
            break
        starts.append(following[0])
    found = []
    for start, end in pairwise([*starts, len(lines)]):
        texts = {line.number: line.text for line in lines[start:end]}
        found.append(
            TextFile(
                file.name,
                "\n".join(texts.get(k, "") for k in range(min(texts), max(texts) + 1)),
                min(texts),
            )
        )
    return found
