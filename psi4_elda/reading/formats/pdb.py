"""PDB files: the ATOM and HETATM records of each model, in their fixed columns.

The format has formal charges, but no spin. RDKit's reader is not used, since it takes a charge of
"-1" for +1, and a hydrogen named HG11 for mercury.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Iterator
from dataclasses import replace

from qcelemental import periodictable

from psi4_elda.errors import EldaWarning
from psi4_elda.reading.atoms import Atom, check_size, element, read_number, warn_of_cell
from psi4_elda.reading.formats import completeness
from psi4_elda.reading.formats.structure import Structure, atom_name, search, split_at
from psi4_elda.reading.text import Line, TextFile

_RECORD = re.compile(r"\s*(ATOM[\s\d]|HETATM)", re.IGNORECASE)
_NAME = slice(12, 16)
_LOCATION = slice(16, 17)
_RESIDUE_NAME = slice(17, 21)
_RESIDUE = slice(21, 27)  # its chain, number and insertion code
_COORDINATES = (slice(30, 38), slice(38, 46), slice(46, 54))
_ELEMENT_AND_CHARGE = slice(76, 80)
_ENDING = re.compile(r"([A-Z]{0,2}) ?(?:(\d)([+-])|([+-])(\d?)|0)?")
# A name that starts with one of these is taken for that element, unless it is a halogen's.
_COMMON_ELEMENTS = "HDCNOPSFIB"
# In these, the rest of a name only tells the atom's place: CA is no calcium, and NE no neon.
_STANDARD_RESIDUE = re.compile(
    "[NC]?(ALA|ARG|AS[NPH]|CY[SXM]|GL[NUYH]|HI[SDEP]|HS[DEP]|ILE|LEU|LY[SN]|MET|PHE|PRO|SER|THR"
    "|TRP|TYR|VAL)|ACE|NME|[DR]?[ACGTU][35]?|HOH|WAT|SOL"
)
_HEAVIEST = 92  # so that NH1 and OG are not taken for nihonium and oganesson
# Three numbers in the columns of x, y and z, under a name that is no record's which has such.
_OTHER_RECORD = r"^(?!ATOM[\s\d]|HETATM|REMARK|SIGATM).{30}([ \d-]{4}\.\d{3}){3}"
# An element, or one with its charge, that has slipped out of columns 77 to 80.
_SLIPPED = (
    r"^.{74} [A-Z]{2}(?![A-Z])|^.{66,75}[A-Z](\d[+-]|[+-]\d)"
    r"|^.{80}\s*([A-Z]{0,2}\d?[+-]\d?|[A-Z]{1,2})$"
)
# A file with no crystal gives a cell of 1 or 0 angstrom.
_REAL_CELL = r"^CRYST1 +(?![01]\.0+ )\d"


def matches(lines: list[Line]) -> bool:
    return bool(search(lines, r"^(ATOM |HETATM) ?\d+ .*\d\.\d+ ?-?\d+\.\d+ ?-?\d+\.\d"))


def _element_of_name(line: Line) -> str:
    """Tell the element from the atom's name, for a line that has no column for it."""
    name = line.text[_NAME].upper()
    letters = re.sub(r"^[ \d]*([A-Z]*).*", r"\1", name)
    if letters in ("CL", "BR") or letters[:1] not in _COMMON_ELEMENTS:
        return letters[:2] if element(letters[:2]) else letters
    residue = line.text[_RESIDUE_NAME].strip().upper()
    if letters == residue and len(letters) > 2:
        raise line.error(f"{letters} may be an ion. Write the element in columns 77 and 78.")
    # By the standard, only a two-letter element starts in the first column. But many programs
    # align all names alike, and a hydrogen's long name starts there too.
    other = element(letters[:2]) if len(letters) > 1 else None
    is_long_hydrogen = name[0] == "H" and name[3] != " "
    is_standard = _STANDARD_RESIDUE.fullmatch(residue) and not name[0].isalpha()
    if other and periodictable.to_Z(other) <= _HEAVIEST and not (is_long_hydrogen or is_standard):
        raise line.error(
            f"{name.strip()} may be {other} or {letters[0]}. Write the element in columns 77 "
            "and 78."
        )
    return letters[:1]


def _read_atom(line: Line) -> tuple[Atom, int]:
    """Return a record's atom and its formal charge."""
    position = [read_number(line.text[columns].strip()) for columns in _COORDINATES]
    numbers = [value for value in position if value is not None]
    # The standard leaves blanks before x, so a shifted line shows there or at the decimal points.
    points = {line.text[columns].find(".") for columns in _COORDINATES}
    if len(numbers) < 3 or len(points) > 1 or line.text[27:30].strip():
        raise line.error("A PDB atom needs x, y and z in columns 31 to 54, eight for each.")
    ending = _ENDING.fullmatch(line.text[_ELEMENT_AND_CHARGE].strip().upper())
    if not ending or search([line], _SLIPPED):
        raise line.error("Columns 77 to 80 must hold the element and its charge, as in ' N1+'.")
    symbol = ending[1] or _element_of_name(line)
    name = atom_name(line, symbol)
    sign = ending[3] or ending[4]
    charge = int(sign + (ending[2] or ending[5] or "1")) if sign else 0
    return Atom(line=line, name=name, position=tuple(numbers)), charge


def _in_first_location(records: list[Line]) -> list[Line]:
    """Keep the first of each residue's alternate locations, and warn if there are others."""
    first: dict[str, str] = {}
    kept = []
    for line in records:
        location = line.text[_LOCATION].strip()
        if not location or first.setdefault(line.text[_RESIDUE], location) == location:
            kept.append(line)
    if len(kept) < len(records):
        message = f"{records[0].file} has alternate locations. The first of each is used."
        warnings.warn(message, EldaWarning, stacklevel=2)
    return kept


def read(file: TextFile, replaced: Collection[str]) -> Iterator[Structure]:
    """Yield each model. Some programs part them with END rather than ENDMDL."""
    lines = [replace(line, text=line.text.lstrip()) for line in file.verbatim_lines()]
    if search(lines, _REAL_CELL):
        warn_of_cell(file.name)
    for line in lines:
        if search([line], _OTHER_RECORD):
            raise line.error("This has an atom's coordinates, but is neither ATOM nor HETATM.")
    parts = split_at(lines, r"END|ENDMDL.*|MODEL\b.*")
    models = ([line for line in part if _RECORD.match(line.text)] for part in parts)
    for number, model in enumerate(filter(None, models)):
        records = _in_first_location(model)
        check_size(records)
        atoms, charges = zip(*map(_read_atom, records), strict=True)
        # Later models have the same atoms, and may stretch their bonds in any way.
        if number == 0:
            completeness.check_not_drawing(atoms)
        structure = Structure(line=records[0], atoms=atoms, charge=sum(charges), multiplicity=None)
        if number == 0:
            lacking = completeness.lacking_by_shape(atoms, charges, replaced)
            completeness.check_hydrogens(atoms, lacking)
            completeness.check_paired(atoms, structure.charge, replaced)
        yield structure
