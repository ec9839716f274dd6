"""The states of one molecule: each solved once, from one ground state and one engine."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from enum import Enum
from functools import cached_property
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.energy.solvation import OrbitalScreening
from psi4_elda.energy.theory import Theory
from psi4_elda.engine import Engine
from psi4_elda.session import printing
from psi4_elda.session.checkpoint import Checkpoint
from psi4_elda.session.former import FormerStates
from psi4_elda.session.model import STALE_WEIGHT, EnergyModel
from psi4_elda.session.reference import Reference
from psi4_elda.session.solution import (
    Failure,
    Ground,
    Outcome,
    OutOfRange,
    Solution,
    optimise,
    probe,
    required,
    roughened,
)
from psi4_elda.session.store import Store
from psi4_elda.session.terms import Terms
from psi4_elda.solver.objective import Pair, RotationSpace, rotation_matrix
from psi4_elda.states.configuration import Configuration, Members, ground_configuration
from psi4_elda.states.form import EnergyForm
from psi4_elda.states.orbitals import Orbitals

Item = TypeVar("Item")

# In radians. If eLDA turned a state's orbitals by less, starting without that leads nowhere new.
_FAR_TURN = 0.1
_ROUGH = "-rough"  # ends the name of a state with loosened thresholds


class Guess(Enum):
    """What changes little from one geometry to the next, and so gives a solve its start."""

    GROUND_TURN = "the kappa of the functional's ground state"
    STATE = "the kappa of the state that is followed"
    ELDA_STATE = "the kappa of the same promotion under eLDA"
    ESTIMATE_ERROR = "what the estimates lack of the state's gradient"
    STATE_RESPONSE = "the Z-vector of the state's own orbitals"
    ORIGIN_RESPONSE = "that of the functional's ground state"
    CANONICAL_RESPONSE = "that of eLDA's ground state"


class Solved(NamedTuple):
    """A state or an ensemble, with the session whose orbitals its solution turns."""

    session: Session
    members: Members  # of a solved state: its pairs, as promotions between its own orbitals
    solution: Solution

    @classmethod
    def of(cls, session: Session, leading: Configuration, solution: Solution) -> Solved:
        """Return a pure state: the promotion `leading`, or the solved state that it leads."""
        if solution.pairs is None:
            return cls(session, {leading: 1.0}, solution)
        amplitudes = solution.pairs.promotions(leading.multiplicity)
        return cls(session, {pair: value**2 for pair, value in amplitudes.items()}, solution)

    @property
    def space(self) -> RotationSpace:
        """The rotations that the solution's kappa has an element for."""
        session = self.session
        return session.ground_space if self.solution.pairs else session.space(self.members)

    @property
    def coefficients(self) -> Array:
        """The optimised orbitals, in the order of the ground state's."""
        rotation = rotation_matrix(self.space, self.solution.position)
        if self.solution.pairs:
            rotation = rotation @ self.solution.pairs.turn
        return self.session.origin.coefficients @ rotation

    @property
    def occupations(self) -> Array:
        """The electrons in each of those orbitals."""
        return EnergyForm.of(self.members, self.session.orbitals).occupations


class Session:
    """Solves the states of one molecule under one functional, and remembers them.

    `orbitals` are eLDA's canonical ground-state orbitals under every functional, and give the
    labels. `origin` holds the same orbitals as this functional's own ground state has turned
    them. A state's rotation kappa is measured from the origin. `guesses` are what a nearby geometry
    gave, as antisymmetric matrices between `orbitals`.
    """

    def __init__(
        self,
        engine: Engine,
        theory: Theory,
        ground: Ground,
        checkpoint: Checkpoint | None = None,
        guesses: Mapping[Guess, Array] | None = None,
    ) -> None:
        self.engine = engine
        self.system = engine.system
        self.theory = theory
        self.ground = ground
        self.orbitals = ground.orbitals
        self.ground_configuration = ground_configuration(self.orbitals)
        self.checkpoint = checkpoint or Checkpoint(None, self.system, theory)
        self._former = FormerStates(self.checkpoint, self.system, self.orbitals)
        self._canonical_reference = Reference(engine, theory, self.orbitals)
        self.store = Store(self.checkpoint, "elda" if theory.is_elda else "ks", self.system.site)
        self.terms = Terms(self.system, self.orbitals)
        self.guesses = guesses or {}
        self.elda: Session  # the same states by eLDA, from which this functional's start
        # An analytic gradient goes on from where the last state's solve has ended.
        self._last_model: tuple[Configuration, EnergyModel] | None = None
        if theory.is_elda:
            self.elda = self
        else:
            self.elda = Session(engine, theory.elda, ground, checkpoint)
            self._canonical_reference.operators = self.elda.operators
        # The J and K matrices of one of `orbitals`.
        self.operators: Callable[..., tuple[Array, Array]] = self._canonical_reference.operators

    def with_orbitals(
        self, orbitals: Orbitals, engine: Engine, checkpoint: Checkpoint | None = None
    ) -> Session:
        """Return a new session of the same ground state, in other orbitals of it.

        It need not seek the functional's ground state anew, if this one has found that.
        """
        guesses = dict(self.guesses)
        if "ground_turn" in vars(self) and not self.theory.is_elda:
            guesses[Guess.GROUND_TURN] = self.ground_space.to_matrix(self.ground_turn.position)
        change = orbitals.coefficients.T @ self.system.overlap @ self.orbitals.coefficients
        turned = {kind: change @ guess @ change.T for kind, guess in guesses.items()}
        ground = replace(self.ground, orbitals=orbitals)
        return Session(engine, self.theory, ground, checkpoint, turned)

    def guess(self, kind: Guess, space: RotationSpace) -> Array | None:
        """Return one of the `guesses` as a position in a space, if there is such a guess."""
        return space.to_vector(self.guesses[kind]) if kind in self.guesses else None

    @cached_property
    def ground_space(self) -> RotationSpace:
        return self.space({self.ground_configuration: 1.0})

    @cached_property
    def ground_model(self) -> EnergyModel:
        """This functional's ground-state energy, as a function of a turn of `orbitals`."""
        space = self.ground_space
        start = self.guess(Guess.GROUND_TURN, space)
        if start is not None:
            # With the baseline measured there, the estimates start exact.
            turned = self.orbitals.coefficients @ rotation_matrix(space, start)
            self._canonical_reference.take_baseline_at(replace(self.orbitals, coefficients=turned))
        form = self.theory.form({self.ground_configuration: 1.0}, self.orbitals)
        model = EnergyModel(self._canonical_reference, form)
        if start is not None:
            model.calibrate(start, estimate_error=np.zeros((space.size, space.size)))
        return model

    @cached_property
    def ground_turn(self) -> Solution:
        """This functional's ground state. Its kappa takes `orbitals` to `origin`."""
        ground = self.ground_configuration
        if self.theory.is_elda:
            return replace(self.ground.solution, position=self._no_turn(ground), weight=1.0)
        outcome = self.solve_model(
            self.store.name(ground),
            self.title(ground),
            lambda: self.ground_model,
            starts=lambda: [self._ground_start()],
            minimise=True,
        )
        return required(outcome)

    def _ground_start(self) -> Array | None:
        """The kappa from which this functional's ground state is sought. None stands for zero."""
        guess = self.guess(Guess.GROUND_TURN, self.ground_space)
        return self._released_position(self.ground_configuration) if guess is None else guess

    @cached_property
    def ground_solution(self) -> Solution:
        """The ground state as seen from `origin`, like any other state."""
        return replace(self.ground_turn, position=self._no_turn(self.ground_configuration))

    @property
    def ground_energy(self) -> float:
        return self.ground_turn.energy

    @cached_property
    def _ground_rotation(self) -> Array:
        """The orthogonal matrix that turns `orbitals` into `origin`."""
        return rotation_matrix(self.ground_space, self.ground_turn.position)

    @cached_property
    def origin(self) -> Orbitals:
        """This functional's ground-state orbitals, from which every state's rotation starts."""
        if self.theory.is_elda:
            return self.orbitals
        turned = self.orbitals.coefficients @ self._ground_rotation
        return replace(self.orbitals, coefficients=turned)

    @cached_property
    def reference(self) -> Reference:
        """What all states share. For absorption, that includes the ground state's slow solvent."""
        if not self.system.surroundings.freezes_solvent:
            return self.relaxed_reference
        vectors = self.origin.coefficients
        return self.relaxed_reference.frozen_at(vectors * self.origin.occupations @ vectors.T)

    @cached_property
    def relaxed_reference(self) -> Reference:
        """What all states share, built on `origin`, with any solvent in equilibrium."""
        if self.theory.is_elda:
            return self._canonical_reference
        reference = Reference(self.engine, self.theory, self.origin)
        reference.baseline = self._canonical_reference.baseline
        turned_operators = reference.operators

        def operators(index: int, long_range: bool = False) -> tuple[Array, Array]:
            # They only shape the steps, so eLDA's serve for an orbital that has hardly changed.
            is_alike = self._ground_rotation[index, index] ** 2 > STALE_WEIGHT
            source = self.operators if is_alike else turned_operators
            return source(index, long_range)

        reference.operators = operators
        return reference

    @cached_property
    def _screening(self) -> OrbitalScreening | None:
        polarisation = self.reference.polarisation
        return OrbitalScreening(polarisation, self.origin.coefficients) if polarisation else None

    def solvent_gains(self, promotions: Sequence[Configuration]) -> Array:
        """Estimate how far each promotion falls as the solvent answers it, with no Fock build."""
        if self._screening is None:
            return np.zeros(len(promotions))
        fillings = np.array([promotion.occupations(self.orbitals) for promotion in promotions])
        return -self._screening.energies(fillings - self.orbitals.occupations)

    @cached_property
    def ground_fock(self) -> Array:
        """A closed shell's Fock matrix under this functional, between the orbitals of `origin`."""
        # Built first, since the baseline needs the same xc matrix and keeps it for reuse.
        self.reference.baseline()
        model = self.model({self.ground_configuration: 1.0})
        no_rotation = np.eye(len(self.orbitals))
        model.estimate(no_rotation)  # a model gives the operators of its last evaluation
        filled_shell_operator = model.shell_operators()[0]
        operator = filled_shell_operator / 2  # a shell's operator counts both electrons
        return self.origin.coefficients.T @ operator @ self.origin.coefficients

    def _no_turn(self, configuration: Configuration) -> Array:
        """A kappa of zero, with an element for each rotation that this state allows."""
        return np.zeros(len(self.space({configuration: 1.0}).scale))

    def title(self, configuration: Configuration) -> str:
        """The state's label in the output, with the functional's name unless that is eLDA."""
        label = configuration.label(self.orbitals)
        return label if self.theory.is_elda else f"{label}, {self.theory.name}"

    def model(self, members: Members) -> EnergyModel:
        """The energy of a state or an ensemble, as a function of a turn of `origin`."""
        return EnergyModel(self.reference, self.theory.form(members, self.orbitals))

    def _remembered_model(self, configuration: Configuration, start: Array | None) -> EnergyModel:
        model = self.model({configuration: 1.0})
        if start is not None and Guess.ESTIMATE_ERROR in self.guesses:
            model.calibrate(start, self.guesses[Guess.ESTIMATE_ERROR])
        self._last_model = configuration, model
        return model

    def solved_model(self, members: Members) -> EnergyModel:
        """Like `model`, but for the state solved last it is the one that knows the solution."""
        if self._last_model and list(members) == [self._last_model[0]]:
            return self._last_model[1]
        return self.model(members)

    def space(self, members: Members) -> RotationSpace:
        """The orbital rotations that a state or an ensemble allows."""
        form = EnergyForm.of(members, self.orbitals)
        return RotationSpace(form.occupations, self.orbitals.irreps, form.active)

    def solve(
        self,
        configuration: Configuration,
        *,
        ceiling: float = np.inf,
        start: Array | None = None,
        held: tuple[Pair, ...] = (),
        is_rough: bool = False,
    ) -> Outcome:
        """Optimise one state, or give it up once its total energy is sure to lie above `ceiling`.

        `start` is a kappa to start from, `held` lists the pairs of orbitals whose rotation stays
        zero, and `is_rough` loosens the thresholds. An outcome that is known is simply returned.
        """
        if configuration == self.ground_configuration:
            return self.ground_solution
        held_suffix = "".join(f"-held{p}_{q}" for p, q in held)
        name = self.store.name(configuration) + held_suffix
        if is_rough and self.store.recall(name, self.title(configuration), -np.inf) is None:
            name += _ROUGH  # lest a later request for the converged state be given this one
        if ceiling < np.inf and (above := self._probed(name, configuration, ceiling)):
            return above
        return self.solve_model(
            name,
            self.title(configuration),
            lambda: self._remembered_model(configuration, start),
            ceiling=ceiling,
            starts=lambda: [start] if start is not None else self._starts(configuration),
            may_hold=True,
            is_rough=is_rough,
            held=held,
        )

    def _probed(self, name: str, configuration: Configuration, ceiling: float) -> OutOfRange | None:
        """Give a state up if a few steps show it to lie too high, to spare its start by eLDA."""
        if self.theory.is_elda or self.store.recall(name, self.title(configuration), ceiling):
            return None
        above = probe(self.model({configuration: 1.0}), self.system.options, ceiling)
        if above:
            self.store.keep(name, above)
        return above

    def by_elda(self, configuration: Configuration) -> Outcome:
        """Solve the same promotion under eLDA, as far as a start for this functional needs."""
        start = self.guess(Guess.ELDA_STATE, self.space({configuration: 1.0}))
        return self.elda.solve(configuration, start=start, is_rough=True)

    def known_by_elda(self, configuration: Configuration) -> Outcome | None:
        """Return what `by_elda` has given, if it has been asked."""
        store, title = self.elda.store, self.elda.title(configuration)
        return store.recall(store.name(configuration) + _ROUGH, title)

    def solve_ahead(self, configurations: Iterable[Configuration]) -> None:
        """Solve several states at once, if there are threads for that."""
        wanted = [c for c in dict.fromkeys(configurations) if c != self.ground_configuration]
        if wanted and not self.theory.is_elda:
            self._find_starts(wanted)
        if len(wanted) > 1 and self.engine.prepare_parallel_states() > 1:
            self.side_by_side(printing.in_one_piece(self.solve), wanted)

    def _find_starts(self, configurations: Sequence[Configuration]) -> None:
        """Solve this functional's ground state beside the promotions under eLDA, given threads."""
        at_once = self.engine.prepare_parallel_states()
        if at_once < 2:
            return
        # What they share is built first, and once.
        self.elda.reference.baseline()
        self.elda.ground_solution  # noqa: B018

        @printing.in_one_piece
        def solve(configuration: Configuration) -> object:
            is_ground = configuration == self.ground_configuration
            return self.ground_turn if is_ground else self.by_elda(configuration)

        self.engine.workers.each(solve, [self.ground_configuration, *configurations], at_once)

    def side_by_side(self, work: Callable[[Item], object], states: Sequence[Item]) -> None:
        """Call `work` on each of the states, several at a time if there are threads for that.

        One state's serial algebra then overlaps another's integrals and sums over the grid.
        """
        at_once = self.engine.prepare_parallel_states() if len(states) > 1 else 1
        if at_once < 2:
            for state in states:
                work(state)
            return
        # What they share is built first, and once.
        for session in (self.elda, self):
            session.reference.baseline()
        self.engine.workers.each(work, states, at_once)

    def finish(self, configuration: Configuration) -> Solution | Failure:
        """Optimise one state, however high it lies."""
        outcome = self.solve(configuration)
        assert not isinstance(outcome, OutOfRange)
        return outcome

    def _released_position(self, configuration: Configuration) -> Array | None:
        """The state's kappa in a checkpoint of release 0.2, which measured it from `orbitals`."""
        name = self.store.name(configuration, method="dft")
        if isinstance(stored := self.checkpoint.load(name), Solution):
            return stored.position
        return self._former.position(name, self.space({configuration: 1.0}))

    def _starts(self, configuration: Configuration) -> Iterator[Array | None]:
        """The kappas to start from, best first. None stands for zero."""
        if self.theory.is_elda:
            yield None
            return
        if (stored := self._released_position(configuration)) is not None:
            ground_kappa = self.ground_space.to_matrix(self.ground_turn.position)
            yield stored - self.space({configuration: 1.0}).to_vector(ground_kappa)
        by_elda = self.by_elda(configuration)
        if isinstance(by_elda, Solution):
            yield by_elda.position
            if np.abs(by_elda.position).max(initial=0) <= _FAR_TURN:
                return
        yield None

    def solve_members(
        self, members: Members, start: Array | None = None, held: tuple[Pair, ...] = ()
    ) -> Outcome:
        """Optimise an ensemble, which may be one pure state."""
        weighted = [member for member, weight in members.items() if weight]
        if len(weighted) == 1:
            return self.solve(weighted[0], start=start, held=held)
        name = self.store.ensemble_name(members)
        return self.solve_model(
            name, "ensemble", lambda: self.model(members), starts=lambda: [start]
        )

    def solve_model(
        self,
        name: str,
        title: str,
        model: Callable[[], EnergyModel],
        *,
        ceiling: float = np.inf,
        starts: Callable[[], Iterable[Array | None]] = lambda: [None],
        minimise: bool = False,
        may_hold: bool = False,
        is_rough: bool = False,
        held: tuple[Pair, ...] = (),
    ) -> Outcome:
        """Optimise `model()`, unless this run or its checkpoint has the answer already.

        The outcome is stored under `name`, and printed under `title`. `model` and `starts` are
        functions, so that a known answer costs nothing. Each of the `starts`, a kappa or None for
        zero, is tried until one needs no further rotation held. `is_rough` loosens the thresholds,
        and the other arguments go to `optimise`.
        """
        if (known := self.store.recall(name, title, ceiling)) is not None:
            return known

        def preference(outcome: Outcome) -> int:
            """Rank an outcome: 0 if free or out of range, 1 if constrained, and 2 if failed."""
            if isinstance(outcome, Failure):
                return 2
            is_constrained = isinstance(outcome, Solution) and len(outcome.held) > len(held)
            return 1 if is_constrained else 0

        def orbital_name(index: int) -> str:
            return self.orbitals.frontier_name(index % len(self.orbitals))

        self.engine.progress.begin(title)
        options = roughened(self.system.options) if is_rough else self.system.options
        objective = model()
        best: Outcome | None = None
        former = self._former.position(name, objective.space)
        former_starts = [] if former is None else [former]
        for start in chain(former_starts, starts()):
            outcome = optimise(
                objective,
                options,
                title,
                orbital_name,
                ceiling=ceiling,
                start=start,
                minimise=minimise,
                may_hold=may_hold,
                held=held,
            )
            best = outcome if best is None else min(best, outcome, key=preference)
            if preference(best) == 0:
                break
        assert best is not None
        self.store.keep(name, best)
        return best
