"""The search for the stationary point next to the reference orbitals."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from psi4_elda.arrays import Array
from psi4_elda.solver.identity import Identity, check_identity
from psi4_elda.solver.objective import Objective, Point, RotationSpace
from psi4_elda.solver.stepper import Stepper, Strategy

# Whether a soft mode is climbed or descended hangs on its response, so a search that has lost its
# state starts again with none, then with more.
_RESPONSES = (0.6, 0.0, 1.3)
_PATIENCE = 10  # iterations in which the gradient must halve
_NEARLY_THERE = 1e-4
_LOST_WEIGHT = 0.25
# Estimates lead until the gradient is as small as their error. From an exact point on, that error
# is about this share of the gradient there.
_FIRST_EXACT, _ESTIMATE_ERROR = 5e-4, 0.01


@dataclass(frozen=True)
class Criteria:
    gradient: float  # on its largest element
    energy: float
    max_iterations: int


@dataclass(frozen=True)
class Step:
    iteration: int
    attempt: int
    position: Array
    rotation: Array
    point: Point
    energy_change: float
    largest_gradient: float
    gradient_norm: float
    identity: Identity
    stationary: bool

    @property
    def converged(self) -> bool:
        return self.stationary and self.identity.holds


def rotation_matrix(space: RotationSpace, position: Array) -> Array:
    kappa = space.to_matrix(position)
    rotation = np.zeros_like(kappa)
    for sector in space.sectors:
        block = np.ix_(sector, sector)
        rotation[block] = expm(kappa[block])
    return rotation


def _largest(gradient: Array, space: RotationSpace) -> float:
    return float(np.abs(gradient / space.scale).max(initial=0))


class StationarySearch:
    """Iterate over it for its steps. The last is converged, or the search has failed.

    The orbitals are always the reference times exp(kappa), for one kappa, so the result does not
    depend on the path. With `minimise`, the orbitals may go wherever the energy falls.
    """

    def __init__(
        self,
        objective: Objective,
        criteria: Criteria,
        *,
        minimise: bool = False,
        start: Array | None = None,
    ) -> None:
        self._objective, self._criteria, self._minimise = objective, criteria, minimise
        self._start = np.zeros(len(objective.space.scale)) if start is None else start
        self.position = self._start
        self._iteration = 0

    def __iter__(self) -> Iterator[Step]:
        strategies = [Strategy(response, self._minimise) for response in _RESPONSES]
        if self._minimise:
            del strategies[1:]
        ends: list[Array] = []
        while len(ends) < len(strategies) and self._iteration < self._criteria.max_iterations:
            self.position = self._start
            for step in self._attempt(strategies[len(ends)], len(ends) + 1):
                yield step
            if step.converged:
                return
            ends.append(step.position)
            if len(ends) == 2:
                strategies.insert(2, replace(strategies[0], reverse=step.position - self._start))

    def _attempt(self, strategy: Strategy, attempt: int) -> Iterator[Step]:
        space, stepper = self._objective.space, Stepper(self._objective, strategy)
        energy, record, record_iteration = None, np.inf, self._iteration
        trusted = max(_FIRST_EXACT, self._criteria.gradient)
        while self._iteration < self._criteria.max_iterations:
            self._iteration += 1
            position = self.position
            rotation = rotation_matrix(space, position)
            point = self._objective.estimate(rotation)
            gradient = space.to_vector(point.gradient)
            change = 0.0 if energy is None else point.energy - energy
            if not point.is_exact and _largest(gradient, space) < trusted:
                point, estimated = self._objective.refine(), gradient
                gradient = space.to_vector(point.gradient)
                stepper.correct(gradient - estimated)
                trusted = max(_ESTIMATE_ERROR * _largest(gradient, space), self._criteria.gradient)
            energy, largest = point.energy, _largest(gradient, space)
            norm = float(np.linalg.norm(gradient / space.scale))
            stationary = (
                point.is_exact
                and largest < self._criteria.gradient
                and abs(change) < self._criteria.energy
            )
            identity = Identity(1.0) if self._minimise else check_identity(space, rotation)
            yield Step(
                *(self._iteration, attempt, position, rotation, point),
                *(change, largest, norm, identity, stationary),
            )
            # This close to the point, a new start would only come back to it.
            if norm < max(record / 2, _NEARLY_THERE):
                record, record_iteration = norm, self._iteration
            stalled = self._iteration - record_iteration > _PATIENCE and not self._minimise
            if stationary or stalled or identity.weight < _LOST_WEIGHT or not len(gradient):
                return
            self.position = self.position + stepper.step(position, gradient)
