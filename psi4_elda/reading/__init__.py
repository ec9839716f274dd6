"""Molecules from files, as people save them.

Wherever `replaced` is taken, it holds those of "charge" and "multiplicity" that the caller sets
afterwards. What a file says of these is then not held against it.
"""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterable
from typing import Any

from psi4_elda.errors import InputError
from psi4_elda.reading import formats
from psi4_elda.reading.atoms import MAX_ATOMS, check_size, fields, looks_like_atom
from psi4_elda.reading.psi4_format import check_lone_atom, is_psi4_format, read_psi4_format
from psi4_elda.reading.text import Line, TextFile
from psi4_elda.reading.xyz import frames, read_xyz

# A trajectory holds many geometries, so it may be larger than the file of one.
_TRAJECTORY_BYTES = 2**24
# One word that no molecule string could be, or a name with a folder or a suffix.
_LOOKS_LIKE_PATH = re.compile(r"[^\n]*([/\\][^\n]*|\.[A-Za-z]{2,}\w*)|[A-Za-z][A-Za-z-]{3,}\w*")
# An element, then an atom and a value for each of the distance, the angle and the dihedral.
_ZMATRIX_FIELDS = 7


def _is_path(source: Any) -> bool:
    """Tell a file's name from a molecule string, even if the file is missing."""
    if not isinstance(source, str):
        return isinstance(source, os.PathLike)
    if "#" not in source and _LOOKS_LIKE_PATH.fullmatch(source):
        return True
    return os.path.isfile(source)


def read_molecule(file: TextFile, replaced: Collection[str] = (), in_scan: bool = False) -> str:
    """Return the Psi4 molecule string of a file of one geometry, in any format that is read.

    `replaced` holds those of "charge" and "multiplicity" that the caller will set itself. `in_scan`
    only changes the advice in an error.
    """
    if file.is_json:
        raise InputError(
            f"{file.name} is JSON, not a geometry. Run a QCSchema task with `psi4-elda run` or "
            "qcengine.compute."
        )
    if found := formats.structures(file, replaced):
        return formats.only_one(found).as_text(replaced)
    if is_psi4_format(file):
        return read_psi4_format(file, replaced)
    return read_xyz(file, replaced, in_scan)


def _check_string_size(text: str) -> None:
    """Refuse a huge molecule string before any parser sees it: theirs take minutes."""
    if text.count("\n") > MAX_ATOMS:
        lines = TextFile("The molecule", text).lines()
        check_size(
            [
                line
                for line in lines
                if looks_like_atom(line) or len(fields(line)) == _ZMATRIX_FIELDS
            ]
        )


def resolve_molecule(source: Any, replaced: Collection[str] = ()) -> Any:
    """Turn a path into the molecule string of its file, and leave anything else as it is."""
    if isinstance(source, str):
        _check_string_size(source)
    if _is_path(source):
        return read_molecule(TextFile.read(source), replaced)
    if isinstance(source, str):
        check_lone_atom(Line("The molecule", 1, source.strip()))
    return source


def resolve_molecules(sources: Any, replaced: Collection[str] = ()) -> list[Any]:
    """Return a scan's molecules, from one source or several. A file gives all its geometries."""
    is_one = (
        isinstance(sources, str | os.PathLike)
        or hasattr(sources, "geometry")
        or not isinstance(sources, Iterable)
    )
    if is_one:
        sources = [sources]
    molecules = []
    for source in sources:
        if not _is_path(source):
            molecules.append(resolve_molecule(source))
            continue
        file = TextFile.read(source, _TRAJECTORY_BYTES)
        if file.is_json:
            molecules.append(read_molecule(file))
        elif found := formats.structures(file, replaced):
            molecules += [structure.as_text(replaced) for structure in found]
        else:
            molecules += [read_molecule(part, replaced, in_scan=True) for part in frames(file)]
    return molecules
