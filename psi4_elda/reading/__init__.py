"""Molecules from files, as people save them."""

from __future__ import annotations

import os
import re
from collections.abc import Collection
from typing import Any

from psi4_elda.errors import InputError
from psi4_elda.reading.atoms import MAX_ATOMS, check_size, fields, looks_like_atom
from psi4_elda.reading.psi4_format import is_psi4_format, read_psi4_format
from psi4_elda.reading.text import TextFile
from psi4_elda.reading.xyz import read_xyz

# One word that no molecule string could be, or a name with a folder or a suffix.
_LOOKS_LIKE_PATH = re.compile(r"[^\n]*([/\\][^\n]*|\.[A-Za-z]{2,}\w*)|[A-Za-z][A-Za-z-]{3,}\w*")


def read_molecule(file: TextFile, replaced: Collection[str] = ()) -> str:
    """The Psi4 molecule string of an XYZ file or a Psi4 molecule file.

    `replaced` holds "charge" and "multiplicity" if the caller sets them afterwards.
    """
    if file.is_json:
        raise InputError(
            f"{file.name} is JSON, not a geometry. Run a QCSchema task with `psi4-elda run` or "
            "qcengine.compute."
        )
    return read_psi4_format(file) if is_psi4_format(file) else read_xyz(file, replaced)


def resolve_molecule(source: Any, replaced: Collection[str] = ()) -> Any:
    """A path becomes the molecule string of its file; anything else is left as it is."""
    if isinstance(source, str) and source.count("\n") > MAX_ATOMS:
        # Before any parser sees it: theirs take minutes.
        lines = TextFile("The molecule", source).lines()
        check_size([line for line in lines if looks_like_atom(line) or len(fields(line)) == 7])
    is_path = isinstance(source, os.PathLike) or (
        isinstance(source, str)
        and "#" not in source
        and _LOOKS_LIKE_PATH.fullmatch(source) is not None
    )
    if is_path or (isinstance(source, str) and os.path.isfile(source)):
        return read_molecule(TextFile.read(source), replaced)
    return source
