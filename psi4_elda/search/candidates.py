"""Excitations of a closed shell, in order of an estimate of their energy."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product

import numpy as np

from psi4_elda.arrays import Array, diagonal_elements
from psi4_elda.solving.session import Session
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.orbitals import Orbitals
from psi4_elda.units import HARTREE_IN_EV

# The estimate is the orbital gap plus this share of the K term and of the Coulomb self-energy of
# the density change. Relaxation and exchange cancel most of both.
_SHARE = 0.2
# By multiplicity: no state lies this far below its estimate. scripts/robustness measures it.
MARGINS = {1: 1.3 / HARTREE_IN_EV, 3: 1.9 / HARTREE_IN_EV}


def _by_gap(
    orbitals: Orbitals, multiplicity: int, moved: int
) -> Iterator[tuple[float, Configuration]]:
    """Every promotion of `moved` electrons from one orbital, smallest orbital gap first."""
    energies, filled = orbitals.energies, orbitals.occupied_count
    queue: list[tuple[float, int, tuple[int, ...]]] = []
    seen = set()

    def offer(hole: int, particles: tuple[int, ...]) -> None:
        if hole >= 0 and particles[-1] < len(orbitals) and (hole, particles) not in seen:
            seen.add((hole, particles))
            gap = energies[list(particles)].sum() - moved * energies[hole]
            heapq.heappush(queue, (gap, hole, particles))

    offer(filled - 1, (filled,) * moved)
    while queue:
        gap, hole, particles = heapq.heappop(queue)
        if multiplicity == 1 or len(set(particles)) == moved:
            yield gap, Configuration(multiplicity, (hole,) * moved, particles)
        offer(hole - 1, particles)
        for k in range(moved):
            offer(hole, tuple(sorted((*particles[:k], particles[k] + 1, *particles[k + 1 :]))))


class Estimator:
    def __init__(self, session: Session) -> None:
        self._orbitals = session.orbitals
        vectors = session.orbitals.coefficients

        @cache
        def integrals(p: int) -> list[Array]:
            """(pp|qq) and (pq|pq) for every q."""
            return [diagonal_elements(matrix, vectors) for matrix in session.operators(p)]

        self._integrals = integrals

    def correction(self, configuration: Configuration) -> float:
        """What the estimate adds to the orbital gap. Never negative."""
        change = configuration.occupations(self._orbitals) - self._orbitals.occupations
        moved = np.flatnonzero(change).tolist()
        coulomb = sum(
            change[p] * change[q] * self._integrals(p)[0][q] for p, q in product(moved, moved)
        )
        terms = configuration.k_terms(self._orbitals)
        return _SHARE * (coulomb / 2 + sum(c * self._integrals(p)[1][q] for p, q, c in terms))

    def ranked(
        self, multiplicity: int, moved: Sequence[int], irrep: int | None
    ) -> Iterator[tuple[float, Configuration | None]]:
        """Rising estimates. One with no configuration only bounds those still to come."""
        waiting: list[tuple[float, Configuration]] = []
        streams = (_by_gap(self._orbitals, multiplicity, count) for count in moved)
        for gap, configuration in heapq.merge(*streams):
            while waiting and waiting[0][0] <= gap:
                yield heapq.heappop(waiting)
            yield gap, None
            if irrep is None or configuration.irrep(self._orbitals) == irrep:
                heapq.heappush(waiting, (gap + self.correction(configuration), configuration))
        yield from sorted(waiting)
