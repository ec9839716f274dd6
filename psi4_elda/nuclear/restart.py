"""A state found again nearby, over one step of an optimisation or one displacement."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.energy.theory import Theory
from psi4_elda.engine import Engine, System, start_engine
from psi4_elda.errors import ConvergenceError, InputError
from psi4_elda.ground.canonical import adapted_to_filling
from psi4_elda.ground.local_holes import site_session
from psi4_elda.ground.lowest import find_ground, lowest_ground, relax_ground
from psi4_elda.nuclear.following import Followed, Move, follow_state, realigned
from psi4_elda.nuclear.tracing import Carried, trace_mixture, trace_state
from psi4_elda.results.records import Trace
from psi4_elda.session import printing
from psi4_elda.session.session import Guess, Session, Solved
from psi4_elda.session.solution import Solution, required
from psi4_elda.solver.objective import Pair
from psi4_elda.spectrum.mixture import Mixture
from psi4_elda.spectrum.spectrum import Spectrum


@dataclass(frozen=True, kw_only=True)
class Restart:
    """A state or an ensemble at one geometry, with all that makes it quick to find again nearby."""

    system: System
    theory: Theory
    trace: Trace
    ground: Array  # the ground state's orbitals, as Löwdin coefficients
    occupations: Array  # of those
    is_broken: bool  # whether the ground state has less symmetry than the nuclei
    charge: int  # the state's, which an ionisation raises
    weights: tuple[float, ...]  # of an ensemble's members
    held: tuple[Pair, ...]
    is_degenerate: bool  # whether a solved state has partners by symmetry
    guesses: Mapping[Guess, Array]

    @classmethod
    def of(
        cls, solved: Solved, mixture: Mixture | None, z_vectors: Mapping[Guess, Array]
    ) -> Restart:
        """Keep a promotion or an ensemble, or the solved state `mixture`."""
        session, members, solution = solved
        system = session.system
        leading = mixture.leading if mixture else next(iter(members))
        guesses = {**session.guesses, **z_vectors}
        guesses[Guess.STATE] = solved.space.to_matrix(solution.position)
        if not session.theory.is_elda:
            guesses[Guess.GROUND_TURN] = session.ground_space.to_matrix(
                session.ground_turn.position
            )
            if isinstance(by_elda := session.known_by_elda(leading), Solution):
                guesses[Guess.ELDA_STATE] = session.space({leading: 1.0}).to_matrix(
                    by_elda.position
                )
        is_excited = leading != session.ground_configuration
        is_promotion = is_excited and len(members) == 1 and not solution.pairs
        if is_promotion and (error := session.solved_model(members).estimate_error) is not None:
            guesses[Guess.ESTIMATE_ERROR] = error
        return cls(
            system=system,
            theory=session.theory,
            trace=trace_mixture(mixture) if mixture else trace_state(solved),
            ground=system.overlap_root @ session.orbitals.coefficients,
            occupations=session.orbitals.occupations,
            is_broken=system.symmetry.is_broken,
            charge=system.charge + leading.is_ionised,
            weights=(1.0,) if solution.pairs else tuple(members.values()),
            held=tuple((p, q) for p, q, _ in solution.held),
            is_degenerate=bool(mixture and mixture.is_degenerate),
            guesses=guesses,
        )


def _state_in(session: Session, restart: Restart, carried: Carried, is_small: bool) -> Followed:
    """Find the state in a new session, or raise the error of why it is lost."""
    if restart.trace.site is not None:
        session = site_session(session, restart.trace.site)
    session = realigned(session, [carried], even_if_split=is_small)
    # A rotation that had to be held may be free after a larger step.
    held = restart.held if is_small else ()
    new_index = np.abs(_overlaps(session.orbitals.coefficients, restart, carried)).argmax(axis=0)
    move = Move(
        is_small=is_small,
        weights=restart.weights,
        held=tuple((int(new_index[p]), int(new_index[q])) for p, q in held),
    )
    followed = follow_state(Spectrum(session), carried, move)
    required(followed.outcome)
    return followed


def _overlaps(orbitals: Array, restart: Restart, carried: Carried) -> Array:
    """Return the overlaps of new orbitals, by row, with the last geometry's ground orbitals."""
    return orbitals.T @ (carried.metric @ restart.ground)


def _warm_session(
    engine: Engine, restart: Restart, carried: Carried, ground: Array, is_small: bool
) -> Session:
    """Solve the ground state from its carried orbitals `ground`, and carry the guesses along."""
    start = adapted_to_filling(engine.system, ground, restart.occupations)
    # Across a crossing, the ground state's old filling converges to an excited state. That still
    # serves to follow another state by, whose holes and particles are counted from it.
    is_ground_state = not restart.trace.orbitals
    solve = lowest_ground if is_ground_state and not is_small else relax_ground
    solved = solve(engine, restart.theory.elda, start)
    change = _overlaps(solved.orbitals.coefficients, restart, carried)
    guesses = {kind: change @ guess @ change.T for kind, guess in restart.guesses.items()}
    return Session(engine, restart.theory, solved, guesses=guesses)


@contextmanager
def restarted(
    restart: Restart, system: System, *, is_small: bool = False, expected_work: float = 0.0
) -> Iterator[Followed]:
    """Solve the state at the geometry of `system`. The engine is alive in the block.

    Unless it `is_small`, as for `Move`, a step that fails is tried again from nothing. With
    `expected_work`, the progress is shown.
    """
    if restart.system.size != system.size:
        raise InputError("The basis has changed since the last geometry, so the state is lost.")
    theory = restart.theory
    carried = Carried(restart.trace, system, restart.system.symmetry.frame)
    ground = system.orthonormal @ system.orthonormal.T @ carried.metric @ restart.ground
    whole_symmetry = copy(system.symmetry)
    if restart.is_broken:
        system.symmetry.restrict_to(ground * restart.occupations @ ground.T)
    with start_engine(system, theory.omega, theory.has_slopes, expected_work) as engine:
        try:
            session = _warm_session(engine, restart, carried, ground, is_small)
            followed = _state_in(session, restart, carried, is_small)
        except ConvergenceError:
            # DOCC and SOCC count the irreps of the first geometry, which this one may lack.
            if is_small or system.options.docc or system.options.socc:
                raise
            followed = None
        if followed is None:
            printing.note("The start from the last geometry failed. Starting from nothing.")
            system.symmetry = whole_symmetry
            session = Session(engine, theory, find_ground(engine, theory.elda))
            followed = _state_in(session, restart, carried, is_small=False)
        yield followed
