"""What the solver needs to know of an energy."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import block_diag, expm

from psi4_elda.arrays import Array, Indices

_SAME_OCCUPATION = 1e-9  # electrons: only the rounding of an ensemble's weights
# The share of an active orbital's bare response that survives screening by the other electrons.
SCREENED_RESPONSE = 0.6

# With this many times more orbitals than are filled, an exponential is quicker in their span.
_LOW_RANK_RATIO = 3
_FEW_ORBITALS = 80  # but with fewer than this it is quick in any case
_SERIES_ROUNDING = 1e-14  # of the first term: a smaller one ends a series

Pair = tuple[int, int]  # an active orbital, and another


class RotationSpace:
    """Which orbitals may mix: those of one irrep and spin, and of different occupation.

    Each `active` orbital is a shell of its own. The others form a shell per occupation and spin.
    `shells` lists each one's orbitals under the first of them. A sector is the orbitals of one
    irrep and spin. A position is a vector: the allowed elements of kappa below its diagonal.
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
        self._sector_of = irreps + (irreps.max() + 1) * self._spins
        self.sectors = [np.flatnonzero(self._sector_of == k) for k in np.unique(self._sector_of)]
        self.shells = self._find_shells()
        difference = np.abs(occupations[:, None] - occupations)
        in_one_sector = self._sector_of[:, None] == self._sector_of
        allowed = (difference > _SAME_OCCUPATION) & in_one_sector
        self._rows, self._columns = np.nonzero(np.tril(allowed))
        # A small weight in an ensemble scales an orbital's gradient and curvature alike.
        self.scale = np.minimum(difference[self._rows, self._columns], 1)

    def _find_shells(self) -> dict[int, Indices]:
        """Group the orbitals into shells, each listed under its first orbital."""
        members: dict[object, list[int]] = {}
        for orbital in range(self.size):
            filling = (round(self.occupations[orbital]), self._spins[orbital])
            key = orbital if orbital in self.active else filling
            members.setdefault(key, []).append(orbital)
        return {shell[0]: np.array(shell) for shell in members.values()}

    def mixes(self, first: int, second: int) -> bool:
        """Whether two orbitals may mix, symmetry apart."""
        differ = abs(self.occupations[first] - self.occupations[second]) > _SAME_OCCUPATION
        return bool(differ and self._spins[first] == self._spins[second])

    def sector_pairs(self, first: int, second: int) -> Iterator[tuple[Indices, Indices]]:
        """Yield the parts of two shells that lie in one sector, for each sector that has both."""
        rows, columns = self.shells[first], self.shells[second]
        row_sectors, column_sectors = self._sector_of[rows], self._sector_of[columns]
        shared = set(row_sectors.tolist()) & set(column_sectors.tolist())
        for sector in sorted(shared):
            yield rows[row_sectors == sector], columns[column_sectors == sector]

    def direction(self, pair: Pair) -> Array:
        """The position at which the first orbital has turned one radian towards the second."""
        is_pair = (self._rows == max(pair)) & (self._columns == min(pair))
        return is_pair * (1.0 if pair[1] > pair[0] else -1.0)

    def free_rotations(self, held: Sequence[Pair]) -> Array:
        """A mask that is false at the `held` rotations. Multiply a vector by it to zero those."""
        is_free = np.ones((self.size, self.size), dtype=bool)
        for pair in held:
            is_free[max(pair), min(pair)] = False
        return self.to_vector(is_free)

    def to_vector(self, matrix: Array) -> Array:
        """The allowed elements of an antisymmetric matrix."""
        return matrix[self._rows, self._columns]

    def to_matrix(self, vector: Array) -> Array:
        """The antisymmetric matrix with these allowed elements."""
        matrix = np.zeros((self.size, self.size))
        matrix[self._rows, self._columns] = vector
        matrix[self._columns, self._rows] = -vector
        return matrix


def rotation_matrix(space: RotationSpace, position: Array) -> Array:
    """exp(kappa), which turns the reference orbitals into those at `position`."""
    kappa = space.to_matrix(position)
    if len(space.sectors) == 1:
        return _exponential(kappa)
    rotation = np.zeros_like(kappa)
    for sector in space.sectors:
        block = np.ix_(sector, sector)
        rotation[block] = _exponential(kappa[block])
    return rotation


def _exponential(kappa: Array) -> Array:
    """Return exp(kappa), quickly if the last orbitals are many and do not mix with each other.

    The first orbitals then turn into only as many combinations of those as they are themselves.
    """
    mixing = np.flatnonzero(np.triu(kappa != 0).any(axis=1))
    count = mixing[-1] + 1 if len(mixing) else 0
    if not count or len(kappa) < max(_LOW_RANK_RATIO * count, _FEW_ORBITALS):
        return expm(kappa)
    combinations, couplings = np.linalg.qr(kappa[count:, :count])
    small = np.block([[kappa[:count, :count], -couplings.T], [couplings, np.zeros_like(couplings)]])
    span = block_diag(np.eye(count), combinations)
    return np.eye(len(kappa)) + span @ (expm(small) - np.eye(2 * count)) @ span.T


def slope_by_position(space: RotationSpace, position: Array, gradient: Array) -> Array:
    """Convert an orbital gradient into the energy's derivative by each element of `position`.

    `gradient` is the antisymmetric matrix for a further turn of the orbitals at exp(kappa).
    Away from kappa = 0 the two differ, by the derivative of the exponential.
    """
    kappa = space.to_matrix(position)
    slope = term = gradient
    least = _SERIES_ROUNDING * np.abs(gradient).max()
    order = 1
    # The series of repeated commutators with kappa, each over the next factorial.
    while np.abs(term).max() > least:
        order += 1
        product = kappa @ term
        term = (product - product.T) / order
        slope = slope + term
    return space.to_vector(slope)


@dataclass(frozen=True)
class Point:
    """An energy, its gradient and its named parts, at one set of orbitals."""

    energy: float
    gradient: Array  # antisymmetric: dE/dk_pq for a further rotation exp(k) of these orbitals
    parts: Mapping[str, float]
    is_exact: bool = True
    lagrangian: Array | None = None  # the orbitals times dE by them, if the objective has that


@dataclass(frozen=True)
class CurvatureBlock:
    """The approximate Hessian between two shells.

    On k = kappa[rows, columns], it gives on_rows @ k + k @ on_columns.
    """

    rows: Indices
    columns: Indices
    on_rows: Array
    on_columns: Array

    def without(self, held: Sequence[Pair]) -> CurvatureBlock:
        """This block with the held rotations left out."""
        # An active orbital has a shell to itself, so its partner is one row or column.
        held_rows = [partner for active, partner in held if self.columns.tolist() == [active]]
        held_columns = [partner for active, partner in held if self.rows.tolist() == [active]]
        keep_rows = ~np.isin(self.rows, held_rows)
        keep_columns = ~np.isin(self.columns, held_columns)
        return CurvatureBlock(
            rows=self.rows[keep_rows],
            columns=self.columns[keep_columns],
            on_rows=self.on_rows[np.ix_(keep_rows, keep_rows)],
            on_columns=self.on_columns[np.ix_(keep_columns, keep_columns)],
        )


class Objective(Protocol):
    """An energy as a function of a rotation of the reference orbitals."""

    space: RotationSpace
    orbital_energies: Array | None = None  # of the reference, if it has any
    # Whether the point sought is a minimum along every rotation that turns no active orbital.
    climbs_only_active: bool = False
    # Whether the estimates are nearly exact at the start, as after `refine`.
    is_calibrated: bool = False

    def idle_rotations(self) -> tuple[Pair, ...]:
        """The rotations that have no slope but noise, each in both orders.

        They are never turned or counted. Unlike held ones, they are no constraint.
        """
        return ()

    def evaluate(self, rotation: Array) -> Point:
        """The energy of the reference orbitals times `rotation`."""

    def estimate(self, rotation: Array, is_early: bool = False) -> Point:
        """The energy, or something cheaper that is close to it near the last point refined.

        An early one needs only single precision.
        """
        return self.evaluate(rotation)

    def refine(self) -> Point:
        """The last estimate, made exact."""
        raise NotImplementedError

    def drop_poor_estimates(self) -> bool:
        """Give only exact points from now on, if the last estimate was poor. Say whether it was."""
        return False

    def curvature(self, response: float) -> list[CurvatureBlock]:
        """The approximate Hessian at the last point, as blocks between the shells that mix.

        `response` is the share that it counts of how the potential changes as an active orbital
        turns. With 0, only the parts that the other electrons cannot screen are left.
        """
