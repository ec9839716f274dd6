"""The C kernel, loaded with ctypes."""

from __future__ import annotations

import ctypes
import sys
from functools import cache
from pathlib import Path

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.errors import InstallationError

# The ids of elda_xc.h.
IDS = {"cofe": 1, "cofe-wocc": 2, "rpw92": 3, "pw92": 4}
_FILE_NAMES = ("libelda_xc.so", "libelda_xc.dylib", "elda_xc.dll", "libelda_xc.dll")


def _folders() -> list[Path]:
    """Return the folders in which the compiled kernel may be, likeliest first."""
    # An editable install spreads the package over two folders. And a Python started in the clone
    # imports the sources, while the kernel is where pip put it.
    packages = [Path(folder) for folder in sys.modules["psi4_elda"].__path__]
    packages += [Path(folder, "psi4_elda") for folder in sys.path]
    return [package / "xc" for package in packages]


@cache
def library() -> ctypes.CDLL:
    """Find and load the kernel, and declare its functions' types."""
    folders = _folders()
    paths = (folder / name for folder in folders for name in _FILE_NAMES)
    path = next((path for path in paths if path.exists()), None)
    if path is None:
        raise InstallationError(
            f"The C kernel is not in {folders[0]}. Build it with scripts/setup or `pip install .`."
        )
    loaded = ctypes.CDLL(str(path))
    pointer = ctypes.c_void_p
    loaded.elda_lda.argtypes = [pointer, ctypes.c_size_t, pointer, pointer, pointer, pointer]
    loaded.elda_lda.restype = None
    loaded.elda_cofe_gas.argtypes = [ctypes.c_size_t, pointer, pointer, pointer, pointer, pointer]
    loaded.elda_cofe_gas.restype = None
    return loaded


def lda(name: str, rho: Array, do_fxc: bool) -> dict[str, Array]:
    """Return zk, vrho and, if asked, v2rho2 for `rho` of shape (points, spins).

    They are libxc's names: the energy per particle, and the first and second derivatives of the
    energy per volume. `name` is a key of IDS.
    """
    rho = np.ascontiguousarray(rho, dtype=float)
    if rho.shape[1:] not in ((1,), (2,)):
        raise ValueError(f"C's elda_lda takes rho with one column or two, not shape {rho.shape}.")
    points, spins = rho.shape
    output = {"zk": np.empty((points, 1)), "vrho": np.empty((points, spins))}
    if do_fxc:
        output["v2rho2"] = np.empty((points, 2 * spins - 1))
    library().elda_lda(
        # The C struct that names the functional: its id, and the number of spins.
        (ctypes.c_int * 2)(IDS[name], spins),
        points,
        rho.ctypes.data,
        output["zk"].ctypes.data,
        output["vrho"].ctypes.data,
        output["v2rho2"].ctypes.data if do_fxc else None,
    )
    return output


def cofe_gas(density: Array, fbar: Array) -> Array:
    """Return three rows: zk, and the derivatives of density * zk by the density and by fbar.

    zk is the cofe gas's xc energy per particle. `density` and `fbar`, the occupation factor from 1
    to 2, have one value for each point.
    """
    inputs = np.array([density, fbar], dtype=float)
    if inputs.ndim != 2:
        raise ValueError(f"C's elda_cofe_gas takes two rows, not shape {inputs.shape}.")
    output = np.empty((3, inputs.shape[1]))
    pointers = [row.ctypes.data for row in (*inputs, *output)]
    library().elda_cofe_gas(inputs.shape[1], *pointers)
    return output
