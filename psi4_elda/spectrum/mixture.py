"""One component of a state of the spectrum, and the promotions that stand there by themselves."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.properties.state_function import Moments, moments_of
from psi4_elda.session.session import Session, Solved
from psi4_elda.session.solution import Failure, Solution, rank_energy, required
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.terms import degenerate_partners, is_pure_term


@dataclass(frozen=True, kw_only=True, eq=False)
class Mixture:
    """A solved state, which mixes single promotions; or a promotion that mixes with no other."""

    session: Session
    term: str
    energy: float  # an estimate, if it failed
    weights: Mapping[Configuration, float]  # largest first
    # All components of a solved level share the outcome of its first.
    outcome: Solution | Failure
    moments: Moments | None  # None if it failed
    # The other fields are a solved state's.
    amplitudes: Array | None = None  # (full orbitals, empty orbitals)
    root_weight: float = 1.0  # the share of those that lies in its level of the starting matrix
    is_degenerate: bool = False  # whether it has partners by symmetry
    is_released: bool = False  # or else it is held to its root
    is_lowest: bool = False  # whether it is known to have no state below it to turn into
    # If it was to be released, and has no stationary point: the state that it runs into.
    neighbour: str | None = None
    rival: str | None = None  # a state above it, and not reported, that may belong below it

    @property
    def leading(self) -> Configuration:
        """The promotion with the largest weight."""
        return next(iter(self.weights))

    @property
    def multiplicity(self) -> int:
        return self.leading.multiplicity

    @property
    def solved(self) -> Solved:
        """The state with its solution. Raises its error if it failed."""
        return Solved.of(self.session, self.leading, required(self.outcome))

    def share_in(self, level: Sequence[Mixture]) -> float:
        """Return how much of this state lies within the components of a level."""
        share = 0.0
        for other in level:
            if other.session is not self.session or other.multiplicity != self.multiplicity:
                continue
            if self.amplitudes is None or other.amplitudes is None:
                share += other.weights.get(self.leading, 0.0) * self.weights[self.leading]
            else:
                share += float(np.vdot(self.amplitudes, other.amplitudes)) ** 2
        return share


def as_state(session: Session, promotion: Configuration, outcome: Solution | Failure) -> Mixture:
    """Return one promotion as a state of the spectrum."""
    moments = None
    if isinstance(outcome, Solution):
        moments = moments_of(Solved.of(session, promotion, outcome))
    return Mixture(
        session=session,
        term="/".join(session.terms.of(promotion)),
        energy=rank_energy(outcome),
        weights={promotion: 1.0},
        outcome=outcome,
        moments=moments,
    )


def uncoupled(session: Session, configurations: Iterable[Configuration]) -> list[Mixture]:
    """Solve each configuration as a state that mixes with no other.

    This serves doubles, core holes and an open shell's states. The degenerate partners of a pure
    term are added, and all are given their mean energy. They fail together.
    """
    found = {}
    for first in configurations:
        level = [first]
        if is_pure_term(first, session.orbitals):
            level += degenerate_partners(first, session.orbitals)
        components = [as_state(session, member, session.finish(member)) for member in level]
        energy = fmean(component.energy for component in components)
        failures = [other.outcome for other in components if isinstance(other.outcome, Failure)]
        for component in components:
            outcome = failures[0] if failures else component.outcome
            found[component.leading] = replace(component, energy=energy, outcome=outcome)
    return list(found.values())
