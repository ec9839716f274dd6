"""The approximate Hessian of a solved state. It shapes the steps, and has no part in the energy.

Along the amplitudes it is the starting matrix, with orbital gaps for the promotions beyond that.
Along the rotation it is the orbital gaps, times the electrons that a turn moves.
"""

from __future__ import annotations

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.solver.preconditioner import at_least
from psi4_elda.spectrum.space import PromotionSpace, orbital_gaps
from psi4_elda.states.natural_pairs import NaturalPairs
from psi4_elda.units import ELECTRONVOLT

# The matrix cannot tell on which side a state lies that is nearer than this.
_LEAST_DISTANCE = 0.5 * ELECTRONVOLT
# In hartree. It stands for the repulsion of the charge that a rotation moves.
_RESPONSE = 0.1
# The modes serve until a hole or a particle keeps less than this share of itself.
_STALE_WEIGHT = 0.9


class PairModes:
    """The modes at `pairs`, for steps in the amplitudes and then the rotation, flattened.

    `matrix` is the energy of the amplitudes among the promotions of `space`.
    """

    def __init__(self, space: PromotionSpace, matrix: Array, pairs: NaturalPairs) -> None:
        self._pairs = pairs
        full = pairs.full_count
        orbitals = space.session.orbitals
        self._on_full = pairs.turn[:full, :full]
        self._on_empty = pairs.turn[full:, full:]

        # A state of fixed rank can move only towards promotions that share a hole or a particle.
        weights = np.zeros(len(orbitals))
        weights[pairs.holes] = weights[pairs.particles] = pairs.amplitudes**2
        moved = weights[:full, None] + weights[full:]
        products = orbitals.irreps[:full, None] ^ orbitals.irreps[full:]
        irrep = products[pairs.holes[0], pairs.particles[0] - full]
        self._tangent = np.nonzero((moved > 0) & (products == irrep))
        distances, self._vectors = np.linalg.eigh(self._tangent_matrix(space, matrix))
        distances = at_least(distances, _LEAST_DISTANCE)
        self._vectors /= np.sqrt(2 * np.abs(distances))

        gaps = orbital_gaps(orbitals)
        self._by_gap = (2 * (np.maximum(gaps, 0) + _RESPONSE)) ** -0.5
        self._by_electrons = np.maximum(2 - moved, 1) ** -0.5
        self.signs = np.concatenate([np.sign(distances), np.ones(gaps.size)])

    def _tangent_matrix(self, space: PromotionSpace, matrix: Array) -> Array:
        """Return the matrix among the ways that X can move, less its value at X."""
        pairs = self._pairs
        full = pairs.full_count
        holes, particles = self._tangent
        energies = pairs.turn.T * space.session.orbitals.energies @ pairs.turn
        among_full, among_empty = energies[:full, :full], energies[full:, full:]
        tangent = (holes[:, None] == holes) * among_empty[np.ix_(particles, particles)]
        tangent -= (particles[:, None] == particles) * among_full[np.ix_(holes, holes)]
        in_space = self._on_full[np.ix_(space.holes, holes)]
        in_space *= self._on_empty[np.ix_(space.particles - full, particles)]
        tangent += in_space.T @ (matrix - np.diag(space.gaps)) @ in_space

        state = self._turned(pairs.matrix)[self._tangent]
        others = np.eye(len(state)) - np.outer(state, state)
        tangent -= state @ tangent @ state * others
        return others @ tangent @ others + np.outer(state, state)

    def _turned(self, matrix: Array) -> Array:
        return self._on_full.T @ matrix @ self._on_empty

    def _turned_back(self, matrix: Array) -> Array:
        return self._on_full @ matrix @ self._on_empty.T

    def serves(self, pairs: NaturalPairs) -> bool:
        """Say whether these pairs span nearly the same orbitals as those of the modes."""
        then, now = (
            some.turn[:, np.concatenate([some.holes, some.particles])]
            for some in (self._pairs, pairs)
        )
        return bool(np.linalg.svd(then.T @ now, compute_uv=False)[-1] ** 2 > _STALE_WEIGHT)

    def to_modes(self, gradient: Array) -> Array:
        by_amplitudes, by_kappa = gradient.reshape(2, *self._by_gap.shape)
        of_amplitudes = self._turned(by_amplitudes)[self._tangent] @ self._vectors
        of_kappa = self._by_gap * self._turned_back(self._by_electrons * self._turned(by_kappa))
        return np.concatenate([of_amplitudes, of_kappa.ravel()])

    def from_modes(self, step: Array) -> Array:
        of_amplitudes, of_kappa = np.split(step, [len(self._vectors)])
        amplitudes = np.zeros_like(self._by_gap)
        amplitudes[self._tangent] = self._vectors @ of_amplitudes
        kappa = self._by_gap * of_kappa.reshape(amplitudes.shape)
        kappa = self._by_electrons * self._turned(kappa)
        return np.ravel([self._turned_back(amplitudes), self._turned_back(kappa)])
