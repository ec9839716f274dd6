"""Molecules from files, as people save them."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterable
from typing import Any

from psi4_elda.errors import InputError
from psi4_elda.reading.atoms import MAX_ATOMS, check_size, fields, looks_like_atom
from psi4_elda.reading.psi4_format import is_psi4_format, read_psi4_format
from psi4_elda.reading.text import TextFile
from psi4_elda.reading.xyz import frames, read_xyz

_TRAJECTORY_BYTES = 2**24
# One word that no molecule string could be, or a name with a folder or a suffix.
_LOOKS_LIKE_PATH = re.compile(r"[^\n]*([/\\][^\n]*|\.[A-Za-z]{2,}\w*)|[A-Za-z][A-Za-z-]{3,}\w*")


def _is_path(source: Any) -> bool:
    if not isinstance(source, str):
        return isinstance(source, os.PathLike)
    return bool("#" not in source and _LOOKS_LIKE_PATH.fullmatch(source)) or os.path.isfile(source)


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
    return read_molecule(TextFile.read(source), replaced) if _is_path(source) else source


def resolve_molecules(sources: Any, replaced: Collection[str] = ()) -> list[Any]:
    """Of one source or a list of them. An XYZ file gives all of its frames."""
    is_one = (
        isinstance(sources, str | os.PathLike)
        or hasattr(sources, "geometry")
        or not isinstance(sources, Iterable)
    )
    found = []
    for source in [sources] if is_one else sources:
        if not _is_path(source):
            found.append(resolve_molecule(source))
            continue
        file = TextFile.read(source, _TRAJECTORY_BYTES)
        found += [
            read_molecule(own, replaced) for own in ([file] if file.is_json else frames(file))
        ]
    return found
