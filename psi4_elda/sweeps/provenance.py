"""What decides a stored piece and shows in no keyword: the user's own files, and Psi4's version."""

from __future__ import annotations

import hashlib
import os
import warnings
from collections.abc import Collection, Iterable
from pathlib import Path

from psi4_elda.errors import EldaWarning

# The entry of an identity for the numbers in the basis sets, as a message would name it.
BASIS_CONTENTS = "version of a basis set's file"
# How Psi4 makes a file's name from a basis set's.
_IN_FILE_NAMES = str.maketrans("(),*+", "___sp")


def file_hash(path: Path) -> str | None:
    """Hash a file's content. None if it cannot be read."""
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError:
        return None


def own_basis_files(names: Iterable[str]) -> dict[str, str]:
    """Hash the files of these basis sets that Psi4 would find before its library. Needs no Psi4."""
    folders = [".", *os.environ.get("PSIPATH", "").split(os.pathsep)]
    hashes: dict[str, str] = {}
    for name in filter(None, names):
        stem = name.lower().removesuffix("-decon").translate(_IN_FILE_NAMES)
        for file_name in (f"{stem}.gbs", f"{stem}-jkfit.gbs"):
            for folder in folders:
                if content := file_hash(Path(folder, file_name)):
                    hashes.setdefault(file_name, content)
    return hashes


def warn_of_unverified(folder: Path, names: Collection[str]) -> None:
    """Warn of pieces from before they held an identity, whose job reads a file of the user's."""
    if names:
        warnings.warn(
            f"{folder} holds results of release 0.4 or earlier, which did not record the content "
            f"of your own basis sets or follow= file. These are computed again: "
            f"{', '.join(names)}. Each old file is kept, as NAME.json.revision-N.",
            EldaWarning,
            stacklevel=3,
        )


def warn_of_other_psi4(folder: Path, versions: Iterable[str | None], own: str) -> None:
    """Warn if pieces that will be set side by side came from another version of Psi4."""
    if others := sorted({version for version in versions if version and version != own}):
        warnings.warn(
            f"{folder} holds energies from Psi4 {', '.join(others)}, and this is {own}. They are "
            "used as they are, and differ from new ones by the grid's error. For a smooth surface, "
            "use a new folder.",
            EldaWarning,
            stacklevel=3,
        )
