"""The inverse of the approximate Hessian, which keeps its negative curvatures."""

from __future__ import annotations

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.solver.objective import CurvatureBlock, RotationSpace


class Preconditioner:
    """Works in modes: the eigenvectors of the approximate Hessian."""

    def __init__(self, space: RotationSpace, blocks: list[CurvatureBlock]) -> None:
        self._space = space
        self._bases = []
        curvatures, active, order = [np.empty(0)], [np.empty(0, dtype=bool)], [np.empty(0)]
        for block in blocks:
            row_values, row_vectors = np.linalg.eigh(block.on_rows)
            column_values, column_vectors = np.linalg.eigh(block.on_columns)
            self._bases.append((np.ix_(block.rows, block.columns), row_vectors, column_vectors))
            curvatures.append((row_values[:, None] + column_values).ravel())
            active.append(np.full(len(curvatures[-1]), block.columns[0] in space.active))
            difference = space.occupations[block.rows[0]] - space.occupations[block.columns[0]]
            order.append(np.full(len(curvatures[-1]), min(abs(difference), 1)))
        self.curvatures = np.concatenate(curvatures)
        self.moves_active = np.concatenate(active)
        self.scale = np.concatenate(order)

    def to_modes(self, vector: Array) -> Array:
        matrix = self._space.to_matrix(vector)
        parts = [(rows.T @ matrix[block] @ columns).ravel() for block, rows, columns in self._bases]
        return np.concatenate([np.empty(0), *parts])

    def from_modes(self, modes: Array) -> Array:
        matrix, start = np.zeros((self._space.size,) * 2), 0
        for block, rows, columns in self._bases:
            part = modes[start : start + len(rows) * len(columns)]
            matrix[block] = rows @ part.reshape(len(rows), len(columns)) @ columns.T
            start += len(part)
        return self._space.to_vector(matrix - matrix.T)
