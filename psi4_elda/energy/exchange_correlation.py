"""E = integral of e(d_1, d_2, ...), with each density d_j = sum_k W_jk |phi_k|^2."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from psi4_elda.arrays import Array, Indices
from psi4_elda.energy.local import LocalModel
from psi4_elda.energy.term import Curvature, Term

if TYPE_CHECKING:
    from psi4_elda.engine.grid import Grid

# The share of an orbital's density that is moved to find the response of the potential.
# A finite difference serves callbacks with no second derivative, and smooths the tails.
_PROBE = 0.05


@dataclass
class ExchangeCorrelation(Term):
    local: LocalModel
    irreps: Indices
    grid: Grid
    coarse_grid: Grid
    name = "xc"

    def _by_irrep(self, extra: Sequence[int] = ()) -> Indices:
        used = np.union1d(np.flatnonzero(self.local.weights.any(axis=0)), extra).astype(int)
        return used[np.argsort(self.irreps[used], kind="stable")]

    def evaluate(self, orbitals: Array, potentials: Sequence[Array]) -> tuple[float, Array]:
        used = self._by_irrep()
        weights = self.local.weights[:, used]

        def apply_potentials(psi: Array, grid_weights: Array) -> float:
            energy, derivatives = self.local.evaluate(weights @ np.square(psi))
            psi *= weights.T @ (derivatives * grid_weights)
            return float(energy @ grid_weights)

        value, applied = self.grid.project(orbitals[:, used], self.irreps[used], apply_potentials)
        gradient = np.zeros_like(orbitals)
        gradient[:, used] = 2 * applied
        return value, gradient

    def add_curvature(
        self, orbitals: Array, potentials: Sequence[Array], curvature: Curvature
    ) -> None:
        pairs, all_weights = list(curvature.responses), self.local.weights
        used = self._by_irrep([active for active, _ in pairs])
        row = {orbital: k for k, orbital in enumerate(used)}

        def local_potentials(psi: Array, points: Array) -> Array:
            squares = np.square(psi)
            densities = all_weights[:, used] @ squares
            derivatives = self.local.evaluate(densities)[1]
            responses = []
            for active, shell in pairs:
                change = all_weights[:, shell] - all_weights[:, active]
                moved = densities + _PROBE * np.outer(change, squares[row[active]])
                response = change @ (self.local.evaluate(moved)[1] - derivatives) / _PROBE
                responses.append(np.minimum(response, 0))
            return np.vstack([derivatives, *responses])

        grid = self.grid if curvature.exact else self.coarse_grid
        count = len(all_weights)
        matrices = grid.matrices(
            orbitals[:, used], self.irreps[used], count + len(pairs), local_potentials
        )
        for shell, operator in curvature.operators.items():
            for weight, matrix in zip(all_weights[:, shell], matrices, strict=False):
                operator += weight * matrix
        for pair, matrix in zip(pairs, matrices[count:], strict=True):
            curvature.responses[pair] += matrix
