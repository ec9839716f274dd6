"""Lower bounds on a promotion's energy, which cost no Fock build."""

from __future__ import annotations

from functools import cache
from itertools import product

import numpy as np

from psi4_elda.arrays import Array, diagonal_elements
from psi4_elda.session.session import Session
from psi4_elda.session.solution import Solution
from psi4_elda.spectrum.candidates import orbital_gap, promotions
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
_EXHAUSTIVE_WIDENING = 1.5  # of the margins


class Screen:
    """Bounds each candidate of a search from below, by a wider margin if it `is_exhaustive`."""

    def __init__(self, session: Session, is_exhaustive: bool = False) -> None:
        self.session = session
        self._widening = _EXHAUSTIVE_WIDENING if is_exhaustive else 1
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
                return solution.energy - self.estimate(first) - self._widening * _CORE_MARGIN
        return session.ground_energy - self._widening * margin(session, multiplicity)


def margin(session: Session, multiplicity: int) -> float:
    """Return how far a state may lie below its orbital gap or its plain estimate."""
    if session.orbitals.open_count:
        return _WIDE_MARGIN
    if session.theory.is_elda:
        return _NARROW_MARGIN if multiplicity == 1 else _MEDIUM_MARGIN
    return _MEDIUM_MARGIN if multiplicity == 1 else _WIDE_MARGIN
