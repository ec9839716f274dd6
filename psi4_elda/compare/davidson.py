"""The lowest roots of Casida's matrix over all irreps, with none missed.

Psi4's solver stops at an instability, and needs its roots shared out by irrep beforehand.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.compare.response import Response
from psi4_elda.errors import ConvergenceError

_RESIDUAL = 2e-5  # hartree^2; the error of a root is of second order in it
_MAX_ITERATIONS = 60


@dataclass(frozen=True)
class Eigenpair:
    squared_energy: float
    vector: Array
    residual: Array
    irrep: int


class _Subspace:
    def __init__(self, size: int) -> None:
        self.vectors, self.products = np.empty((2, 0, size))

    def new_direction(self, vector: Array, pending: list[Array]) -> Array | None:
        known = np.vstack([self.vectors, *pending])
        for _ in range(2):
            vector = vector / np.linalg.norm(vector)
            vector = vector - known.T @ (known @ vector)
            if np.linalg.norm(vector) < 1e-6:
                return None
        return vector / np.linalg.norm(vector)

    def eigenpairs(self, irrep: int, count: int, symmetric: bool) -> list[Eigenpair]:
        matrix = self.vectors @ self.products.T
        if symmetric:
            values, rotation = np.linalg.eigh((matrix + matrix.T) / 2)
        else:
            values, rotation = np.linalg.eig(matrix)
            # Rounding can make a degenerate pair complex; this gives two real vectors again.
            values, rotation = values.real, rotation.real + rotation.imag
            rotation /= np.linalg.norm(rotation, axis=0)
        return [
            Eigenpair(values[k], vector, rotation[:, k] @ self.products - values[k] * vector, irrep)
            for k in np.argsort(values)[:count]
            for vector in [rotation[:, k] @ self.vectors]
        ]


def lowest_roots(response: Response, count: int, margin: float) -> list[Eigenpair]:
    """`margin` is the most by which a root can lie below its orbital gap.

    Every pair with a gap within that of the highest root is put into the subspace, so a root
    cannot hide in a symmetry that the starting vectors lack.
    """
    gaps = response.gaps
    spaces = {int(irrep): _Subspace(len(gaps)) for irrep in np.unique(response.irreps)}
    order, seeded = np.argsort(gaps, kind="stable"), 0
    seeds, unfinished = count, list[Eigenpair]()
    for _ in range(_MAX_ITERATIONS):
        trials = [
            (int(response.irreps[k]), np.eye(1, len(gaps), k)[0]) for k in order[seeded:seeds]
        ]
        for pair in unfinished:
            distance = gaps**2 - pair.squared_energy
            trials.append(
                (pair.irrep, pair.residual / np.where(abs(distance) < 1e-4, 1e-4, distance))
            )
        _extend(response, spaces, trials)
        seeded, symmetric = seeds, bool(gaps.min() > 0)
        pairs = [p for h, s in spaces.items() for p in s.eigenpairs(h, 2 * count + 8, symmetric)]
        pairs.sort(key=lambda pair: pair.squared_energy)
        highest = pairs[count - 1].squared_energy
        # A root just above the last one wanted may yet fall below it.
        unfinished = [
            pair
            for pair in pairs
            if (norm := np.linalg.norm(pair.residual)) > _RESIDUAL
            and pair.squared_energy - norm <= highest
        ]
        needed = np.searchsorted(gaps[order], np.sqrt(max(highest, 0)) + margin)
        seeds = max(seeded, min(int(needed), 2 * seeded))
        if not unfinished and seeds == seeded:
            return pairs[:count]
    raise ConvergenceError(f"TDLDA did not converge in {_MAX_ITERATIONS} iterations.")


def _extend(
    response: Response, spaces: dict[int, _Subspace], trials: list[tuple[int, Array]]
) -> None:
    pending: dict[int, list[Array]] = {irrep: [] for irrep in spaces}
    for irrep, trial in trials:
        if (direction := spaces[irrep].new_direction(trial, pending[irrep])) is not None:
            pending[irrep].append(direction)
    # Taken in turns, because vectors of different irreps share a J build.
    turns = sorted((k, irrep) for irrep, own in pending.items() for k in range(len(own)))
    if turns:
        irreps = np.array([irrep for _, irrep in turns])
        vectors = np.array([pending[irrep][k] for k, irrep in turns])
        products = response.apply(vectors, irreps)
        for irrep, space in spaces.items():
            space.vectors = np.vstack([space.vectors, vectors[irreps == irrep]])
            space.products = np.vstack([space.products, products[irreps == irrep]])
