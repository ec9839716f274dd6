"""The search for the stationary point next to the reference orbitals."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.solver.holding import hold, hold_all_soft, release
from psi4_elda.solver.objective import Objective, Pair
from psi4_elda.solver.stepper import Strategy
from psi4_elda.solver.walk import Criteria, Step, Walk

# Whether a soft mode is climbed or descended hangs on its response, so a search that has lost its
# state starts again with none, then with more.
_RESPONSES = (0.0, 1.3)
_ATTEMPT_ITERATIONS, _LAST_ITERATIONS, _HELD_ROUNDS = 20, 20, 3


class StationarySearch(Walk):
    """Iterate over it for its steps. The last is converged, or the search has failed.

    The orbitals are always the reference times exp(kappa), for one kappa, so the result does not
    depend on the path. With `minimise`, the orbitals may go wherever the energy falls. With
    `may_hold`, the last resort is a point with a few rotations held at zero. Those in `held`
    are held from the start.
    """

    def __init__(
        self,
        objective: Objective,
        criteria: Criteria,
        *,
        minimise: bool = False,
        start: Array | None = None,
        may_hold: bool = False,
        held: tuple[Pair, ...] = (),
    ) -> None:
        self._start = np.zeros(len(objective.space.scale)) if start is None else start
        for direction in map(objective.space.direction, held):
            self._start = self._start * (direction == 0)
        super().__init__(objective, criteria, self._start)
        self._first, self._may_hold = Strategy(minimise=minimise, held=held), may_hold

    def __iter__(self) -> Iterator[Step]:
        first, start = self._first, self._start
        if self._may_hold and not (first.minimise or first.held):
            self.reserved = _LAST_ITERATIONS * (self.iterations_left >= 4 * _LAST_ITERATIONS)
        self.begin(first, start)
        step, _ = yield from self.relax()
        if step.converged or first.minimise:
            return
        relaxed = None if first.held else (yield from hold(self, step, start))
        if relaxed and relaxed.converged:
            return
        constrained = None
        if relaxed and self._may_hold and self.iterations_left > 0:
            relaxed = yield from self._converge_held()
            constrained = relaxed if relaxed.converged else None
            self.reserved *= not constrained
        if relaxed and self.iterations_left > 0 and (yield from release(self, relaxed)):
            return
        others = [replace(first, response=response) for response in _RESPONSES]
        others.insert(1, replace(first, reverse=step.position - start))
        for strategy in others:
            if self.iterations_left <= (_ATTEMPT_ITERATIONS if constrained else 0):
                break
            self.begin(strategy, start)
            step, _ = yield from self.relax()
            if step.converged:
                return
        if constrained:
            yield replace(constrained, iteration=self.iteration)
        elif self.reserved:
            self.reserved = 0
            yield from hold_all_soft(self, start)

    def _converge_held(self) -> Generator[Step, None, Step]:
        """The last resort is secured first, and not reported as converged until it is needed."""
        for _ in range(_HELD_ROUNDS):
            for step in self.relax(is_resumed=True):
                yield replace(step, stationary=False)
            if step.stationary or not step.identity.holds or self.iterations_left <= 0:
                break
        return step
