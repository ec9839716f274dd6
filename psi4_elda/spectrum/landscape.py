"""A solved state's energy plus a penalty on its amplitudes, as the solver walks on it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.session.pair_model import PairModel, PairPoint
from psi4_elda.session.solution import Solution
from psi4_elda.solver.secant import Sample
from psi4_elda.spectrum.curvature import PairModes
from psi4_elda.spectrum.starting_matrix import Level
from psi4_elda.states.natural_pairs import NaturalPairs
from psi4_elda.units import ELECTRONVOLT

# The hold's stiffness F. No direction in the amplitudes is softer than three quarters of it.
STIFFNESS = 4.0 * ELECTRONVOLT


def hold_weights(distances: Array) -> Array:
    """Return F (1 - d/F)² for each root that lies a distance d above the state's, up to F."""
    return STIFFNESS * np.square(np.maximum(1 - distances / STIFFNESS, 0))


def holding_penalty(level: Level, amplitudes: Array) -> Array:
    """Return the matrix of the penalty that holds a state to these amplitudes.

    For the level's own root X_n, it is the sum over m ≠ n of each root's weight times X_m X_m^T.
    """
    roots = level.matrix.roots(level.multiplicity)
    weights = hold_weights(roots.energies - level.energy)
    is_near = weights > 0
    centre = level.matrix.space.to_vector(amplitudes)
    centre /= np.linalg.norm(centre)
    others = roots.vectors[is_near] - np.outer(roots.vectors[is_near] @ centre, centre)
    return others.T * weights[is_near] @ others


def partner_penalty(level: Level, amplitudes: Array) -> Array:
    """Return the penalty that keeps a state from turning into its level's other components.

    That turn can cost nothing, so that noise would set it going. The penalty is zero at the state.
    """
    in_level = level.vectors @ level.matrix.space.to_vector(amplitudes)
    others = np.eye(len(in_level)) - np.outer(in_level, in_level) / (in_level @ in_level)
    return STIFFNESS * level.vectors.T @ others @ level.vectors


class Start(NamedTuple):
    """Where a solve begins."""

    pairs: NaturalPairs
    kappa: Array


class PairLandscape:
    """A position is the amplitudes and then kappa, flattened. Both keep the symmetry of `start`."""

    def __init__(self, level: Level, start: Start, penalty: Array) -> None:
        self._space = space = level.matrix.space
        self.ground_energy = space.session.ground_energy
        self._irreps = space.session.orbitals.irreps
        self._rank = start.pairs.rank
        self._penalty = penalty
        roots = level.matrix.roots(level.multiplicity)
        self._matrix = roots.vectors.T * roots.energies @ roots.vectors + penalty
        self._is_free = np.array(space.free_elements(start.pairs.matrix))
        self.model = PairModel(space.session.reference, level.multiplicity)
        position = np.ravel([start.pairs.matrix, start.kappa])
        self.start = self.moved(position, np.zeros_like(position))
        self._modes: PairModes | None = None
        # The last exact sample, and the estimate at the same position.
        self._calibration: tuple[Sample, Sample] | None = None

    def moved(self, position: Array, step: Array) -> Array:
        amplitudes, kappa = (position + step).reshape(self._is_free.shape) * self._is_free
        amplitudes = NaturalPairs.of(amplitudes, self._irreps, self._rank).matrix
        return np.ravel([amplitudes, kappa - np.vdot(kappa, amplitudes) * amplitudes])

    def _sample(self, point: PairPoint) -> Sample:
        """Add the penalty to a point of the model."""
        self.point = point
        pairs = self.model.pairs
        vector = self._space.to_vector(pairs.matrix)
        applied = self._penalty @ vector
        self.penalty = float(vector @ applied)
        by_penalty = 2 * pairs.tangent_part(self._space.to_amplitudes(applied))
        gradient = self._is_free * [point.by_amplitudes + by_penalty, point.by_kappa]
        return Sample(
            position=self._position,
            value=point.energy + self.penalty,
            gradient=gradient.ravel(),
            is_exact=point.is_exact,
        )

    def estimate(self, position: Array, is_early: bool) -> Sample:
        self._position = position
        amplitudes, kappa = position.reshape(self._is_free.shape)
        self.model.move_to(NaturalPairs.of(amplitudes, self._irreps, self._rank), kappa)
        self._estimate = self._sample(self.model.point(not self.model.has_estimate, is_early))
        if self._calibration is None:
            return self._estimate
        corrected = self._estimate.corrected(*self._calibration)
        # The correction was found elsewhere. No step could remove its part across the constraints.
        return replace(corrected, gradient=self._tangent_part(corrected.gradient))

    def _tangent_part(self, gradient: Array) -> Array:
        pairs = self.model.pairs
        by_amplitudes, by_kappa = gradient.reshape(self._is_free.shape)
        frozen_part = np.vdot(by_kappa, pairs.matrix) * pairs.matrix
        return np.ravel([pairs.tangent_part(by_amplitudes), by_kappa - frozen_part])

    def refine(self) -> Sample:
        exact = self._sample(self.model.point(is_exact=True))
        self._calibration = exact, self._estimate
        return exact

    def modes(self) -> PairModes:
        if self._modes is None or not self._modes.serves(self.model.pairs):
            self._modes = PairModes(self._space, self._matrix, self.model.pairs)
        return self._modes

    def solution(self, weight: float) -> Solution:
        """Return the last point, without the penalty."""
        return Solution(
            energy=self.point.energy,
            parts=self.point.parts,
            position=self.model.position_of(self.model.kappa),
            fock_builds=self.model.fock_builds,
            weight=weight,
            pairs=self.model.pairs,
            frozen_slope=self.point.frozen_slope,
        )
