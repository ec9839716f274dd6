"""Molecules from files, as people save them."""

from __future__ import annotations

import os
import re
from typing import Any

from psi4_elda.errors import InputError
from psi4_elda.reading.psi4_format import is_psi4_format, read_psi4_format
from psi4_elda.reading.text import TextFile
from psi4_elda.reading.xyz import read_xyz

# One word that no molecule string could be, or a name with a folder or a suffix.
_LOOKS_LIKE_PATH = re.compile(r"[^\n]*([/\\][^\n]*|\.[A-Za-z]{2,}\w*)|[A-Za-z][A-Za-z-]{3,}\w*")


def read_molecule(file: TextFile) -> str:
    """The Psi4 molecule string of an XYZ file or a Psi4 molecule file."""
    if file.is_json:
        raise InputError(
            f"{file.name} is JSON, not a geometry. Run a QCSchema task with `psi4-elda run` or "
            "qcengine.compute."
        )
    return read_psi4_format(file) if is_psi4_format(file) else read_xyz(file)


def resolve_molecule(source: Any) -> Any:
    """A path becomes the molecule string of its file; anything else is left as it is."""
    is_path = isinstance(source, os.PathLike) or (
        isinstance(source, str)
        and "#" not in source
        and _LOOKS_LIKE_PATH.fullmatch(source) is not None
    )
    if is_path or (isinstance(source, str) and os.path.isfile(source)):
        return read_molecule(TextFile.read(source))
    return source
