"""The spectrum of one molecule: coupled singles, with the doubles or an open shell's states."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from psi4_elda.session.session import Session
from psi4_elda.spectrum.lowest import lowest_states
from psi4_elda.spectrum.mixing import uncoupled
from psi4_elda.spectrum.mixture import Mixture
from psi4_elda.spectrum.screening import Screen
from psi4_elda.spectrum.selection import Goal
from psi4_elda.spectrum.singles import Singles
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.levels import level_numbers
from psi4_elda.states.resolve import Named


class Spectrum:
    """All searches of one session, which share their builds."""

    def __init__(self, session: Session, is_exhaustive: bool = False) -> None:
        self.session = session
        self.singles = Singles(session, is_exhaustive)
        self.screen = Screen(self.singles.refiner, self._bound_by_matrix, is_exhaustive)

    @property
    def has_partners(self) -> bool:
        """Whether singles are coupled here. They are not for an open shell or a local core hole."""
        return not (self.session.orbitals.open_count or self.session.orbitals.local_core)

    def is_coupled(self, configuration: Configuration) -> bool:
        return self.has_partners and len(configuration.holes) == 1

    def _bound_by_matrix(self, candidate: Configuration) -> float | None:
        """Return the coupling matrix's lower bound on a candidate, or None if it is not in it."""
        return self.singles.lower_bound(candidate) if self.is_coupled(candidate) else None

    def of_list(self, configurations: Sequence[Configuration]) -> list[Mixture]:
        """Return the states of these configurations, with the singles coupled among themselves."""
        states = []
        for multiplicity in (1, 3):
            of_spin = (member for member in configurations if member.multiplicity == multiplicity)
            if singles := list(filter(self.is_coupled, of_spin)):
                states += self.singles.of_list(singles)
        ground = self.session.ground_configuration
        others = [c for c in configurations if not self.is_coupled(c) and c != ground]
        return states + uncoupled(self.session, others)

    def named(self, name: Named) -> list[Mixture]:
        """Return the components of a level such as S2, or an empty list if there are too few."""
        session = self.session

        def has_term(candidate: Configuration) -> bool:
            return name.terms is None or bool(set(name.terms) & set(session.terms(candidate)))

        singles, ceiling = [], np.inf
        if self.has_partners:
            goal = Goal(name.multiplicity, count=name.count, terms=name.terms, by_level=True)
            singles = self.singles.states(goal)
            if _level_count(singles) >= name.count:
                ceiling = singles[-1].energy

        # The states that are not coupled take their places among those. Degenerate partners count
        # once, so it may take more of them than there are levels.
        moved = 2 if self.has_partners else 1
        count = name.count
        while True:
            found, _ = lowest_states(
                self.screen, count, name.multiplicity, (moved,), has_term, ceiling
            )
            others = uncoupled(session, found)
            if len(found) < count or _level_count(others) >= name.count:
                break
            count += 1
        states = sorted([*singles, *others], key=lambda state: state.energy)
        numbers = level_numbers([state.energy for state in states])
        return [state for state, k in zip(states, numbers, strict=True) if k == name.count]


def _level_count(states: Sequence[Mixture]) -> int:
    """Count the distinct energies among the states."""
    return max(level_numbers(sorted(state.energy for state in states)), default=0)
