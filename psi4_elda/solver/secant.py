"""Quasi-Newton steps on any smooth surface: down to a minimum, or to the nearest stationary point.

Positions and gradients are plain vectors. The surface itself keeps a step within its constraints.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.solver.first_step import limited
from psi4_elda.solver.stepper import best_combination
from psi4_elda.solver.walk import Criteria, Precision

_HISTORY = 16  # earlier points: it bounds the cost of a step
# The approximate Hessian lacks the other electrons' response, so a step on it alone overshoots.
_FIRST_SHARE = 0.6
_LATER_SHARE = 0.8  # of a step from the best mix of earlier points
_NOISE = 1e-4  # hartree: an estimate may rise by so much though the true value falls


@dataclass(frozen=True)
class Sample:
    """A value and its gradient, at one position."""

    position: Array
    value: float
    gradient: Array
    is_exact: bool

    def corrected(self, exact: Sample, estimate: Sample) -> Sample:
        """Add what an `estimate` nearby has lacked of the `exact` sample at its position."""
        error = exact.gradient - estimate.gradient
        shift = exact.value - estimate.value + float(error @ (self.position - exact.position))
        return replace(self, value=self.value + shift, gradient=self.gradient + error)


class Modes(Protocol):
    """An approximate Hessian, as coordinates in which each curvature is 1 or -1."""

    signs: Array

    def to_modes(self, gradient: Array) -> Array: ...

    def from_modes(self, step: Array) -> Array:
        """The transpose of `to_modes`."""


class Landscape(Protocol):
    """A function with cheap estimates, on a curved set of positions."""

    def estimate(self, position: Array, is_early: bool) -> Sample:
        """The function or something close to it. An early estimate needs only single precision."""

    def refine(self) -> Sample:
        """The last estimate, made exact."""

    def moved(self, position: Array, step: Array) -> Array:
        """The allowed position nearest to the sum of the two."""

    def modes(self) -> Modes:
        """The approximate Hessian at the last position."""


@dataclass(frozen=True)
class Iteration:
    """What one iteration found."""

    number: int
    sample: Sample
    change: float  # of the value
    largest_gradient: float
    is_stationary: bool


def descending_step(modes: Modes, history: list[Sample]) -> Array:
    """Return the step of L-BFGS from the last sample, which leads down along every mode."""

    def inverse(gradient: Array) -> Array:
        return modes.from_modes(modes.to_modes(gradient))

    secants = []
    share = _FIRST_SHARE
    for before, after in pairwise(history):
        move, change = after.position - before.position, after.gradient - before.gradient
        curving = float(move @ change)
        if curving > 0:
            secants.append((move, change, curving))
            ratio = curving / float(change @ inverse(change))
            share = float(np.clip(ratio, _FIRST_SHARE, 1 / _FIRST_SHARE))
    step = -history[-1].gradient
    amounts = []
    for move, change, curving in reversed(secants):
        amounts.append(move @ step / curving)
        step = step - amounts[-1] * change
    step = share * inverse(step)
    for (move, change, curving), amount in zip(secants, reversed(amounts), strict=True):
        step = step + (amount - change @ step / curving) * move
    return step


def nearest_step(modes: Modes, history: list[Sample]) -> Array:
    """Return Anderson's step from the last sample, which seeks any zero of the gradient."""
    *earlier, here = history
    residual = modes.to_modes(here.gradient)
    if not earlier:
        return -_FIRST_SHARE * modes.from_modes(modes.signs * residual)
    moves = np.array([sample.position - here.position for sample in earlier])
    changes = np.array([modes.to_modes(sample.gradient) - residual for sample in earlier])
    weights = best_combination(residual, changes, moves, metric=np.ones_like(residual))
    left = residual + weights @ changes
    return weights @ moves - _LATER_SHARE * modes.from_modes(modes.signs * left)


def iterate(
    landscape: Landscape, start: Array, criteria: Criteria, *, minimise: bool
) -> Iterator[Iteration]:
    """Yield iterations until one is stationary, or the criteria's number has been spent."""
    precision = Precision(criteria.gradient)
    history: deque[Sample] = deque(maxlen=_HISTORY)
    position = start
    for number in range(1, criteria.max_iterations + 1):
        sample = landscape.estimate(position, precision.is_early)
        change = sample.value - history[-1].value if history else 0.0
        if not sample.is_exact and precision.needs_exact(_largest(sample)):
            estimate, sample = sample, landscape.refine()
            precision.record_exact(_largest(sample))
            history = deque((old.corrected(sample, estimate) for old in history), _HISTORY)
        largest = _largest(sample)
        meets_criteria = largest < criteria.gradient and abs(change) < criteria.energy
        is_stationary = sample.is_exact and meets_criteria
        yield Iteration(number, sample, change, largest, is_stationary)
        if is_stationary:
            return
        history.append(sample)
        if minimise and change > _NOISE:
            # Go on from the lower point. The higher one still tells of the curvature.
            history[-1], history[-2] = history[-2], history[-1]
        step = (descending_step if minimise else nearest_step)(landscape.modes(), list(history))
        position = landscape.moved(history[-1].position, limited(step))


def _largest(sample: Sample) -> float:
    return float(np.abs(sample.gradient).max(initial=0))
