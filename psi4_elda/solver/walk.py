"""The steps of one search: where it stands, and a run of steps towards a stationary point."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.solver.budget import Budget
from psi4_elda.solver.identity import Identity, check_identity
from psi4_elda.solver.objective import Objective, Pair, Point, rotation_matrix
from psi4_elda.solver.stepper import Stepper, Strategy

_PATIENCE = 10  # iterations in which the gradient must halve, or the attempt has stalled
_NEARLY_THERE = 1e-4  # hartree per radian: from here, a new start would only come back to the point
_LOST_WEIGHT = 0.3  # an orbital that keeps a smaller share of itself has become another one
# Estimates lead until the gradient is as small as their error.
_FIRST_ESTIMATE_ERROR = 5e-4  # hartree per radian, before any exact point
_ESTIMATE_ERROR_SHARE = 0.01  # of the gradient at the last exact point
_SKETCH_ERROR = 1e-4  # hartree per radian: a smaller gradient needs double precision
# If their error is below this many thresholds, estimates go on to half the threshold. One exact
# point then usually ends the search.
_WITHIN_REACH = 3


@dataclass(frozen=True)
class Criteria:
    """When a search has converged, and when it must give up."""

    gradient: float  # on its largest element
    energy: float
    max_iterations: int


@dataclass(frozen=True)
class Step:
    """What one iteration found."""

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


class Progress:
    """Watches the norm of the gradient over a run of steps, for a stall."""

    def __init__(self, patience: int = _PATIENCE) -> None:
        self._patience = patience
        self._norm_to_halve = self._least_norm = np.inf
        self._waited = 0
        self.has_stalled = False

    def record(self, norm: float) -> None:
        """Note one step's gradient norm. The run has stalled if that takes too long to halve."""
        self._waited += 1
        if norm < max(self._norm_to_halve / 2, _NEARLY_THERE):
            self._norm_to_halve = norm
            self._waited = 0
        self._least_norm = min(self._least_norm, norm)
        # While each step is the best so far, it is given longer.
        patience = 2 * self._patience if norm == self._least_norm else self._patience
        self.has_stalled = self._waited > patience


class Precision:
    """Says when an estimate must be made exact, on the way to a gradient below `threshold`.

    Its methods take a gradient's largest element.
    """

    def __init__(self, threshold: float) -> None:
        self._threshold = threshold
        self._exact_below = max(_FIRST_ESTIMATE_ERROR, threshold)

    @property
    def is_early(self) -> bool:
        """Whether single precision will still do."""
        return self._exact_below >= _SKETCH_ERROR

    def needs_exact(self, estimated: float) -> bool:
        """Say whether an estimated gradient has become as small as its error."""
        return estimated < self._exact_below

    def record_exact(self, exact: float) -> None:
        """Set how small the gradient must be for the next exact point."""
        self._exact_below = max(_ESTIMATE_ERROR_SHARE * exact, self._threshold)

    def trust(self, first: float) -> None:
        """Put the first exact point off, since the estimates start with next to no error."""
        error = _ESTIMATE_ERROR_SHARE * first
        is_within_reach = error < _WITHIN_REACH * self._threshold
        self._exact_below = self._threshold / 2 if is_within_reach else error


class Walk:
    """A position among the rotations. `begin` starts an attempt, and `relax` takes its steps."""

    def __init__(self, objective: Objective, criteria: Criteria, start: Array) -> None:
        self.objective = objective
        self.space = objective.space
        self.idle = objective.idle_rotations()
        self._is_live = self.space.free_rotations(self.idle)
        self.criteria = criteria
        self.budget = Budget(limit=criteria.max_iterations)
        self.position = start
        self.attempt = 0

    def begin(self, strategy: Strategy, start: Array) -> None:
        """Start a new attempt, with no memory of the earlier ones."""
        self.attempt += 1
        self.position = start * self._is_live
        self.strategy = strategy
        unturned = strategy.held + self.idle
        self._stepper = Stepper(self.objective, replace(strategy, held=unturned))
        self._is_free = self.space.free_rotations(unturned)
        self._precision = Precision(self.criteria.gradient)
        self._last_point: Point | None = None

    def relax(
        self,
        enough: float = 0.0,
        *,
        has_jumped: bool = False,
        counts_held: bool = False,
    ) -> Generator[Step, None, tuple[Step, bool]]:
        """Yield steps until they are stationary, stall, lose the state or spend the budget.

        They also end once the free gradient is below `enough`. Returns the last step, and whether
        that was so there.

        `has_jumped`: only held rotations have moved since the last step.
        `counts_held`: a step is stationary only if it is so along the held rotations too.
        """
        progress = Progress()
        while True:
            step = self._look(has_jumped, counts_held)
            has_jumped = False
            yield step

            gradient = self.space.to_vector(step.point.gradient)
            progress.record(step.gradient_norm)
            has_stalled = progress.has_stalled and not self.strategy.minimise
            is_lost = step.identity.weight < _LOST_WEIGHT
            is_enough = not is_lost and self._largest(gradient * self._is_free) < enough
            cannot_move = self.budget.is_spent or not self._is_free.any()
            if step.stationary or is_enough or has_stalled or is_lost or cannot_move:
                return step, is_enough
            self._move(step.position, gradient)

    def _move(self, evaluated_at: Array, gradient: Array) -> None:
        """Take the stepper's next step, given the gradient at the position `evaluated_at`."""
        step = self._stepper.step(evaluated_at, gradient * self._is_live)
        self.position = self.position + step * self._is_live

    def _largest(self, gradient: Array) -> float:
        """Return a gradient's largest element, with an ensemble's small weights divided out."""
        return float(np.abs(gradient / self.space.scale).max(initial=0))

    def _look(self, has_jumped: bool, counts_held: bool) -> Step:
        """Spend one iteration on the energy and gradient at the present position.

        The two flags are those of `relax`.
        """
        space, criteria = self.space, self.criteria
        self.budget.spent += 1
        held = () if counts_held else self.strategy.held
        is_counted = self._is_live if counts_held else self._is_free

        rotation = rotation_matrix(space, self.position)
        estimate = self.objective.estimate(rotation, is_early=self._precision.is_early)
        if self.objective.is_calibrated and self.budget.spent == 1:
            self._precision.trust(self._largest(space.to_vector(estimate.gradient) * is_counted))
        energy_change = 0.0
        if self._last_point:
            energy_change = estimate.energy - self._last_point.energy
            if has_jumped:
                jump = estimate.gradient - self._last_point.gradient
                self._stepper.moved_held(space.to_vector(jump))
        point = self._last_point = self._refined_if_close(estimate, is_counted)

        gradient = space.to_vector(point.gradient) * is_counted
        largest = self._largest(gradient)
        meets_criteria = largest < criteria.gradient and abs(energy_change) < criteria.energy
        if self.strategy.minimise:
            identity = Identity(weight=1.0)
        else:
            identity = check_identity(space, rotation)
        return Step(
            iteration=self.budget.spent,
            attempt=self.attempt,
            position=self.position,
            rotation=rotation,
            point=point,
            energy_change=energy_change,
            largest_gradient=largest,
            gradient_norm=float(np.linalg.norm(gradient / space.scale)),
            identity=identity,
            stationary=point.is_exact and meets_criteria,
            held=held,
        )

    def _refined_if_close(self, estimate: Point, is_counted: Array) -> Point:
        """Return the estimate, or the exact point once its gradient is as small as its error.

        `is_counted` masks the rotations whose gradient decides that. An exact point also corrects
        the stepper's history, and sets how small the gradient must be for the next.
        """
        estimated = self.space.to_vector(estimate.gradient)
        is_close = self._precision.needs_exact(self._largest(estimated * is_counted))
        if estimate.is_exact or not is_close:
            return estimate
        point = self.objective.refine()
        exact = self.space.to_vector(point.gradient)
        self._stepper.correct(exact - estimated)
        self._precision.record_exact(self._largest(exact * is_counted))
        return point
