"""A single excitation's amplitudes as pairs of natural transition orbitals, hole to particle.

The amplitudes X are (full orbitals, empty orbitals), with norm one. Their singular value
decomposition is X = sum_k a_k h_k p_k^T. The energy takes the pairs as these *columns*:

    closed orbitals | holes h_k | what is left in them, sqrt(1 - a_k²) h_k | particles a_k p_k

Each density is then a plain sum of squared columns, as a promotion's is of its orbitals.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from psi4_elda.arrays import Array, Indices
from psi4_elda.states.configuration import Configuration

# A state's rank is the number of pairs that hold more than this share of its starting vector.
RANK_THRESHOLD = 0.03
# A pair needs some amplitude for the energy to depend on its orbitals at all.
_LEAST_AMPLITUDE = 1e-4


class Columns(NamedTuple):
    """Where each kind of column lies. A single pair leaves nothing in its hole."""

    closed: Indices
    holes: Indices
    remainders: Indices
    particles: Indices

    @classmethod
    def of(cls, full_count: int, rank: int) -> Columns:
        counts = full_count - rank, rank, rank if rank > 1 else 0, rank
        return cls(*np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1]))

    @property
    def size(self) -> int:
        return int(self.particles[-1]) + 1

    @property
    def paired(self) -> Indices:
        """All but the closed ones: the holes, the remainders and the particles."""
        return np.concatenate([self.holes, self.remainders, self.particles])

    def marking(self, *kinds: Indices) -> Array:
        """Return occupations that are 1 on the columns of these kinds, and 0 on the others."""
        occupations = np.zeros(self.size)
        occupations[np.concatenate(kinds)] = 1
        return occupations


@dataclass(frozen=True, eq=False)
class NaturalPairs:
    """The pairs of one excitation, largest first.

    `turn` mixes the full orbitals among themselves and the empty ones likewise, each within its
    irrep. Its columns numbered `holes` and `particles` are the natural transition orbitals.
    """

    turn: Array
    holes: Indices
    particles: Indices
    amplitudes: Array  # positive, with norm one
    full_count: int

    @classmethod
    def of(cls, matrix: Array, irreps: Indices, rank: int | None = None) -> NaturalPairs:
        """Keep the largest pairs of amplitudes that belong to one irrep.

        `irreps` has that of each orbital. The default `rank` follows from RANK_THRESHOLD.
        """
        blocks = _decomposed_blocks(matrix / np.linalg.norm(matrix), irreps)
        values = np.concatenate([block.values for block in blocks])
        if rank is None:
            rank = max(1, np.count_nonzero(values**2 > RANK_THRESHOLD))
        is_kept = np.isin(np.arange(len(values)), np.argsort(-values, kind="stable")[:rank])
        by_block = np.split(is_kept, np.cumsum([len(block.values) for block in blocks])[:-1])
        turn = np.eye(len(irreps))
        holes, particles = [], []
        for block, kept in zip(blocks, by_block, strict=True):
            if count := int(kept.sum()):
                holes += _place(turn, block.full, block.on_full, count)
                particles += _place(turn, block.empty, block.on_empty, count)
        amplitudes = np.maximum(values[is_kept], _LEAST_AMPLITUDE)
        order = np.argsort(-amplitudes, kind="stable")
        return cls(
            turn=turn,
            holes=np.array(holes)[order],
            particles=np.array(particles)[order],
            amplitudes=amplitudes[order] / np.linalg.norm(amplitudes),
            full_count=len(matrix),
        )

    @property
    def rank(self) -> int:
        return len(self.amplitudes)

    @cached_property
    def matrix(self) -> Array:
        """The amplitudes X, between the orbitals before their turn."""
        holes = self.turn[: self.full_count, self.holes]
        particles = self.turn[self.full_count :, self.particles]
        return holes * self.amplitudes @ particles.T

    def tangent_part(self, change: Array) -> Array:
        """Return the part of a change in X that keeps its rank and its norm, to first order."""
        holes = self.turn[: self.full_count, self.holes]
        particles = self.turn[self.full_count :, self.particles]
        from_holes = holes @ (holes.T @ change)
        tangent = from_holes + (change - from_holes) @ particles @ particles.T
        return tangent - np.vdot(tangent, self.matrix) * self.matrix

    def promotions(self, multiplicity: int) -> dict[Configuration, float]:
        """Return each pair as a promotion between the turned orbitals, with its amplitude."""
        pairs = zip(self.holes.tolist(), self.particles.tolist(), self.amplitudes, strict=True)
        return {
            Configuration(multiplicity, (hole,), (particle,)): float(amplitude)
            for hole, particle, amplitude in pairs
        }

    @cached_property
    def columns(self) -> Columns:
        return Columns.of(self.full_count, self.rank)

    @cached_property
    def column_orbitals(self) -> Indices:
        """The turned orbital that each column is a multiple of."""
        closed = np.setdiff1d(np.arange(self.full_count), self.holes)
        remainders = self.holes[: len(self.columns.remainders)]
        return np.concatenate([closed, self.holes, remainders, self.particles])

    @cached_property
    def _column_scales(self) -> Array:
        scales = np.ones(self.columns.size)
        scales[self.columns.particles] = self.amplitudes
        if self.rank > 1:
            scales[self.columns.remainders] = np.sqrt(1 - self.amplitudes**2)
        return scales

    @cached_property
    def column_matrix(self) -> Array:
        """The columns in terms of the orbitals before their turn, as (orbitals, columns)."""
        return self.turn[:, self.column_orbitals] * self._column_scales

    def slope_by_amplitudes(self, slope: Array) -> Array:
        """Convert a derivative by `column_matrix` into one by X, at fixed rank and norm."""
        full, amplitudes = self.full_count, self.amplitudes
        by_column = self.turn.T @ slope
        # The derivative as one turned orbital (column) takes in another (row).
        by_orbital = np.zeros_like(self.turn)
        np.add.at(by_orbital.T, self.column_orbitals, (by_column * self._column_scales).T)
        by_rotation = by_orbital - by_orbital.T

        turned = np.zeros_like(self.turn)
        turned[:, self.particles] = by_rotation[:, self.holes] / amplitudes
        turned[self.holes] = (by_rotation[:, self.particles] / amplitudes).T
        turned[np.ix_(self.holes, self.particles)] = self._slope_among_pairs(by_column)
        gradient = self.turn[:full, :full] @ turned[:full, full:] @ self.turn[full:, full:].T
        return gradient - np.vdot(gradient, self.matrix) * self.matrix

    def _slope_among_pairs(self, by_column: Array) -> Array:
        """Return the derivative by the block M of X that lies between the holes and the particles.

        The particles' columns are P M^T, and the remainders' H sqrt(1 - M M^T). Rotations alone
        would miss a direction wherever two amplitudes are equal.
        """
        columns = self.columns
        slope = by_column[np.ix_(self.particles, columns.particles)].T
        if self.rank == 1:
            return slope
        scales = self._column_scales[columns.remainders]
        by_square = by_column[np.ix_(self.holes, columns.remainders)] / np.add.outer(scales, scales)
        return slope - (by_square + by_square.T) * self.amplitudes


class _Block(NamedTuple):
    """The decomposition of the amplitudes from the `full` orbitals of one irrep to `empty` ones."""

    full: Indices
    empty: Indices
    on_full: Array
    values: Array
    on_empty: Array


def _decomposed_blocks(matrix: Array, irreps: Indices) -> list[_Block]:
    """Decompose irrep by irrep, since equal singular values would let the irreps mix."""
    full_count = len(matrix)
    hole, particle = np.unravel_index(np.abs(matrix).argmax(), matrix.shape)
    state_irrep = irreps[hole] ^ irreps[full_count + particle]
    blocks = []
    for irrep in np.unique(irreps[:full_count]):
        full = np.flatnonzero(irreps[:full_count] == irrep)
        empty = np.flatnonzero(irreps[full_count:] == irrep ^ state_irrep)
        if len(empty):
            left, values, right = np.linalg.svd(matrix[np.ix_(full, empty)])
            blocks.append(_Block(full, full_count + empty, left, values, right.T))
    return blocks


def _place(turn: Array, orbitals: Indices, mixes: Array, count: int) -> list[int]:
    """Write `mixes` of these orbitals into `turn`, and return where the first `count` have gone.

    Each of those takes the place of the orbital that it is most like.
    """
    _, places = linear_sum_assignment(np.square(mixes[:, :count].T), maximize=True)
    others = np.setdiff1d(np.arange(len(orbitals)), places)
    turn[np.ix_(orbitals, orbitals[np.concatenate([places, others])])] = mixes
    return orbitals[places].tolist()
