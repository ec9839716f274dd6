"""The search for the stationary point next to the reference orbitals."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.solver.budget import HOLDING, RETRY
from psi4_elda.solver.holding import Release, most_urgent, slides_into_partners, soft_rotations
from psi4_elda.solver.objective import Objective, Pair
from psi4_elda.solver.stepper import Strategy
from psi4_elda.solver.walk import Criteria, Step, Walk


class StationarySearch(Walk):
    """Seeks orbitals at which the energy is stationary, and yields each step when iterated over.

    The last step is converged, or the search has failed.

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
        if start is None:
            start = np.zeros(len(objective.space.scale))
        self._start = start * objective.space.free_rotations(held)
        self._first_strategy = Strategy(minimise=minimise, held=held)
        self._may_hold = may_hold
        self._constrained: Step | None = None  # the least constrained point so far
        super().__init__(objective, criteria, self._start)

    def __iter__(self) -> Iterator[Step]:
        """Yield the steps of up to three approaches, until one converges.

        First the rotations are free. Then the soft ones are held and released, beginning with any
        that slid into a partner. Then they are free again, with one mode reversed. If all fail, a
        point with rotations held comes last, if one was kept.
        """
        first, budget = self._first_strategy, self.budget
        can_hold = not (first.minimise or first.held)
        if can_hold:
            budget.keep(HOLDING)
        first_end, has_slid = yield from self._relax_freely(can_hold)
        may_repeat = not (first_end.converged or budget.is_spent)
        if may_repeat and self.objective.drop_poor_estimates():
            # The fault may lie with the estimates, and not with the state.
            first_end, has_slid = yield from self._relax_freely(can_hold)
        budget.free_kept()
        if (first_end.converged and not has_slid) or first.minimise:
            return

        if first_end.converged and (yield from self._undo_slide(first_end)):
            return

        if can_hold and (yield from self._hold_and_release()):
            return

        if first_end.converged:
            yield replace(first_end, iteration=budget.spent)
            return

        if budget.allows(RETRY if self._constrained else 0):
            # If it descended the mode along which it ran off, climb it now, and the reverse.
            self.begin(replace(first, reverse=first_end.position - self._start), self._start)
            step, _ = yield from self.relax()
            if step.converged:
                return
        if self._constrained:
            yield replace(self._constrained, iteration=budget.spent)

    def _relax_freely(self, can_hold: bool) -> Generator[Step, None, tuple[Step, bool]]:
        """Take the first approach. Return its last step, and whether that slid into a partner."""
        self.begin(self._first_strategy, self._start)
        for step in self.relax():
            # Such a point is kept back, in case the symmetric one can be found.
            has_slid = can_hold and bool(slides_into_partners(self, step))
            yield replace(step, stationary=False) if has_slid else step
        return step, has_slid

    def _undo_slide(self, slid: Step) -> Generator[Step, None, bool]:
        """Hold only the rotations into partners, then none. Return whether that converged."""
        pairs = slides_into_partners(self, slid)
        slides = tuple(pair for pair in pairs if self.space.direction(pair).any())
        if not slides or self.budget.is_spent:
            return False
        held = yield from self._converge_held(slides, self._start)
        if not held.identity.holds or self.budget.is_spent:
            return False
        return (yield from Release(self, held).run())

    def _hold_and_release(self) -> Generator[Step, None, bool]:
        """Hold all soft rotations, then only a few, then none. Return whether that converged."""
        if self.budget.is_spent:
            return False
        soft = soft_rotations(self, self._start)
        if not soft:
            return False
        all_held = yield from self._converge_held(tuple(soft), self._start)
        if not all_held.identity.holds or self.budget.is_spent:
            return False
        urgent = most_urgent(soft, all_held)
        few_held = all_held
        if len(urgent) < len(soft):
            few_held = yield from self._converge_held(urgent, all_held.position)
        if not few_held.identity.holds or self.budget.is_spent:
            return False
        return (yield from Release(self, few_held).run())

    def _converge_held(self, held: tuple[Pair, ...], start: Array) -> Generator[Step, None, Step]:
        """Converge with these rotations at zero, and return the last step.

        A constrained point is not yielded as stationary, because the caller would stop there, and
        a free point may yet be found. One with no slope along the held rotations is free already.
        """
        self.begin(Strategy(held=held), start * self.space.free_rotations(held))
        for step in self.relax():
            slope = max(abs(step.point.gradient[pair]) for pair in held)
            is_free = step.stationary and slope < self.criteria.gradient
            yield replace(step, held=()) if is_free else replace(step, stationary=False)
        if step.converged and self._may_hold:
            self._constrained = step
        return step
