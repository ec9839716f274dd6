"""The inverse of the approximate Hessian, which keeps its negative curvatures."""

from __future__ import annotations

import numpy as np

from psi4_elda.arrays import Array, Indices
from psi4_elda.solver.objective import CurvatureBlock, RotationSpace

# The approximate Hessian is too soft along the stiff modes, and says little below this.
_SHARE, _STIFF = 0.7, 0.2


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

    def position_to_modes(self, vector: Array) -> Array:
        """As `to_modes` does for a gradient."""
        return self.to_modes(vector)

    def from_modes(self, modes: Array) -> Array:
        matrix, start = np.zeros((self._space.size,) * 2), 0
        for block, rows, columns in self._bases:
            part = modes[start : start + len(rows) * len(columns)]
            matrix[block] = rows @ part.reshape(len(rows), len(columns)) @ columns.T
            start += len(part)
        return self._space.to_vector(matrix - matrix.T)


class Measured(Preconditioner):
    """With the true Hessian's columns for a few soft modes, and so their screening by the others.

    Each new soft mode drags the stiff ones along, so the modes are no longer orthogonal.
    """

    def __init__(self, base: Preconditioner, soft: Indices, columns: Array) -> None:
        self._base, self._soft = base, soft
        self.moves_active, self.scale = base.moves_active, base.scale
        stiffness = np.copysign(np.maximum(abs(base.curvatures), _STIFF), base.curvatures)
        self._dragged = -_SHARE * columns / stiffness[:, None]
        self._dragged[soft] = 0
        screened = columns[soft] + columns.T @ self._dragged
        self.curvatures = base.curvatures.copy()
        self.curvatures[soft], self._turn = np.linalg.eigh((screened + screened.T) / 2)

    def to_modes(self, vector: Array) -> Array:
        modes = self._base.to_modes(vector)
        modes[self._soft] = (modes[self._soft] + modes @ self._dragged) @ self._turn
        return modes

    def position_to_modes(self, vector: Array) -> Array:
        modes = self._base.to_modes(vector)
        modes -= self._dragged @ modes[self._soft]
        modes[self._soft] = modes[self._soft] @ self._turn
        return modes

    def from_modes(self, modes: Array) -> Array:
        modes = modes.copy()
        modes[self._soft] = self._turn @ modes[self._soft]
        return self._base.from_modes(modes + self._dragged @ modes[self._soft])
