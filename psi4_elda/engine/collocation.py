"""Basis functions at any points in space."""

from __future__ import annotations

import numpy as np
from psi4 import core

from psi4_elda.arrays import Array, Indices

# Psi4 screens a block by the sphere around it, and is fastest while the block fits the cache.
_CHUNK = 256


class Collocation:
    def __init__(self, basis: core.BasisSet, tolerance: float) -> None:
        self._size = basis.nbf()
        self._extents = core.BasisExtents(basis, tolerance)
        self._functions = core.BasisFunctions(basis, _CHUNK, self._size)
        self._functions.set_deriv(0)  # Psi4 1.3 allocates nothing for a Cartesian basis without it

    def values(self, points: Array) -> Array:
        """The values at `points` (n, 3), as (basis functions, n). Not thread-safe."""
        values = np.zeros((self._size, len(points)))
        for start in range(0, len(points), _CHUNK):
            chunk = points[start : start + _CHUNK]
            functions, local = self._chunk_values(chunk)
            values[functions, start : start + len(chunk)] = local.T
        return values

    def _chunk_values(self, points: Array) -> tuple[Indices, Array]:
        vectors = [core.Vector(len(points)) for _ in range(4)]
        for vector, column in zip(vectors, points.T, strict=False):
            vector.np[:] = column
        block = core.BlockOPoints(*vectors, self._extents)
        functions = np.array(block.functions_local_to_global(), dtype=int)
        self._functions.compute_functions(block)
        return functions, self._functions.basis_values()["PHI"].np[: len(points), : len(functions)]
