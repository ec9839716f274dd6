"""The promotions that a search may list, in order of their orbital gaps."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.orbitals import Orbitals
from psi4_elda.states.routes import Route, is_allowed_double, promotion_routes


def orbital_gap(promotion: Configuration, orbitals: Orbitals) -> float:
    """Return the energy of the particles' orbitals, less that of the holes'."""
    filled = orbitals.energies[list(promotion.particles)].sum()
    emptied = orbitals.energies[list(promotion.holes)].sum()
    return float(filled - emptied)


def _by_gap(
    energies: Array, holes: Sequence[int], particles: Sequence[int], moved: int
) -> Iterator[tuple[float, tuple[int, ...], tuple[int, ...]]]:
    """Yield the gap, holes and particles of every way to move `moved` electrons, by gap.

    Each hole and each particle has a ladder of orbitals that starts at the frontier. The next
    larger gap is always one rung further, on one ladder, from a choice already yielded.
    """
    ladders = [sorted(holes, reverse=True)] * moved + [sorted(particles)] * moved
    queue: list[tuple[float, tuple[int, ...]]] = []
    seen = set()

    def holes_and_particles(rungs: Sequence[int]) -> tuple[list[int], list[int]]:
        chosen = [ladder[rung] for ladder, rung in zip(ladders, rungs, strict=True)]
        return sorted(chosen[:moved]), sorted(chosen[moved:])

    def offer(rungs: Sequence[int]) -> None:
        """Queue this choice of rungs, unless it runs off a ladder or has been queued before."""
        key = (*sorted(rungs[:moved]), *sorted(rungs[moved:]))
        exists = all(rung < len(ladder) for rung, ladder in zip(key, ladders, strict=True))
        if exists and key not in seen:
            seen.add(key)
            start, end = holes_and_particles(key)
            heapq.heappush(queue, (energies[end].sum() - energies[start].sum(), key))

    offer([0] * len(ladders))
    while queue:
        gap, rungs = heapq.heappop(queue)
        start, end = holes_and_particles(rungs)
        yield gap, tuple(start), tuple(end)
        for ladder in range(len(ladders)):
            offer([*rungs[:ladder], rungs[ladder] + 1, *rungs[ladder + 1 :]])


def promotions(
    orbitals: Orbitals, multiplicity: int, moved: int
) -> Iterator[tuple[float, Configuration]]:
    """Yield the orbital gap and configuration of each promotion of this spin, smallest gap first.

    `moved` is the number of electrons, 1 or 2. If a core orbital has been localised, it is the only
    hole.
    """
    closed, single, empty = (np.flatnonzero(orbitals.occupations == k).tolist() for k in (2, 1, 0))
    routes = promotion_routes(closed, single, empty, multiplicity)
    if orbitals.local_core:
        routes = [Route([orbitals.local_core[0]], end) for start, end in routes if start is closed]
    streams = (_by_gap(orbitals.energies, *route, moved) for route in routes)
    sets = orbitals.degenerate_sets
    for gap, holes, particles in heapq.merge(*streams):
        if moved == 1:
            # Within an open shell's degenerate set, it is only the ground state turned round.
            is_allowed = not (single and sets[holes[0]] == sets[particles[0]])
        else:
            is_allowed = is_allowed_double(holes, particles, multiplicity)
        if is_allowed:
            yield gap, Configuration(multiplicity, holes, particles)
