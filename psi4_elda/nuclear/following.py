"""One state, followed from one geometry to another as orbitals reorder and symmetry drops."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from psi4_elda.errors import WrongStateError
from psi4_elda.nuclear.tracing import Carried
from psi4_elda.session.session import Session, Solved
from psi4_elda.session.solution import Failure, Solution
from psi4_elda.spectrum.lowest import rank_energy
from psi4_elda.spectrum.mixing import leading_outcome, restrained_solution
from psi4_elda.spectrum.mixture import Mixture
from psi4_elda.spectrum.selection import Goal
from psi4_elda.spectrum.space import pair_of
from psi4_elda.spectrum.spectrum import Spectrum
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.levels import SAME_LEVEL

# The share of itself that a state must keep over a step of a scan or an optimisation. With more
# than half, no other state can have a better claim.
LEAST_WEIGHT = 0.5
# Promotions with more than this weight in a coupled state are coupled again at the new geometry.
_MAIN_WEIGHT = 0.1


@dataclass(frozen=True)
class Followed:
    """What a state has become at the new geometry."""

    session: Session
    configuration: Configuration  # of a coupled state, the leading one
    outcome: Solution | Failure
    mixture: Mixture | None = None


def realigned(session: Session, carried: Sequence[Carried], even_if_split: bool = False) -> Session:
    """A new session, whose degenerate orbitals are turned to match those of the carried states."""
    orbitals = session.orbitals
    for state in carried:
        orbitals = state.aligned(orbitals, even_if_split)
    return Session(session.engine, session.theory, replace(session.ground, orbitals=orbitals))


def lost(what: str, weight: float, outcome: Solution | Failure) -> Failure:
    """Make the failure of a state that could not be followed to the new geometry.

    `what` names the part of it, such as "its homo", that kept only `weight` of itself.
    """
    error = WrongStateError(
        f"The state was lost between two geometries: {what} keeps only {weight:.0%} of itself. "
        "Another state lies close; take smaller steps (DISP_SIZE, INTRAFRAG_STEP_LIMIT, or more "
        "geometries), or start from another geometry."
    )
    energy = rank_energy(outcome)
    return Failure(error=error, fock_builds=outcome.fock_builds, estimate=energy, lowest=energy)


def check_kept(
    carried: Carried, images: Sequence[int], solved: Solved, least_weight: float
) -> Solution | Failure:
    """Return the solution if its holes and particles are still the carried state's, else fail.

    `images` has the new number of each of the trace's orbitals. Each relaxed hole and particle must
    have a squared overlap of `least_weight` with its old self.
    """
    session, members, solution = solved
    relaxed = session.coefficients(members, solution)[:, images]
    overlaps = np.sum(relaxed * carried.relaxed, axis=0)
    holes_and_particles = {k for _, *ends in carried.trace.promotions for k in ends}
    for k in holes_and_particles:
        weight = overlaps[k] ** 2
        if weight < least_weight:
            return lost(f"its {session.orbitals.frontier_name(images[k])}", weight, solution)
    return solution


def _carried_amplitudes(session: Session, carried: Carried) -> list[tuple[Configuration, float]]:
    """A carried coupled state, as amplitudes of the session's single promotions."""
    trace = carried.trace
    images, overlaps = carried.images(session.orbitals)
    # The orbitals' overlaps bring in their signs, which are arbitrary at each geometry.
    amplitudes = [
        amplitude * overlaps[hole] * overlaps[particle]
        for amplitude, (_, hole, particle) in zip(
            trace.amplitudes or (), trace.promotions, strict=True
        )
    ]
    return list(zip(carried.promotions(images), amplitudes, strict=True))


def closest_mixture(
    carried: Carried, mixtures: Sequence[Mixture], least_weight: float, energy_only: bool = False
) -> Followed:
    """Pick the coupled state that is most like the carried one. Fail if it is too unlike.

    Its leading promotion is solved too, unless the state is wanted for its `energy_only`.
    """
    session = mixtures[0].session
    before = _carried_amplitudes(session, carried)

    def overlap(mixture: Mixture) -> float:
        now = mixture.amplitudes
        return sum(amplitude * now.get(promotion, 0) for promotion, amplitude in before)

    weights = np.square([overlap(mixture) for mixture in mixtures])
    best = mixtures[int(weights.argmax())]
    # Its degenerate partners are the same state.
    kept = sum(
        weight
        for weight, mixture in zip(weights, mixtures, strict=True)
        if abs(mixture.energy - best.energy) < SAME_LEVEL
    )
    outcome = restrained_solution(best) if energy_only else leading_outcome(best)
    if kept < least_weight:
        failure = lost("the coupled state", kept, outcome)
        return Followed(session=session, configuration=best.leading, outcome=failure)
    return Followed(session=session, configuration=best.leading, outcome=outcome, mixture=best)


def main_promotions(session: Session, carried: Carried) -> list[Configuration]:
    """The promotions that make up most of a carried coupled state, among the session's orbitals."""
    images, _ = carried.images(session.orbitals)
    weights = np.square(carried.trace.amplitudes or ())
    is_main = weights >= min(_MAIN_WEIGHT, weights.max() / 2)
    return list(compress(carried.promotions(images), is_main))


def goal_holding(promotions: Sequence[Configuration]) -> Goal:
    """Make the goal that asks for every coupled state with much weight on these promotions."""
    return Goal(promotions[0].multiplicity, listed=[pair_of(single) for single in promotions])


def _follow_coupled(spectrum: Spectrum, carried: Carried) -> Followed:
    """Couple the state's main promotions anew, and pick the result that is most like it."""
    main = main_promotions(spectrum.session, carried)
    if spectrum.has_partners:
        mixtures = spectrum.singles.states(goal_holding(main))
    else:
        mixtures = spectrum.of_list(main)
    return closest_mixture(carried, mixtures, LEAST_WEIGHT)


def _follow_promotion(session: Session, carried: Carried, by_relaxed: bool) -> Followed:
    """Solve the promotion between the orbitals that the carried state's have become.

    They are matched by its relaxed orbitals if `by_relaxed`, and else by the ground state's. The
    outcome is a failure unless it is still the same state.
    """
    images, _ = carried.images(session.orbitals, by_relaxed)
    (promotion,) = carried.promotions(images)
    outcome = session.finish(promotion)
    if isinstance(outcome, Solution):
        solved = Solved(session, {promotion: 1.0}, outcome)
        outcome = check_kept(carried, images, solved, LEAST_WEIGHT)
    return Followed(session=session, configuration=promotion, outcome=outcome)


def follow_trace(spectrum: Spectrum, carried: Carried) -> Followed:
    """Solve a carried state at the spectrum's geometry. Its session must be `realigned`."""
    if carried.trace.amplitudes:
        return _follow_coupled(spectrum, carried)
    session = spectrum.session
    by_ground = _follow_promotion(session, carried, by_relaxed=False)
    if isinstance(by_ground.outcome, Solution):
        return by_ground
    # Where the ground state's orbitals exchange character, the state's own are the better guide.
    by_relaxed = _follow_promotion(session, carried, by_relaxed=True)
    return by_relaxed if isinstance(by_relaxed.outcome, Solution) else by_ground
