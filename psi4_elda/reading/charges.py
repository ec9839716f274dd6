"""Point charges from a file: a PQR file, or lines of q, x, y and z. Positions are in angstrom."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import replace

from psi4_elda.errors import InputError
from psi4_elda.reading.atoms import check_decimal_marks, fields, read_number
from psi4_elda.reading.comment import check_no_other_unit
from psi4_elda.reading.text import Line, TextFile
from psi4_elda.units import BOHR_IN_ANGSTROM

_MOST_BYTES = 2**26  # nearly a million lines of a PQR file
_PQR_RECORD = re.compile(r"ATOM(?![A-Z])|HETATM", re.IGNORECASE)
_MODEL_BOUNDARY = re.compile(r"(MODEL|ENDMDL|END)\b", re.IGNORECASE)
_REMARK = re.compile(r"REMARK|TITLE|HEADER|COMPND|#", re.IGNORECASE)
_CELL = re.compile(r"CRYST1|ORIGX|SCALE|MTRIX", re.IGNORECASE)
_TRAILING_ELEMENT = re.compile(r"\s+[A-Za-z]{1,2}(\d?[+-])?$")
# A line whose x, y and z are in a PDB file's columns, where long numbers may run together.
_IN_COLUMNS = re.compile(r"(.{30})" + r"([ \d-]{4}\.\d{3})" * 3 + r"(?!\d)(.*)")
_OCCUPANCY = re.compile(r"0?\.\d\d|1\.00")
_FEW_IONS = 2  # so many charges of 1.00 are more likely cations than a PDB file's atoms
_UNITS_IN_BOHR = {"angstrom": 1 / BOHR_IN_ANGSTROM, "bohr": 1.0}
_CHARGE_NAMES = ("q", "chg", "chrg", "charge", "charges")  # the likeliest column's name first


def _pqr_records(file: TextFile) -> Iterator[Line]:
    """Yield the ATOM and HETATM lines of the one model."""
    first_atom = last_atom = boundary = None
    for line in file.verbatim_lines():
        line = replace(line, text=line.text.lstrip())
        if _PQR_RECORD.match(line.text):
            names = line.text.split()[:5]
            # Files of a few charges may give them all one number and name.
            if boundary or names == first_atom != last_atom:
                raise (boundary or line).error(
                    "A second model seems to start here. Keep one, with no END among its atoms."
                )
            first_atom = first_atom or names
            last_atom = names
            yield line
        elif _MODEL_BOUNDARY.match(line.text):
            boundary = line if first_atom else None
        elif _REMARK.match(line.text):
            check_no_other_unit([line], "A PQR file has no other unit.")
        elif line.text.count(".") >= 3 and not _CELL.match(line.text):
            raise line.error("This may be a charge, but it starts with neither ATOM nor HETATM.")


def _pqr_words(line: Line) -> list[str]:
    """Return a record's x, y, z, charge and radius."""
    text = _TRAILING_ELEMENT.sub("", line.text)
    if in_columns := _IN_COLUMNS.fullmatch(text):
        text = " ".join(in_columns.groups())
    words = re.sub(r"(?<=\d)-", " -", text).split()
    # Before x stands the residue's number, which has no decimal point.
    starts_at_x = len(words) > 5 and "." in words[-5] and "." not in words[-6]
    if not starts_at_x:
        raise line.error("A PQR line ends in x, y, z, the charge and a radius.")
    return words[-5:]


def _pqr_rows(file: TextFile) -> list[list[float]]:
    """Read a PQR file, and refuse one whose last two numbers are not a charge and a radius."""
    rows: list[list[float]] = []
    records = list(_pqr_records(file))
    are_occupancies = len(records) > _FEW_IONS
    for line in records:
        words = _pqr_words(line)
        numbers = [number for number in map(read_number, words) if number is not None]
        if len(numbers) != 5:
            raise line.error("A PQR line ends in x, y, z, the charge and a radius.")
        *position, charge, radius = numbers
        if radius < 0:
            raise line.error("The radius is negative. The charge must come before it.")
        are_occupancies = are_occupancies and bool(_OCCUPANCY.fullmatch(words[3]))
        rows.append([charge, *(part / BOHR_IN_ANGSTROM for part in position)])
    if are_occupancies:
        raise records[0].error(
            "Every charge is from 0.00 to 1.00, like the occupancies of a PDB file, which has no "
            "charges. If they are charges, write them with more decimals."
        )
    return rows


def _column_order(line: Line) -> str | None:
    """Return the order of a heading such as "x y z q" as four letters. None if it is no heading."""
    words = re.findall(r"[a-z]+", line.text.lower().replace("xyz", " x y z "))
    if any(words.count(axis) != 1 for axis in "xyz") or ".xyz" in line.text.lower():
        return None
    name = next((name for name in _CHARGE_NAMES if name in words), None)
    if name is None or words.count(name) > 1:
        raise line.error("This heading names x, y and z, but not one column q for the charge.")
    return "".join("q" if word == name else word for word in words if word in (name, *"xyz"))


def _plain_rows(file: TextFile) -> list[list[float]]:
    """Read lines of q, x, y and z. A count, a unit and a heading may come first, each once."""
    rows: list[list[float]] = []
    remarks = []
    settings: dict[str, str] = {}

    def settle(line: Line, what: str, value: str) -> None:
        """Note a setting. After the first charge, it may only repeat what is in force."""
        default = {"order": "qxyz", "unit": "angstrom"}.get(what) if rows else value
        if settings.setdefault(what, default or "") != value or (rows and what == "count"):
            raise line.error(f"The {what} is given again, or too late. Keep one set of charges.")

    for line in file.lines():
        text, _, remark = line.text.replace('"', "").partition("#")
        data = replace(line, text=text.strip())
        words = [word.lower() for word in fields(data)]
        numbers = [number for number in map(read_number, words) if number is not None]
        if len(words) == len(numbers) == 4:
            check_decimal_marks(data)
            rows.append(numbers)
        elif len(words) == 1 and words[0].isdecimal():
            settle(line, "count", words[0])
        elif len(words) == 2 and words[0] == "units":
            if words[1] not in _UNITS_IN_BOHR:
                raise line.error("The units are angstrom or bohr.")
            settle(line, "unit", words[1])
        elif words and (numbers or not _column_order(data)):
            raise line.error("A point charge is four finite numbers: q, x, y and z.")
        if remark or not numbers:
            remarks.append(line)
            if order := _column_order(line):
                settle(line, "order", order)
    if "unit" not in settings:
        check_no_other_unit(remarks, "Start the file with 'units bohr' or 'units angstrom'.")
    if int(settings.get("count", len(rows))) != len(rows):
        raise InputError(
            f"{file.name} announces {settings['count']} point charges, but holds {len(rows)}."
        )
    scale = _UNITS_IN_BOHR[settings.get("unit", "angstrom")]
    charge, *axes = map(settings.get("order", "qxyz").index, "qxyz")
    return [[row[charge], *(row[axis] * scale for axis in axes)] for row in rows]


def read_charges(path: str | os.PathLike[str]) -> list[list[float]]:
    """Return a file's point charges, as rows of q, x, y and z in atomic units."""
    file = TextFile.read(path, _MOST_BYTES)
    name = file.name.lower()
    if name.endswith(".pdb"):
        raise InputError(f"{file.name} is a PDB file, which has no charges. Give a PQR file.")
    rows = _pqr_rows(file) if name.endswith(".pqr") else _plain_rows(file)
    if not rows:
        raise InputError(f"{file.name} holds no point charges.")
    return rows
