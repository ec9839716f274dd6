"""Writing files so that a kill leaves the old one or the new one, never half of one."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from psi4_elda.errors import EldaError, InputError, ResourceError

# The disk is full, the quota is used up, or the file is too large.
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _write_error(target: Path, error: OSError) -> EldaError:
    """Turn a failed write into a ResourceError if there is no room, and else an InputError."""
    kind = ResourceError if error.errno in _FULL else InputError
    return kind(f"Cannot write {target}: {error.strerror or error}.")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden path with the same suffix, which becomes `path` if the block succeeds."""
    target = Path(path)
    partial = target.with_name(f".partial-{os.getpid()}-{target.name}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            with partial.open("r+b") as file:
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise _write_error(target, error) from error


def make_folder(path: Path) -> None:
    """Make a folder and its parents if need be, and report a failure as one of our errors."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _write_error(path, error) from error


def rename(path: Path, target: Path) -> None:
    """Rename a file, and report a failure as one of our errors."""
    try:
        path.rename(target)
    except OSError as error:
        raise _write_error(target, error) from error


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text with its line ends as they are, whole or not at all."""
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")
