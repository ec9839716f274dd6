"""The lowest promotions of a kind, none skipped."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Sequence

import numpy as np

from psi4_elda.session.solution import Failure, Solution, rank_energy
from psi4_elda.spectrum.candidates import promotions
from psi4_elda.spectrum.screening import Screen
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.levels import SAME_LEVEL

Outcomes = dict[Configuration, Solution | Failure]


def by_energy(found: Outcomes) -> dict[Configuration, float]:
    """Return each configuration with the energy of its level, lowest first.

    Degenerate ones all get their lowest energy and a fixed order, which rounding cannot change.
    """
    levels = {}
    level = -np.inf
    for configuration in sorted(found, key=lambda candidate: rank_energy(found[candidate])):
        energy = rank_energy(found[configuration])
        if energy > level + SAME_LEVEL:
            level = energy
        levels[configuration] = level

    def place(configuration: Configuration) -> tuple:
        highest_holes_first = [-hole for hole in configuration.holes]
        within_level = configuration.multiplicity, highest_holes_first, configuration.particles
        return levels[configuration], within_level

    return {configuration: levels[configuration] for configuration in sorted(levels, key=place)}


class _Queue:
    """The candidates of a search, by a lower bound on each one's energy.

    They are drawn in order of their orbital gaps, so most are never looked at.
    """

    def __init__(
        self,
        screen: Screen,
        multiplicity: int,
        moved: Sequence[int],
        is_wanted: Callable[[Configuration], bool],
    ) -> None:
        self._screen = screen
        self._is_wanted = is_wanted
        self._floor = screen.floor(multiplicity)
        streams = (promotions(screen.session.orbitals, multiplicity, count) for count in moved)
        self._stream = heapq.merge(*streams)
        self._unseen = next(self._stream, None)  # the next by gap, which bounds all after it
        self._seen: list[tuple[float, Configuration]] = []

    def next_below(self, ceiling: float) -> Configuration | None:
        """Return the next candidate to solve, or None if all lie above a total energy."""
        while True:
            seen_bound = self._seen[0][0] if self._seen else np.inf
            unseen_bound = self._floor + self._unseen[0] if self._unseen else np.inf
            if min(seen_bound, unseen_bound) >= ceiling:
                return None
            if seen_bound < unseen_bound:
                _, candidate = heapq.heappop(self._seen)
                return candidate
            self._admit()

    def _admit(self) -> None:
        """Draw the next candidate by gap, and queue it with a bound of its own if it is wanted."""
        assert self._unseen
        _, candidate = self._unseen
        self._unseen = next(self._stream, None)
        if self._is_wanted(candidate):
            bound = self._floor + self._screen.estimate(candidate)
            heapq.heappush(self._seen, (bound, candidate))


def lowest_states(
    screen: Screen,
    count: int,
    multiplicity: int,
    moved: Sequence[int],
    is_wanted: Callable[[Configuration], bool] = lambda _: True,
    ceiling: float = np.inf,
) -> tuple[Outcomes, list[Configuration]]:
    """Solve the `count` lowest promotions of one spin that `is_wanted` accepts.

    `moved` lists how many electrons they may move, such as (1, 2). Candidates that are sure to lie
    above the total energy `ceiling` are left out. Returns the outcomes, lowest first, and the
    failed candidates that probably lie higher but might not.

    A state that fails keeps its place, so that no higher one is passed off as it.
    Two configurations cannot end as one state: each must stay mostly its own orbitals.
    """
    session = screen.session
    queue = _Queue(screen, multiplicity, moved, is_wanted)
    found: Outcomes = {}
    if ceiling == np.inf:
        # Until so many are found, none can be given up, so they may be solved side by side.
        first = [candidate for _ in range(count) if (candidate := queue.next_below(ceiling))]
        session.solve_ahead(first)
        found = {candidate: session.finish(candidate) for candidate in first}
    while True:
        energies = sorted(map(rank_energy, found.values()))
        if len(energies) >= count:
            ceiling = min(ceiling, energies[count - 1])
        candidate = queue.next_below(ceiling)
        if candidate is None:
            break
        outcome = session.solve(candidate, ceiling=ceiling)
        if isinstance(outcome, Solution | Failure):
            found[candidate] = outcome
    kept = {candidate: found[candidate] for candidate in list(by_energy(found))[:count]}
    doubtful = [
        candidate
        for candidate, outcome in found.items()
        if candidate not in kept and isinstance(outcome, Failure) and outcome.lowest < ceiling
    ]
    return kept, doubtful
