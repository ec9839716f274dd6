"""One state, followed from one geometry to another as orbitals reorder and symmetry drops."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.errors import WrongStateError
from psi4_elda.nuclear.tracing import Carried
from psi4_elda.results.records import Trace
from psi4_elda.session.pair_model import PairModel
from psi4_elda.session.session import Guess, Session, Solved
from psi4_elda.session.solution import Failure, OutOfRange, Solution, rank_energy, required
from psi4_elda.solver.objective import Pair, RotationSpace
from psi4_elda.spectrum import solving
from psi4_elda.spectrum.components import first_component
from psi4_elda.spectrum.landscape import Start
from psi4_elda.spectrum.mixture import Mixture
from psi4_elda.spectrum.singles import Singles
from psi4_elda.spectrum.spectrum import Spectrum
from psi4_elda.states.configuration import Configuration, Members
from psi4_elda.states.natural_pairs import NaturalPairs

# Over one small displacement a state keeps this share of itself, unless it is lost.
_LEAST_WEIGHT_IF_SMALL = 0.9


@dataclass(frozen=True, kw_only=True)
class Move:
    """How a state is taken to the new geometry.

    A small displacement is one of finite differences, whose energies must lie on one smooth
    surface. So partners that it splits are turned back, the rotations between them are held, and
    the state must keep more of itself.
    """

    is_small: bool = False
    weights: Sequence[float] = (1.0,)  # of an ensemble's members
    held: tuple[Pair, ...] = ()  # rotations that a constrained state must go on holding

    @property
    def least_weight(self) -> float:
        """The share of itself that a state must keep, or it counts as lost."""
        return _LEAST_WEIGHT_IF_SMALL if self.is_small else solving.KEPT_WEIGHT


@dataclass(frozen=True, kw_only=True)
class Followed:
    """What a state or an ensemble has become at the new geometry."""

    session: Session
    members: Members  # of a solved state, its largest promotion
    outcome: Solution | Failure
    mixture: Mixture | None = None  # if it is a solved state

    @property
    def solved(self) -> Solved:
        """The state with its solution. Raises its error if it failed."""
        if self.mixture:
            return self.mixture.solved
        return Solved(self.session, self.members, required(self.outcome))


def realigned(session: Session, carried: Sequence[Carried], even_if_split: bool = False) -> Session:
    """A new session, whose degenerate orbitals are turned to match the carried promotions'."""
    orbitals = session.orbitals
    for state in carried:
        if state.trace.amplitudes is None:
            orbitals = state.aligned(orbitals, even_if_split)
    return session.with_orbitals(orbitals, session.engine)


def follow_state(spectrum: Spectrum, carried: Carried, move: Move) -> Followed:
    """Solve a carried state at the spectrum's geometry. Its session must be `realigned`.

    The solve starts from the session's guesses, if it has any.
    """
    if carried.trace.amplitudes and spectrum.has_solved_states:
        return _follow_solved(spectrum.singles, carried, move)
    by_ground = _follow_promotions(spectrum.session, carried, move, by_relaxed=False)
    if isinstance(by_ground.outcome, Solution) or move.is_small:
        return by_ground
    # Where the ground state's orbitals exchange character, the state's own are the better guide.
    by_relaxed = _follow_promotions(spectrum.session, carried, move, by_relaxed=True)
    return by_relaxed if isinstance(by_relaxed.outcome, Solution) else by_ground


def _lost(what: str, weight: float, outcome: Solution | Failure) -> Failure:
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


def _follow_solved(singles: Singles, carried: Carried, move: Move) -> Followed:
    """Release a solved state from its carried amplitudes, with as many pairs as it had."""
    session = singles.session
    before = carried.amplitudes(session.origin)
    state = _continued(singles, carried.trace, before, move)
    assert state.amplitudes is not None
    kept = float(np.vdot(before, state.amplitudes)) ** 2
    members = {state.leading: 1.0}
    if isinstance(state.outcome, Solution) and kept < move.least_weight:
        return Followed(session=session, members=members, outcome=_lost("it", kept, state.outcome))
    return Followed(session=session, members=members, outcome=state.outcome, mixture=state)


def _continued(singles: Singles, trace: Trace, before: Array, move: Move) -> Mixture:
    """Return the state next to the amplitudes `before`: released, or else held as `energy` has it.

    With no guess of its rotation, or if that leads nowhere, it is first held to those amplitudes.
    """
    session = singles.session
    multiplicity, *_ = trace.promotions[0]
    matrix = singles.matrix_for(float(np.vdot(before**2, singles.gaps)))
    level = matrix.nearest_level(multiplicity, before)
    pairs = NaturalPairs.of(before, session.orbitals.irreps, singles.rank or trace.rank)
    outcome: Solution | Failure | None = None
    if (position := session.guess(Guess.STATE, session.ground_space)) is not None:
        kappa = PairModel(session.reference, multiplicity).kappa_of(position)
        outcome, last = solving.stationary(level, Start(pairs, kappa))
    if outcome is None or (isinstance(outcome, Failure) and not move.is_small):
        outcome, last = solving.held_near(level, pairs)
        if isinstance(outcome, Solution):
            outcome, last = solving.released(level, outcome, trace.is_lowest)
    if isinstance(outcome, Failure) and not move.is_small:
        return singles.unreleased(level, last)
    state = first_component(level, outcome)
    return replace(state, is_released=True, is_lowest=trace.is_lowest)


def _partner_rotations(
    space: RotationSpace, trace: Trace, images: Sequence[int]
) -> tuple[Pair, ...]:
    """List the rotations that would turn one component of a degenerate state into another.

    They cost no energy, so the least noise would set them going unless they are held.
    `images` has the present number of each of the trace's orbitals.
    """
    rotations = []
    for first, second in permutations(range(len(images)), 2):
        pair = (images[first], images[second])
        are_partners = trace.sets[first] == trace.sets[second]
        if are_partners and pair[0] in space.active and space.direction(pair).any():
            rotations.append(pair)
    return tuple(rotations)


def _follow_promotions(
    session: Session, carried: Carried, move: Move, by_relaxed: bool
) -> Followed:
    """Solve the promotion or ensemble between the orbitals that the carried one's have become.

    They are matched by its relaxed orbitals if `by_relaxed`, and else by the ground state's. The
    outcome is a failure unless it is still the same state.
    """
    images = carried.images(session.orbitals, by_relaxed)
    members: dict[Configuration, float]
    members = dict(zip(carried.promotions(images), move.weights, strict=True))
    space = session.space(members)
    held = move.held
    if move.is_small and len(members) == 1:
        held += _partner_rotations(space, carried.trace, images)
    start = None if by_relaxed else session.guess(Guess.STATE, space)
    outcome = session.solve_members(members, start, held)
    assert not isinstance(outcome, OutOfRange)
    # A constraint that came and went between displacements would be a step in the energy.
    if isinstance(outcome, Solution) and move.is_small and len(outcome.held) != len(held):
        outcome = _lost("its stationary point", 0, outcome)
    if isinstance(outcome, Solution):
        outcome = _checked(carried, images, Solved(session, members, outcome), move.least_weight)
    return Followed(session=session, members=members, outcome=outcome)


def _checked(
    carried: Carried, images: Sequence[int], solved: Solved, least_weight: float
) -> Solution | Failure:
    """Return the solution if its holes and particles are still the carried state's, else fail.

    `images` has the new number of each of the trace's orbitals. Each relaxed hole and particle must
    have a squared overlap of `least_weight` with its old self.
    """
    overlaps = np.sum(solved.coefficients[:, images] * carried.relaxed, axis=0)
    holes_and_particles = {k for _, *ends in carried.trace.promotions for k in ends}
    for k in holes_and_particles:
        weight = overlaps[k] ** 2
        if weight < least_weight:
            name = solved.session.orbitals.frontier_name(images[k])
            return _lost(f"its {name}", weight, solved.solution)
    return solved.solution
