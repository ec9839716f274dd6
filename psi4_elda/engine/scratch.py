"""Arrays kept in a nameless file in Psi4's scratch folder."""

from __future__ import annotations

import os
import tempfile
import threading
from collections.abc import Callable
from typing import IO

import numpy as np
from psi4 import core

from psi4_elda.arrays import Array
from psi4_elda.errors import ResourceError


class ScratchFile:
    """The file is made on first use, and vanishes when closed or when the process dies."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def store(self, array: Array) -> Callable[[], Array]:
        """Returns what reads the array back."""
        folder = core.IOManager.shared_object().get_default_path()
        try:
            file = self._file = self._file or tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
            offset, shape, size = file.seek(0, os.SEEK_END), array.shape, array.nbytes
            file.write(array.tobytes())
            file.flush()
        except OSError as error:
            raise ResourceError(
                f"The basis values fit neither in Psi4's memory nor in {folder}: {error.strerror}."
            ) from None

        def read() -> Array:
            with self._lock:
                file.seek(offset)
                return np.frombuffer(file.read(size)).reshape(shape)

        return read

    def close(self) -> None:
        if self._file:
            self._file.close()
