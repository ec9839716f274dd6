"""What checkpoints, scans, emission runs and sweeps share: a lock, and whose a stored piece is.

A piece is a file that a run stores as it goes, and that a later run reads in place of computing it.
Each holds the `Identity` of all that decided it, and the revision that it was computed under.
"""

from __future__ import annotations

import fcntl
import hashlib
import json
import os
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from psi4_elda import files
from psi4_elda.errors import CheckpointError, EldaWarning

_LOCK = ".lock"
# Coordinates in bohr, overlaps and energies that agree to this differ only by rounding.
_SAME_NUMBER = 1e-7


def as_stored(value: Any) -> Any:
    """Return a value as it would come back from JSON, with lists for tuples."""
    return json.loads(json.dumps(value))


def digest(value: Any) -> str:
    """Return a hash that stands for JSON values which are too many to store."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def is_close(first: Any, second: Any) -> bool:
    """Say whether two JSON values are equal, but for the rounding of their floats."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(is_close(first[k], second[k]) for k in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(is_close, first, second))
    if isinstance(first, float) and isinstance(second, float):
        return abs(first - second) < _SAME_NUMBER
    return bool(first == second)


@dataclass(frozen=True)
class Identity:
    """All that decides a piece, as JSON values under the names that a message would use."""

    entries: Mapping[str, Any]
    computed: Collection[str] = ()  # the entries whose floats may be rounded otherwise next time

    def adding(self, entries: Mapping[str, Any]) -> Identity:
        """Return the identity of a piece that these entries decide as well."""
        return Identity({**self.entries, **as_stored(entries)}, self.computed)

    def difference(self, stored: Mapping[str, Any], optional: Collection[str] = ()) -> str | None:
        """Name the first entry in which a stored identity differs, or return None if none does.

        It may lack the `optional` entries, which an earlier release did not store.
        """
        for name, own in self.entries.items():
            if name in optional and name not in stored:
                continue
            theirs = stored.get(name)
            if not (is_close(theirs, own) if name in self.computed else theirs == own):
                return name
        return None


def _acquire(path: Path) -> int:
    """Lock the file at `path`, and return its descriptor. Raises BlockingIOError if it is taken."""
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last holder may have removed the file since it was opened here.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), path.stat()):
                    return descriptor
        except BaseException:
            os.close(descriptor)
            raise
        os.close(descriptor)


@contextmanager
def locked(folder: Path | None) -> Iterator[None]:
    """Keep every other run out of the folder during the block. None stands for no folder.

    The lock is the operating system's, so it ends with its process, however that dies.
    """
    if folder is None:
        yield
        return
    new_folders = [path for path in (folder, *folder.parents) if not os.path.exists(path)]
    files.make_folder(folder)
    descriptor = None
    try:
        descriptor = _acquire(folder / _LOCK)
    except BlockingIOError:
        raise CheckpointError(
            f"{folder} is in use by another run. Wait for that to end, or use another folder."
        ) from None
    except OSError as error:
        # Some clusters' file systems have no locks. A read-only folder needs none.
        if os.access(folder, os.W_OK):
            message = f"{folder} cannot be locked ({error.strerror}). Let no other run use it."
            warnings.warn(message, EldaWarning, stacklevel=3)
    try:
        yield
    finally:
        if descriptor is not None:
            with suppress(OSError):
                (folder / _LOCK).unlink()
                for path in new_folders:
                    path.rmdir()  # which succeeds only if the run has stored nothing
            os.close(descriptor)
