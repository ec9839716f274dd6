"""What the solver needs to know of an energy."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import expm, expm_frechet

from psi4_elda.arrays import Array, Indices

_SAME_OCCUPATION = 1e-9

Pair = tuple[int, int]  # an active orbital, and another


class RotationSpace:
    """Which orbitals may mix: those of one irrep and spin, and of different occupation.

    Each `active` orbital is a shell of its own. The others form a shell per occupation and spin.
    """

    def __init__(
        self,
        occupations: Array,
        irreps: Indices,
        active: Sequence[int],
        spins: Indices | None = None,
    ) -> None:
        self.size = len(occupations)
        self.active = tuple(active)
        self.occupations = occupations
        self._spins = np.zeros(self.size, dtype=int) if spins is None else spins
        self._sectors = irreps + (irreps.max() + 1) * self._spins
        self.sectors = [np.flatnonzero(self._sectors == k) for k in np.unique(self._sectors)]
        members: dict[object, list[int]] = {}
        for k in range(self.size):
            key = k if k in self.active else (round(occupations[k]), self._spins[k])
            members.setdefault(key, []).append(k)
        self.shells = {own[0]: np.array(own) for own in members.values()}
        difference = np.abs(occupations[:, None] - occupations)
        allowed = (difference > _SAME_OCCUPATION) & (self._sectors[:, None] == self._sectors)
        self._rows, self._columns = np.nonzero(np.tril(allowed))
        # A small weight in an ensemble scales an orbital's gradient and curvature alike.
        self.scale = np.minimum(difference[self._rows, self._columns], 1)

    def mixes(self, first: int, second: int) -> bool:
        differ = abs(self.occupations[first] - self.occupations[second]) > _SAME_OCCUPATION
        return bool(differ and self._spins[first] == self._spins[second])

    def sector_pairs(self, first: int, second: int) -> Iterator[tuple[Indices, Indices]]:
        """The parts of two shells that lie in one sector."""
        rows, columns = self.shells[first], self.shells[second]
        for sector in sorted(
            set(self._sectors[rows].tolist()) & set(self._sectors[columns].tolist())
        ):
            yield rows[self._sectors[rows] == sector], columns[self._sectors[columns] == sector]

    def direction(self, pair: Pair) -> Array:
        """The position at which the first orbital has turned one radian towards the second."""
        is_pair = (self._rows == max(pair)) & (self._columns == min(pair))
        return is_pair * (1.0 if pair[1] > pair[0] else -1.0)

    def to_vector(self, matrix: Array) -> Array:
        return matrix[self._rows, self._columns]

    def to_matrix(self, vector: Array) -> Array:
        matrix = np.zeros((self.size, self.size))
        matrix[self._rows, self._columns] = vector
        matrix[self._columns, self._rows] = -vector
        return matrix


def rotation_matrix(space: RotationSpace, position: Array) -> Array:
    kappa = space.to_matrix(position)
    rotation = np.zeros_like(kappa)
    for sector in space.sectors:
        block = np.ix_(sector, sector)
        rotation[block] = expm(kappa[block])
    return rotation


def slope_by_position(
    space: RotationSpace, position: Array, rotation: Array, gradient: Array
) -> Array:
    """From a gradient at the turned orbitals to the derivative by kappa, through exp(kappa)."""
    slope = expm_frechet(-space.to_matrix(position), rotation @ gradient, compute_expm=False)
    return space.to_vector(slope - slope.T) / 2


@dataclass(frozen=True)
class Point:
    energy: float
    gradient: Array  # antisymmetric: dE/dk_pq for a further rotation exp(k) of these orbitals
    parts: Mapping[str, float]
    is_exact: bool = True


@dataclass(frozen=True)
class CurvatureBlock:
    """On k = kappa[rows, columns], the Hessian is about on_rows @ k + k @ on_columns."""

    rows: Indices
    columns: Indices
    on_rows: Array
    on_columns: Array

    def without(self, held: Sequence[Pair]) -> CurvatureBlock:
        """An active orbital has a shell to itself, so its partner is one row or column."""
        rows = ~np.isin(self.rows, [q for p, q in held if [p] == self.columns.tolist()])
        columns = ~np.isin(self.columns, [q for p, q in held if [p] == self.rows.tolist()])
        return CurvatureBlock(
            *(self.rows[rows], self.columns[columns]),
            *(self.on_rows[np.ix_(rows, rows)], self.on_columns[np.ix_(columns, columns)]),
        )


class Objective(Protocol):
    space: RotationSpace

    def evaluate(self, rotation: Array) -> Point:
        """The energy of the reference orbitals times `rotation`."""

    def estimate(self, rotation: Array, is_early: bool = False) -> Point:
        """The same, or something cheaper that is close to it near the last point refined.

        An early one needs only single precision.
        """
        return self.evaluate(rotation)

    def refine(self) -> Point:
        """The last estimate, made exact."""
        raise NotImplementedError

    def curvature(self, response: float) -> list[CurvatureBlock]:
        """The approximate Hessian at the last point, with this share of the response."""
