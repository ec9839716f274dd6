"""Other programs' files. Only the molecule is read: its atoms, charge and multiplicity.

Each format has `matches(lines)`, which knows it by its content, and `read(file, replaced)`, which
yields its structures. RDKit reads MOL blocks. The others are read here, since ASE and IOData drop
or misread their charges, units or flags.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator

from psi4_elda.errors import InputError
from psi4_elda.reading.formats import gaussian, mol, orca, pdb, qchem, turbomole
from psi4_elda.reading.formats.structure import Structure
from psi4_elda.reading.text import TextFile
from psi4_elda.reading.xyz import COUNT

# An output repeats its input, whose geometry may be far from the one that it ends with.
_OUTPUT_BANNER = re.compile(r"Welcome to Q-Chem|Entering Gaussian System|\* O   R   C   A \*")
# The one kind that its name must tell: C is methane there, and a carbon atom in a Psi4 file.
_LINE_NOTATIONS = (".smi", ".smiles", ".can", ".ism", ".inchi")


def structures(file: TextFile, replaced: Collection[str]) -> Iterator[Structure] | None:
    """Return the file's structures in order, or None if it is in none of these formats."""
    lines = file.lines()
    if file.name.lower().endswith(_LINE_NOTATIONS):
        raise lines[0].error(
            "SMILES and InChI hold no geometry. Make one, as `obabel --gen3d` does."
        )
    # A MOL block's title may be a number, and an XYZ file's comment may be anything.
    if mol.matches(lines):
        return mol.read(file, replaced)
    if COUNT.fullmatch(lines[0].text):
        return None
    if _OUTPUT_BANNER.search(file.text):
        raise InputError(f"{file.name} is a program's output. Save its geometry as an XYZ file.")
    for kind in (pdb, qchem, turbomole, orca, gaussian):
        if kind.matches(lines):
            return kind.read(file, replaced)
    return None


def only_one(found: Iterator[Structure]) -> Structure:
    """Return the first structure, and refuse a later one unless it repeats its atoms."""
    first = next(found)
    for later in found:
        if list(map(str, later.atoms)) != list(map(str, first.atoms)):
            raise later.line.error(
                "A second geometry starts here. Keep one geometry in each file, or run a scan."
            )
    return first
