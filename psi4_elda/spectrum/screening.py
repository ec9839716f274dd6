"""Lower bounds on a candidate's energy, from ones that cost nothing to ones that cost builds."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np

from psi4_elda.arrays import Array, diagonal_elements
from psi4_elda.session.session import Session
from psi4_elda.session.solution import Solution
from psi4_elda.spectrum.candidates import orbital_gap, promotions
from psi4_elda.spectrum.refining import Refiner
from psi4_elda.states.configuration import Configuration
from psi4_elda.units import ELECTRONVOLT

# The plain estimate is the orbital gap plus this share of the K term and of the Coulomb
# self-energy of the density change. Relaxation and exchange cancel most of both.
_SHARE = 0.2
# No state lies this far below its plain estimate. scripts/robustness measures it.
_NARROW_MARGIN = 1.3 * ELECTRONVOLT
_MEDIUM_MARGIN = 1.9 * ELECTRONVOLT
_WIDE_MARGIN = 3.0 * ELECTRONVOLT
_CORE_MARGIN = 4.0 * ELECTRONVOLT  # once the first hole's distance from its estimate is known

SAFETY = 3  # no error is taken to be more than this many times its likely size
# A promotion that is set free falls by less than this share of its pull, and this much more.
_FALL_PER_PULL = 0.5
_LEAST_FALL = 0.02 * ELECTRONVOLT
_SHARP_ENOUGH = 0.02 * ELECTRONVOLT  # a smaller error would seldom spare a candidate its solve


class Screen:
    """Bounds the total energy of each candidate of a search from below.

    `better_bound` may give a tighter bound than the plain estimate does, or None. A screen that
    `is_exhaustive` uses the plain estimate alone.
    """

    def __init__(
        self,
        refiner: Refiner,
        better_bound: Callable[[Configuration], float | None],
        is_exhaustive: bool,
    ) -> None:
        self.session = refiner.session
        self._refiner = refiner
        self._better_bound = better_bound
        self._is_exhaustive = is_exhaustive
        self._integrals = cache(self._orbital_integrals)

    def _orbital_integrals(self, p: int) -> list[Array]:
        """Return (pp|qq) and (pq|pq), for every q."""
        vectors = self.session.orbitals.coefficients
        return [diagonal_elements(matrix, vectors) for matrix in self.session.operators(p)]

    def estimate(self, candidate: Configuration) -> float:
        """Estimate the excitation energy from the ground state's orbitals: the "plain estimate".

        It is the orbital gap, plus a share of the K term and of the Coulomb self-energy of the
        change in density, less what a solvent gains. It is never below the gap.
        """
        orbitals = self.session.orbitals
        change = candidate.occupations(orbitals) - orbitals.occupations
        moved = np.flatnonzero(change).tolist()
        self_energy = 0.0
        for p, q in product(moved, moved):
            coulomb, _ = self._integrals(p)
            self_energy += change[p] * change[q] * coulomb[q] / 2
        k_term = 0.0
        for p, q, coefficient in candidate.k_terms(orbitals):
            _, exchange = self._integrals(p)
            k_term += coefficient * exchange[q]
        (solvent_gain,) = self.session.solvent_gains([candidate])
        above_gap = _SHARE * (self_energy + k_term) - solvent_gain
        return orbital_gap(candidate, orbitals) + max(above_gap, 0)

    def floor(self, multiplicity: int) -> float:
        """Return the total energy that, plus a candidate's gap or estimate, bounds it from below.

        It is the ground state's less a margin. For core holes it takes a solve of the first one.
        """
        session = self.session
        if session.orbitals.local_core:
            # A core hole lies tens of eV above its estimate, each of them by much the same.
            _, first = next(promotions(session.orbitals, multiplicity, 1), (None, None))
            if first and isinstance(solution := session.solve(first), Solution):
                return solution.energy - self.estimate(first) - _CORE_MARGIN
        return session.ground_energy - margin(session, multiplicity)

    def first_bound(self, candidate: Configuration) -> float:
        """Return a lower bound on the candidate's total energy, without relaxing it."""
        better = None if self._is_exhaustive else self._better_bound(candidate)
        if better is not None:
            return better
        return self.floor(candidate.multiplicity) + self.estimate(candidate)

    def next_bound(self, candidate: Configuration) -> float | None:
        """Spend a build on a tighter bound. Return None if only solving it can tell more."""
        refiner = self._refiner
        # A core hole relaxes too far for the first builds to say much.
        if self._is_exhaustive or self.session.orbitals.local_core:
            return None
        latest = refiner.latest(candidate)
        if refiner.is_finished(candidate) or (latest and latest.error < _SHARP_ENOUGH):
            return None
        refiner.advance([candidate])
        return self.refined_bound(candidate)

    def hand_over(self, candidate: Configuration) -> None:
        """Let the candidate's solve start from where its bounds have left it."""
        position = self._refiner.position(candidate)
        if position is not None and self.refined_bound(candidate) is not None:
            self.session.head_starts[candidate] = position

    def refined_bound(self, candidate: Configuration) -> float | None:
        """Return the lower bound that the candidate's builds so far give, if they give one."""
        latest = self._refiner.latest(candidate)
        if latest is None or self._is_exhaustive or self._refiner.has_failed(candidate):
            return None
        # The builds restrain its soft rotations. Solved freely, it may lie this much lower.
        fall = _FALL_PER_PULL * latest.pull + _LEAST_FALL
        return latest.energy - SAFETY * latest.error - fall


def margin(session: Session, multiplicity: int) -> float:
    """Return how far a state may lie below its orbital gap or its plain estimate."""
    if session.orbitals.open_count:
        return _WIDE_MARGIN
    if session.theory.is_elda:
        return _NARROW_MARGIN if multiplicity == 1 else _MEDIUM_MARGIN
    return _MEDIUM_MARGIN if multiplicity == 1 else _WIDE_MARGIN
