"""A solved state, found again nearby: over one step of an optimisation or one displacement."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import permutations

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.energy.theory import Theory
from psi4_elda.engine import Engine, System, start_engine
from psi4_elda.errors import ConvergenceError, InputError
from psi4_elda.ground.canonical import adapted_to_filling
from psi4_elda.ground.local_holes import site_session
from psi4_elda.ground.lowest import find_ground, lowest_ground, relax_ground
from psi4_elda.nuclear.following import (
    LEAST_WEIGHT,
    Followed,
    check_kept,
    closest_mixture,
    goal_holding,
    lost,
    main_promotions,
    realigned,
)
from psi4_elda.nuclear.tracing import Carried, trace_matrix, trace_state
from psi4_elda.results.records import Trace
from psi4_elda.session import printing
from psi4_elda.session.session import Hint, Session, Solved
from psi4_elda.session.solution import Solution, required
from psi4_elda.solver.objective import Pair, RotationSpace
from psi4_elda.spectrum.mixture import Mixture, Recipe
from psi4_elda.spectrum.singles import Singles
from psi4_elda.spectrum.space import pair_of

# Over one small displacement an orbital keeps this share of itself, unless the state is lost.
_LEAST_WEIGHT_IF_SMALL = 0.9


@dataclass(frozen=True)
class Anchor:
    """A solved state or ensemble, with all that makes it quick to find again nearby."""

    system: System
    theory: Theory
    trace: Trace
    ground: Array  # the ground state's orbitals, as Löwdin coefficients
    occupations: Array  # of those
    is_broken: bool  # whether the ground state has less symmetry than the nuclei
    energy: float
    charge: int  # the state's, which an ionisation raises
    weights: tuple[float, ...] = (1.0,)  # of an ensemble's members
    kappa: Array | None = None  # None for a coupled state
    held: tuple[Pair, ...] = ()
    recipe: Recipe | None = None  # of a coupled state
    is_degenerate: bool = False  # whether a coupled state has partners by symmetry
    hints: Mapping[Hint, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, solved: Solved, mixture: Mixture | None = None) -> Anchor:
        """The anchor of a promotion or ensemble, or of the `mixture` that it leads."""
        session, members, solution = solved
        system = session.system
        anchor = cls(
            system=system,
            theory=session.theory,
            trace=trace_state(solved),
            ground=system.overlap_root @ session.orbitals.coefficients,
            occupations=session.orbitals.occupations,
            is_broken=system.symmetry.is_broken,
            energy=solution.energy,
            charge=system.charge + next(iter(members)).is_ionised,
            hints=session.hints | _ground_hint(session),
        )
        if mixture and mixture.recipe:
            return replace(
                anchor,
                trace=trace_matrix(mixture, mixture.recipe),
                energy=mixture.energy,
                recipe=mixture.recipe,
                is_degenerate=mixture.is_degenerate,
            )
        return replace(
            anchor,
            weights=tuple(members.values()),
            kappa=session.space(members).to_matrix(solution.position),
            held=tuple((p, q) for p, q, _ in solution.held),
            hints={**anchor.hints, **_state_hints(solved)},
        )


def _ground_hint(session: Session) -> dict[Hint, Array]:
    """Return how the functional's ground state has turned eLDA's orbitals, if it is another."""
    if session.theory.is_elda:
        return {}
    return {Hint.GROUND_TURN: session.ground_model.space.to_matrix(session.ground_turn.position)}


def _state_hints(solved: Solved) -> dict[Hint, Array]:
    """Return what shortens the next solve of one promotion, beyond its own kappa."""
    session, members, _ = solved
    promotion, *others = members
    if others or promotion == session.ground_configuration:
        return {}
    hints = {}
    if (error := session.solved_model(members).estimate_error) is not None:
        hints[Hint.ESTIMATE_ERROR] = error
    if isinstance(by_elda := session.elda_outcomes.get(promotion), Solution):
        hints[Hint.ELDA_STATE] = session.space(members).to_matrix(by_elda.position)
    return hints


def _least_weight(is_small_displacement: bool) -> float:
    """The share of itself that a state must keep over one move, or it counts as lost."""
    return _LEAST_WEIGHT_IF_SMALL if is_small_displacement else LEAST_WEIGHT


def _coupled_again(
    session: Session, recipe: Recipe, carried: Carried, is_small_displacement: bool
) -> Followed:
    """Couple the anchor's promotions at the new geometry.

    A small displacement repeats every choice, so that the energy is smooth. A larger step refines
    at least as much, so that the choices settle as an optimisation does.
    """
    images, _ = carried.images(session.orbitals)
    # The new number of each orbital that the recipe names.
    image: dict[int, int] = {}
    for old_pair, promotion in zip(recipe.pairs, carried.promotions(images), strict=True):
        image.update(zip(old_pair, pair_of(promotion), strict=True))
    recipe = recipe.renumbered(image)
    goal = goal_holding(main_promotions(session, carried))
    singles = Singles(session)
    singles.refiner.repeat(recipe.efforts)
    if is_small_displacement:
        mixtures = singles.unrefined_states(recipe.pairs, goal)
    else:
        mixtures = singles.states(goal)
    least_weight = _least_weight(is_small_displacement)
    return closest_mixture(carried, mixtures, least_weight, energy_only=is_small_displacement)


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


def _solved_again(
    session: Session, anchor: Anchor, carried: Carried, change: Array, is_small_displacement: bool
) -> Solved:
    """Solve the anchor's promotion or ensemble at the new geometry, from its kappa if it has one.

    `change` holds the overlaps of the new ground orbitals, by row, with the anchor's.
    """
    images, _ = carried.images(session.orbitals)
    members = dict(zip(carried.promotions(images), anchor.weights, strict=True))
    space = session.space(members)
    start = None if anchor.kappa is None else space.to_vector(change @ anchor.kappa @ change.T)
    # A constraint that came and went between displacements would be a step in the energy.
    new_index = np.abs(change).argmax(axis=0).tolist()
    held = tuple((new_index[p], new_index[q]) for p, q in anchor.held)
    if is_small_displacement and len(members) == 1:
        held += _partner_rotations(space, anchor.trace, images)
    if Hint.ELDA_STATE in session.hints:
        (promotion,) = members
        session.elda.head_starts[promotion] = space.to_vector(session.hints[Hint.ELDA_STATE])
    session.calibrate_ground()
    solution = required(session.solve_members(members, start, held))
    if is_small_displacement and len(solution.held) != len(held):
        raise lost("its stationary point", 0, solution).error
    solved = Solved(session, members, solution)
    required(check_kept(carried, images, solved, _least_weight(is_small_displacement)))
    return solved


def _state_in(
    session: Session,
    anchor: Anchor,
    carried: Carried,
    *,
    is_warm: bool,
    is_small_displacement: bool,
) -> tuple[Solved, Mixture | None]:
    """Find the anchor's state in a new session. If `is_warm`, start from the anchor's solution."""
    if anchor.trace.site is not None:
        session = site_session(session, anchor.trace.site)
    session = realigned(session, [carried], even_if_split=is_small_displacement)
    change = session.orbitals.coefficients.T @ (carried.metric @ anchor.ground)
    if is_warm:
        session.hints = {key: change @ hint @ change.T for key, hint in anchor.hints.items()}
    else:
        anchor = replace(anchor, kappa=None)
    if anchor.recipe:
        found = _coupled_again(session, anchor.recipe, carried, is_small_displacement)
        return Solved(session, {found.configuration: 1.0}, required(found.outcome)), found.mixture
    return _solved_again(session, anchor, carried, change, is_small_displacement), None


def _from_anchor(
    engine: Engine, anchor: Anchor, carried: Carried, guess: Array, is_small_displacement: bool
) -> tuple[Solved, Mixture | None]:
    """Find the state from the anchor's solution. `guess` is its ground orbitals, carried here."""
    start = adapted_to_filling(engine.system, guess, anchor.occupations)
    # Across a crossing, the ground state's old filling converges to an excited state. That still
    # serves to follow another state by, whose holes and particles are counted from it.
    is_ground_state = not anchor.trace.orbitals
    solve = lowest_ground if is_ground_state and not is_small_displacement else relax_ground
    session = Session(engine, anchor.theory, solve(engine, anchor.theory.elda, start))
    return _state_in(
        session, anchor, carried, is_warm=True, is_small_displacement=is_small_displacement
    )


def _from_nothing(
    engine: Engine, anchor: Anchor, carried: Carried
) -> tuple[Solved, Mixture | None]:
    """Find the state as at a first geometry. The anchor only says which state it is."""
    session = Session(engine, anchor.theory, find_ground(engine, anchor.theory.elda))
    return _state_in(session, anchor, carried, is_warm=False, is_small_displacement=False)


@contextmanager
def follow(
    anchor: Anchor,
    system: System,
    *,
    is_small_displacement: bool = False,
    expected_work: float = 0.0,
) -> Iterator[tuple[Solved, Mixture | None]]:
    """Solve the anchor's state at the geometry of `system`. The engine is alive in the block.

    A small displacement is one of finite differences, whose energies must lie on one smooth
    surface. So partners that it splits are turned back, the rotations between them are held, and
    the state must keep more of itself. Any other step that fails is tried again from nothing.
    With `expected_work`, the progress is shown.
    """
    if anchor.system.size != system.size:
        raise InputError("The basis has changed since the last geometry, so the state is lost.")
    theory = anchor.theory
    carried = Carried(anchor.trace, system, anchor.system.symmetry.frame)
    guess = system.orthonormal @ system.orthonormal.T @ carried.metric @ anchor.ground
    whole_symmetry = copy(system.symmetry)
    if anchor.is_broken:
        density = guess * anchor.occupations @ guess.T
        system.symmetry.restrict_to(density)
    with start_engine(system, theory.omega, theory.has_slopes, expected_work) as engine:
        try:
            found = _from_anchor(engine, anchor, carried, guess, is_small_displacement)
        except ConvergenceError:
            # DOCC and SOCC count the irreps of the first geometry, which this one may lack.
            if is_small_displacement or system.options.docc or system.options.socc:
                raise
            found = None
        if found is None:
            printing.note("The start from the last geometry failed. Starting from nothing.")
            system.symmetry = whole_symmetry
            found = _from_nothing(engine, anchor, carried)
        yield found
