"""The steps of one search: where it stands, and a run of steps towards a stationary point."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.solver.identity import Identity, check_identity
from psi4_elda.solver.objective import Objective, Pair, Point, rotation_matrix
from psi4_elda.solver.stepper import Stepper, Strategy

_PATIENCE = 10  # iterations in which the gradient must halve
_NEARLY_THERE = 1e-4
_LOST_WEIGHT = 0.3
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
    largest_gradient: float  # this and the norm leave out the held rotations
    gradient_norm: float
    identity: Identity
    stationary: bool
    held: tuple[Pair, ...] = ()  # if any, it is stationary only under that constraint

    @property
    def converged(self) -> bool:
        return self.stationary and self.identity.holds


class Walk:
    def __init__(self, objective: Objective, criteria: Criteria, start: Array) -> None:
        self.objective, self.space, self.criteria = objective, objective.space, criteria
        self.position = start
        self.iteration = self.attempt = 0
        self.reserved = 0  # iterations kept for a later attempt

    @property
    def iterations_left(self) -> int:
        return self.criteria.max_iterations - self.reserved - self.iteration

    def begin(self, strategy: Strategy, start: Array) -> None:
        self.attempt += 1
        self.position, self.strategy = start, strategy
        self._stepper = Stepper(self.objective, strategy)
        self._trusted = max(_FIRST_EXACT, self.criteria.gradient)
        self._last: tuple[float, Array] | None = None
        self._is_free = self._stepper.is_free
        self.trail: list[Array] = []

    def _largest(self, gradient: Array) -> float:
        return float(np.abs(gradient / self.space.scale).max(initial=0))

    def _look(self, has_jumped: bool, counts_held: bool) -> tuple[Step, Array]:
        space, criteria = self.space, self.criteria
        self.iteration += 1
        self.trail.append(self.position)
        counted = self._is_free | counts_held
        rotation = rotation_matrix(space, self.position)
        point = self.objective.estimate(rotation, is_early=self._trusted >= _FIRST_EXACT)
        gradient = space.to_vector(point.gradient)
        change = point.energy - self._last[0] if self._last else 0.0
        if has_jumped and self._last:
            self._stepper.moved_held(gradient - self._last[1])
        if not point.is_exact and self._largest(gradient * counted) < self._trusted:
            point, estimated = self.objective.refine(), gradient
            gradient = space.to_vector(point.gradient)
            self._stepper.correct(gradient - estimated)
            self._trusted = max(
                _ESTIMATE_ERROR * self._largest(gradient * counted), criteria.gradient
            )
        self._last = point.energy, gradient
        largest = self._largest(gradient * counted)
        step = Step(
            *(self.iteration, self.attempt, self.position, rotation, point, change, largest),
            float(np.linalg.norm(gradient * counted / space.scale)),
            Identity(1.0) if self.strategy.minimise else check_identity(space, rotation),
            point.is_exact and largest < criteria.gradient and abs(change) < criteria.energy,
            () if counts_held else self.strategy.held,
        )
        return step, gradient

    def relax(
        self,
        enough: float = 0.0,
        *,
        has_jumped: bool = False,
        is_resumed: bool = False,
        counts_held: bool = False,
        least_weight: float = _LOST_WEIGHT,
    ) -> Generator[Step, None, tuple[Step, bool]]:
        """Returns the last step, and whether the free gradient there fell below `enough`.

        `has_jumped`: only held rotations have moved since the last step. `is_resumed`: nothing has.
        """
        record, least, record_iteration = np.inf, np.inf, self.iteration
        if is_resumed and self._last:
            self.position = self.position + self._stepper.step(self.position, self._last[1])
        while True:
            step, gradient = self._look(has_jumped, counts_held)
            has_jumped = False
            yield step
            # This close to the point, a new start would only come back to it.
            if step.gradient_norm < max(record / 2, _NEARLY_THERE):
                record, record_iteration = step.gradient_norm, self.iteration
            waited, least = self.iteration - record_iteration, min(least, step.gradient_norm)
            # While each step is the best so far, it is given longer.
            patience = _PATIENCE * (2 if step.gradient_norm == least else 1)
            stalled = waited > patience and not self.strategy.minimise
            is_lost = step.identity.weight < least_weight
            is_enough = not is_lost and self._largest(gradient * self._is_free) < enough
            if (
                step.stationary
                or is_enough
                or stalled
                or is_lost
                or self.iterations_left <= 0
                or not self._is_free.any()
            ):
                return step, is_enough
            self.position = self.position + self._stepper.step(step.position, gradient)
