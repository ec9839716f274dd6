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


@cache
def library() -> ctypes.CDLL:
    # An editable install spreads the package over two folders. And a Python started in the clone
    # imports the sources, while the kernel is where pip put it.
    installed = (Path(folder, "psi4_elda") for folder in sys.path)
    folders = [own / "xc" for own in (*map(Path, sys.modules["psi4_elda"].__path__), *installed)]
    for folder in folders:
        for name in ("libelda_xc.so", "libelda_xc.dylib", "elda_xc.dll", "libelda_xc.dll"):
            if (folder / name).exists():
                loaded = ctypes.CDLL(str(folder / name))
                loaded.elda_lda.argtypes = [ctypes.c_void_p, ctypes.c_size_t]
                loaded.elda_lda.argtypes += [ctypes.c_void_p] * 4
                loaded.elda_cofe_gas.argtypes = [ctypes.c_size_t] + [ctypes.c_void_p] * 5
                loaded.elda_lda.restype = loaded.elda_cofe_gas.restype = None
                return loaded
    raise InstallationError(
        f"The C kernel is not in {folders[0]}. Build it with scripts/setup or `pip install .`."
    )


def lda(name: str, rho: Array, do_fxc: bool) -> dict[str, Array]:
    """zk, vrho and v2rho2 for `rho` of shape (points, spins)."""
    rho = np.ascontiguousarray(rho, dtype=float)
    points, spins = rho.shape
    output = {"zk": np.empty((points, 1)), "vrho": np.empty((points, spins))}
    if do_fxc:
        output["v2rho2"] = np.empty((points, 2 * spins - 1))
    library().elda_lda(
        (ctypes.c_int * 2)(IDS[name], spins),
        points,
        rho.ctypes.data,
        output["zk"].ctypes.data,
        output["vrho"].ctypes.data,
        output["v2rho2"].ctypes.data if do_fxc else None,
    )
    return output


def cofe_gas(density: Array, fbar: Array) -> Array:
    """Three rows: zk, and the derivatives of density * zk by the density and by fbar."""
    inputs = np.array([density, fbar], dtype=float)
    output = np.empty((3, inputs.shape[1]))
    library().elda_cofe_gas(inputs.shape[1], *(row.ctypes.data for row in (*inputs, *output)))
    return output
