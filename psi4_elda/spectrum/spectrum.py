"""The spectrum of one molecule: solved singles, with the doubles or an open shell's states."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from psi4_elda.session.session import Session
from psi4_elda.session.solution import rank_energy
from psi4_elda.spectrum.components import all_components, with_partners
from psi4_elda.spectrum.lowest import lowest_states
from psi4_elda.spectrum.mixture import Mixture, uncoupled
from psi4_elda.spectrum.screening import Screen
from psi4_elda.spectrum.singles import Goal, Singles, is_lowest_of_kind
from psi4_elda.spectrum.space import pair_of
from psi4_elda.spectrum.starting_matrix import Level
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.levels import level_numbers
from psi4_elda.states.resolve import Named


class Spectrum:
    """All searches of one session, which share their builds. `rank` is that of pairs=."""

    def __init__(
        self, session: Session, is_exhaustive: bool = False, rank: int | None = None
    ) -> None:
        self.session = session
        self.singles = Singles(session, is_exhaustive, rank)
        self.screen = Screen(session, is_exhaustive)

    @property
    def has_solved_states(self) -> bool:
        """Whether singles mix here. They do not for an open shell or a local core hole."""
        return not (self.session.orbitals.open_count or self.session.orbitals.local_core)

    def is_coupled(self, configuration: Configuration) -> bool:
        is_single = len(configuration.holes) == len(configuration.particles) == 1
        return self.has_solved_states and is_single

    def lowest_singles(self, multiplicity: int, count: int) -> list[Mixture]:
        """Return the lowest `count` solved states, held. A level is never cut short."""
        if not (count and self.has_solved_states):
            return []
        goal = Goal(multiplicity, count)
        found = self.singles.lowest(goal)
        states = all_components(found)
        if rival := self.singles.rival(goal, found):
            states[-1] = replace(states[-1], rival=rival)
        return states

    def of_list(self, configurations: Sequence[Configuration], is_open: bool) -> list[Mixture]:
        """Return the states that these configurations make up. See `Singles.listed`."""
        states = []
        for multiplicity in (1, 3):
            of_spin = (member for member in configurations if member.multiplicity == multiplicity)
            if pairs := [pair_of(member) for member in of_spin if self.is_coupled(member)]:
                states += all_components(self.singles.listed(multiplicity, pairs, is_open))
        ground = self.session.ground_configuration
        others = [
            c for c in dict.fromkeys(configurations) if not self.is_coupled(c) and c != ground
        ]
        return states + uncoupled(self.session, others)

    def named(self, name: Named, is_released: bool = True) -> list[Mixture]:
        """Return the components of a level such as S2, or an empty list if there are too few.

        Solved states are counted by their held energies. The one that is named `is_released`.
        """
        goal = Goal(name.multiplicity, count=name.count, terms=name.terms, by_level=True)
        singles = self.singles.lowest(goal, is_rough=True) if self.has_solved_states else {}
        ceiling = max(map(rank_energy, singles.values())) if len(singles) == name.count else np.inf
        ladder: list[tuple[float, Level | list[Mixture]]]
        ladder = [(rank_energy(outcome), level) for level, outcome in singles.items()]
        ladder += [(level[0].energy, level) for level in self._uncoupled_levels(name, ceiling)]
        ladder.sort(key=lambda rung: rung[0])
        if len(ladder) < name.count:
            return []
        _, level = ladder[name.count - 1]
        if not isinstance(level, Level):
            return level
        if not is_released:
            return all_components({level: singles[level]})
        is_lowest = is_lowest_of_kind(level, singles, name.terms)
        state = self.singles.released(level, singles[level], is_lowest)
        return with_partners(level, replace(state, rival=self.singles.rival(goal, singles)))

    def _uncoupled_levels(self, name: Named, ceiling: float) -> list[list[Mixture]]:
        """Return the lowest levels of the states that do not mix, below a total energy."""
        session = self.session

        def has_term(candidate: Configuration) -> bool:
            return name.terms is None or bool(set(name.terms) & set(session.terms.of(candidate)))

        moved = 2 if self.has_solved_states else 1
        # Degenerate partners count once, so it may take more states than there are levels.
        count = name.count
        while True:
            found, _ = lowest_states(
                self.screen, count, name.multiplicity, (moved,), has_term, ceiling
            )
            states = sorted(uncoupled(session, found), key=lambda state: state.energy)
            levels: dict[int, list[Mixture]] = {}
            numbers = level_numbers([state.energy for state in states])
            for number, state in zip(numbers, states, strict=True):
                levels.setdefault(number, []).append(state)
            if len(found) < count or len(levels) >= name.count:
                return list(levels.values())
            count += 1
