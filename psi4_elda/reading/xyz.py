"""XYZ files: a count, a comment, then the atoms. The first two may be missing."""

from __future__ import annotations

import re
from collections.abc import Sequence

from qcelemental import periodictable

from psi4_elda.errors import InputError
from psi4_elda.reading import atoms
from psi4_elda.reading.text import Line, TextFile

COUNT = re.compile(r"(\d{1,9})(?: (bohr|au|ang|angstrom))?[ ,;]*", re.IGNORECASE | re.ASCII)
_SETTING = r"(?<![\w-])(?:{}) ?[:=] ?\"?([+-]?\d[\w.+-]{{0,9}})"


def _split(lines: Sequence[Line]) -> tuple[re.Match[str] | None, Line | None, Sequence[Line]]:
    count = COUNT.fullmatch(lines[0].text)
    body = lines[1:] if count else lines
    if not body or atoms.looks_like_atom(body[0]):
        return count, None, body
    first, *rest = atoms.fields(body[0]) or [""]
    # With no count to check against, a damaged first atom must not pass for a title.
    begins_like_atom = re.match(r"[+-]?\.?\d", rest[0]) if rest else first.isalpha()
    if not count and atoms.element(first) and begins_like_atom:
        raise body[0].error("This may be a title or an atom. Start with the number of atoms.")
    return count, body[0], body[1:]


def _setting(comment: Line, names: str) -> int | None:
    if not (match := re.search(_SETTING.format(names), comment.text, re.IGNORECASE)):
        return None
    if not (whole := re.fullmatch(r"([+-]?\d+)(\.0*)?", match[1])):
        raise comment.error(f"Write the charge and multiplicity as whole numbers, not {match[1]}.")
    return int(whole[1])


def _charge_and_multiplicity(comment: Line, protons: int) -> list[str]:
    """From "0 3", as Psi4 writes it, or from "charge=1" and "multiplicity=2"."""
    if pair := re.fullmatch(r"([+-]?\d{1,2}) (\d{1,2})", comment.text):
        charge, multiplicity = int(pair[1]), int(pair[2])
    else:
        given = _setting(comment, "charge"), _setting(comment, "multiplicity|mult")
        if given == (None, None):
            return []
        charge = given[0] or 0
        multiplicity = 1 + (protons - charge) % 2 if given[1] is None else given[1]
    if multiplicity not in range(1 + (protons - charge) % 2, protons - charge + 2, 2):
        raise comment.error(f"Charge {charge} with multiplicity {multiplicity} is impossible here.")
    return [f"{charge} {multiplicity}"]


def _check_comment(comment: Line, unit: str | None) -> None:
    if not unit and re.search(r"\bbohrs?\b", comment.text, re.IGNORECASE):
        raise comment.error(
            "XYZ files are in angstrom, but the comment speaks of bohr. Put 'bohr' or 'angstrom' "
            "after the number of atoms."
        )
    if re.search(r"Properties=(?!\"?(species:S|Z:I):1:pos:R:3)", comment.text):
        raise comment.error("The columns must start with the element and the position.")


def read_xyz(file: TextFile) -> str:
    lines = file.lines()
    count, comment, body = _split(lines)
    if count and int(count[1]) > atoms.MAX_ATOMS:
        raise lines[0].error(f"The limit is {atoms.MAX_ATOMS} atoms.")
    if again := next((line for line in body if COUNT.fullmatch(line.text)), None):
        raise again.error("A second frame seems to start here. Keep one geometry in each file.")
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
        header = _charge_and_multiplicity(comment, protons)
    footer = ["units bohr"] if unit and unit.lower() in ("bohr", "au") else []
    return "\n".join([*header, *map(str, found), *footer])
