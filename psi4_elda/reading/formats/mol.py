"""MOL files, V2000 and V3000, and SDF files of several of them. RDKit parses each block."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from psi4_elda.errors import InstallationError
from psi4_elda.reading.atoms import Atom, check_size, read_number
from psi4_elda.reading.comment import read_comment
from psi4_elda.reading.formats import completeness
from psi4_elda.reading.formats.structure import Structure, agreed, atom_name, search, split_at
from psi4_elda.reading.text import Line, TextFile

_COUNTS = r"^[\d\s]{5,}V[23]000$"
_END = r"^\s*M\s+END$"
_HEADER_LINES = 3
_CHARGE_CODE = slice(36, 39)  # of a V2000 atom
_DOUBLET_CODE = "4"
_FIELD_NAME = re.compile(r">[^<]*<([^>]*)>")
# A radical of kind 1 is a singlet carbene. RDKit reads it as it does a triplet.
_SINGLET = r"^M  RAD...(.{8})* ...   1\b|^M  V30 .*\bRAD=1\b"


def matches(lines: list[Line]) -> bool:
    """Say whether a counts line follows the header, or an older block ends as they all do."""
    return bool(search(lines[: _HEADER_LINES + 1], _COUNTS) or search(lines[2:], _END))


def _parts(record: list[Line]) -> tuple[list[Line], list[Line], list[Line]]:
    """Split a record into its header, its table of atoms and bonds, and its data fields."""
    # The header's lines are often blank, and so are often lost or doubled.
    start = next((k for k, line in enumerate(record) if search([line], _COUNTS)), _HEADER_LINES)
    end = next((k + 1 for k, line in enumerate(record) if search([line], _END)), 0)
    if end <= start + 1:
        raise record[0].error("The MOL block that starts here needs its counts, and 'M  END'.")
    table = [replace(line, text=line.text.upper()) for line in record[start:end] if line.text]
    return record[:start], table, record[end:]


def _check_v3000(table: list[Line]) -> None:
    """Refuse a charge or a radical mark of which RDKit would read only the start."""
    for line in table:
        if search([line], r"\b(CHG|RAD)\b(?!=[+-]?\d+( |$)|=?-$)"):
            raise line.error("CHG= and RAD= take a whole number.")


def _complete_v2000(molecule: Any, table: list[Line]) -> None:
    """Add the radicals that RDKit passes over, and refuse what it would read in part."""
    marks = [line for line in table if search([line], r"^\s*M\s+(CHG|RAD|ISO)")]
    for line in marks:
        count, *numbers = line.text.split()[2:] or [""]
        in_columns = line.text[:6] + count.rjust(3) + "".join(word.rjust(4) for word in numbers)
        is_whole = all(re.fullmatch(r"[+-]?\d+", word) for word in [count, *numbers])
        is_aligned = line.text == in_columns and re.match(r"M  [A-Z]{3}", line.text)
        if not (is_whole and is_aligned and len(numbers) == 2 * int(count)):
            raise line.error("It needs a count in 3 columns, then as many atoms and values in 4.")
    # By the standard, those lines replace all the atoms' own codes.
    is_superseded = search(marks, "CHG|RAD")
    positions = molecule.GetConformer().GetPositions().tolist()
    for atom, line, position in zip(molecule.GetAtoms(), table[1:], positions, strict=False):
        by_spaces = [read_number(word) for word in line.text.split()[:3]]
        if None not in by_spaces and not np.allclose(np.array(by_spaces), position, 0, 1e-9):
            raise line.error("An atom needs x, y and z in columns 1 to 30, ten for each.")
        code = line.text[_CHARGE_CODE].strip()
        if not re.fullmatch("[0-7]?", code):
            raise line.error("The code of an atom's charge, in column 39, is from 0 to 7.")
        if code == _DOUBLET_CODE and not is_superseded:
            atom.SetNumRadicalElectrons(1)


def _parse(table: list[Line]) -> Any:
    """Return RDKit's molecule, with just the atoms and charges that the file has."""
    try:
        from rdkit import Chem, rdBase
    except ImportError:
        raise InstallationError(
            f"{table[0].file} is a MOL or SDF file, which RDKit reads. Run `pip install rdkit`."
        ) from None
    block = "\n" * _HEADER_LINES + "".join(line.text + "\n" for line in table)
    with rdBase.BlockLogs():
        molecule = Chem.MolFromMolBlock(block, sanitize=False, removeHs=False)
        if molecule is None or not molecule.GetNumAtoms():
            raise table[0].error(
                "RDKit finds no valid atoms and bonds here. Check the counts, the elements, and "
                "that the columns have not moved."
            )
        if table[0].text.endswith("V3000"):
            _check_v3000(table)
        else:
            _complete_v2000(molecule, table)
        molecule.UpdatePropertyCache(strict=False)
    return molecule


def _atoms(molecule: Any, table: list[Line]) -> list[Atom]:
    """Return the atoms, each with its line."""
    starts = [k for k, line in enumerate(table) if line.text.endswith("BEGIN ATOM")]
    following = table[starts[0] if starts else 0 :]
    # In V3000, a dash continues a line.
    lines = [line for before, line in pairwise(following) if not before.text.endswith("-")]
    check_size(lines[: molecule.GetNumAtoms()])
    positions = molecule.GetConformer().GetPositions().tolist()
    atoms = []
    for atom, line, position in zip(molecule.GetAtoms(), lines, positions, strict=False):
        mass = str(atom.GetIsotope()) if atom.GetIsotope() else None
        if not atom.GetAtomicNum():
            raise line.error("This is a query or a group, not an atom.")
        name = atom_name(line, atom.GetSymbol(), mass)
        atoms.append(Atom(line=line, name=name, position=tuple(position)))
    return atoms


def _stated(
    title: list[Line], data: list[Line], replaced: Collection[str]
) -> tuple[int | None, int | None]:
    """Return the charge and multiplicity in the title or data fields, as in an XYZ comment."""
    if "charge" in replaced and "multiplicity" in replaced:
        return None, None
    lines = [replace(line, text=" ".join(line.text.split())) for line in title]
    for heading, line in pairwise(data):
        name = _FIELD_NAME.match(heading.text)
        if name and re.fullmatch(r"\w+( \w+)?", name[1]) and line.text:
            # Joined, so that several values cannot pass for the first.
            value = "/".join(line.text.split())
            lines.append(replace(line, text=f"{name[1].replace(' ', '_')}={value}"))
    comments = list(map(read_comment, lines))
    charges = [(said.line, said.charge) for said in comments if said.charge is not None]
    spins = [(said.line, said.multiplicity) for said in comments if said.multiplicity is not None]
    return agreed("the charge", charges), agreed("the multiplicity", spins)


def _multiplicity_of_radicals(molecule: Any, table: list[Line]) -> int | None:
    """Return the multiplicity of the one radical centre, or None if there is none."""
    radicals = [atom.GetNumRadicalElectrons() for atom in molecule.GetAtoms()]
    centres = sum(map(bool, radicals))
    if centres > 1:
        raise table[0].error(
            f"The molecule has {centres} radical centres, whose spins may pair or not. Pass "
            "multiplicity=, or add a data field <multiplicity>."
        )
    if not centres:
        return None
    return 1 if search(table, _SINGLET) else 1 + sum(radicals)


def _read_record(record: list[Line], replaced: Collection[str], is_first: bool) -> Structure:
    """Read one molecule. Later records of a scan have the atoms of the first, so need no check."""
    header, table, data = _parts(record)
    molecule = _parse(table)
    atoms = _atoms(molecule, table)
    # The mark follows the program's name and the date.
    is_marked_2d = bool(search(header[-2:-1], r"^.{20}2D|[\d ]2D$"))
    if is_first or is_marked_2d:
        completeness.check_not_drawing(atoms, is_marked_2d)

    charges = [atom.GetFormalCharge() for atom in molecule.GetAtoms()]
    charge, multiplicity = _stated(header[:1], data, replaced)
    if charge is None:
        charge = sum(charges)
    elif sum(charges) not in (0, charge) and "charge" not in replaced:
        raise table[0].error(
            f"The atoms' charges add up to {sum(charges)}, but a data field or the title says "
            f"{charge}. Mend one of them, or pass charge=N."
        )
    structure = Structure(line=table[0], atoms=atoms, charge=charge, multiplicity=multiplicity)
    if is_first and molecule.GetNumBonds():
        lacking = [
            atom
            for atom, parsed in zip(atoms, molecule.GetAtoms(), strict=True)
            if parsed.GetTotalNumHs() and parsed.GetSymbol() in completeness.NONMETALS
        ]
        completeness.check_hydrogens(atoms, lacking)
    elif is_first:  # ASE writes no bonds
        completeness.check_hydrogens(atoms, completeness.lacking_by_shape(atoms, charges, replaced))
    if multiplicity is None and "multiplicity" not in replaced:
        multiplicity = _multiplicity_of_radicals(molecule, table)
    if multiplicity is None:
        completeness.check_paired(atoms, charge, replaced)
    return replace(structure, multiplicity=multiplicity)


def read(file: TextFile, replaced: Collection[str]) -> Iterator[Structure]:
    """Yield each record's molecule."""
    parts = split_at(file.verbatim_lines(), r"\s*\${4}")
    records = (part for part in parts if any(line.text for line in part))
    for number, record in enumerate(records):
        yield _read_record(record, replaced, is_first=number == 0)
