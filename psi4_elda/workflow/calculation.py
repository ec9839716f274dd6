"""A whole request, from the molecule to the solved states and their comparisons."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from psi4_elda import xc
from psi4_elda.compare.mom import Mom
from psi4_elda.compare.tdlda import Root, TdldaSolver, pair_up
from psi4_elda.energy.theory import Theory
from psi4_elda.engine import libxc, options
from psi4_elda.engine.engine import start_engine
from psi4_elda.engine.molecule import to_molecule
from psi4_elda.engine.system import System
from psi4_elda.errors import ConvergenceError, StateError
from psi4_elda.ground.canonical import keeps_symmetry
from psi4_elda.ground.lowest import find_ground
from psi4_elda.nuclear.following import Anchor, follow
from psi4_elda.search.candidates import Estimator
from psi4_elda.search.lowest import by_energy, lowest_states, rank_energy
from psi4_elda.solving import printing
from psi4_elda.solving.checkpoint import Checkpoint
from psi4_elda.solving.session import Session, Solved
from psi4_elda.solving.solution import Failure, Outcome, Solution, required
from psi4_elda.states.configuration import Configuration, Members
from psi4_elda.states.labels import StateLabel
from psi4_elda.states.resolve import LowestOf
from psi4_elda.workflow.preflight import check_request, make_resolver
from psi4_elda.workflow.request import Request

# What an orbital must keep of itself over one step of a geometry optimisation.
_LEAST_STEP_WEIGHT = 0.5


@dataclass(frozen=True)
class Found:
    configuration: Configuration
    outcome: Solution | Failure
    requested: str | None  # the label as the user gave it; None if a search found the state


@dataclass(frozen=True)
class SolvedEnsemble:
    weights: Members
    solution: Solution


@dataclass
class Calculation:
    """Its session's engine lives only inside `calculate`."""

    request: Request
    session: Session
    states: list[Found] = field(default_factory=list)
    ensemble: SolvedEnsemble | None = None
    mom: dict[Configuration, Outcome] = field(default_factory=dict)
    roots: dict[int | None, list[Root]] = field(default_factory=dict)  # by multiplicity
    paired_roots: dict[Configuration, Root] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def _estimator(self) -> Estimator:
        return Estimator(self.session)

    def solved(self) -> Iterator[tuple[int, Solved]]:
        """All that converged, by its row in the table. An ensemble's is -1."""
        session, ground = self.session, self.session.ground_configuration
        yield 0, Solved(session, {ground: 1.0}, required(session.solve(ground)))
        for number, state in enumerate(self.states, start=1):
            if isinstance(state.outcome, Solution):
                yield number, Solved(session, {state.configuration: 1.0}, state.outcome)
        if self.ensemble:
            yield -1, Solved(session, self.ensemble.weights, self.ensemble.solution)

    def solve(self) -> None:
        request, system = self.request, self.session.system
        resolver = make_resolver(system, self.session.orbitals.irreps)
        # All labels first, so that a bad one costs no solve.
        targets = [(label, resolver.resolve(label)) for label in request.states]
        members = [(label, resolver.resolve(label), w) for label, w in request.ensemble]
        for label, target in targets:
            configuration = self._configuration(label, target)
            outcome = self.session.solve(configuration)
            assert isinstance(outcome, Solution | Failure)
            self.states.append(Found(configuration, outcome, label.text))
        self._search()
        if "mom" in request.compare:
            for state in [
                self.session.ground_configuration,
                *(s.configuration for s in self.states),
            ]:
                self.mom[state] = self._mom.solve(state)
        if "tdlda" in request.compare:
            try:
                self._solve_tdlda()
            except ConvergenceError as error:
                self.warnings.append(f"TDLDA failed: {error}")
        if members:
            weights = {self._configuration(label, target): w for label, target, w in members}
            if len(weights) < len(members):
                raise StateError(
                    "Two members of the ensemble are the same state. Add their weights."
                )
            self.ensemble = SolvedEnsemble(weights, required(self.session.solve_members(weights)))

    def _lowest(
        self, count: int, multiplicity: int, moved: tuple[int, ...], irrep: int | None = None
    ) -> dict[Configuration, Solution | Failure]:
        found, doubtful = lowest_states(
            self.session, self._estimator, count, multiplicity, moved, irrep
        )
        self.warnings += [
            f"The search's candidate '{candidate.label(self.session.orbitals)}' did not converge. "
            "It probably lies above the states listed, but that is not certain."
            for candidate in doubtful
        ]
        return found

    def _configuration(self, label: StateLabel, target: Configuration | LowestOf) -> Configuration:
        if isinstance(target, Configuration):
            return target
        found = self._lowest(1, target.multiplicity, (1, 2), target.irrep)
        if not found:
            raise StateError(
                f"State {label.text!r} does not exist in this basis. Use a larger one."
            )
        return next(iter(found))

    def _search(self) -> None:
        request, found = self.request, dict[Configuration, Solution | Failure]()
        kinds = ((request.singlets, 1, 1), (request.triplets, 3, 1), (request.doubles, 1, 2))
        for count, multiplicity, moved in kinds:
            if count:
                found |= self._lowest(count, multiplicity, (moved,))
        asked = {state.configuration for state in self.states}
        for configuration, level in by_energy(found).items():
            outcome = found[configuration]
            if isinstance(outcome, Solution):
                outcome = replace(outcome, energy=level)
            if configuration not in asked:
                self.states.append(Found(configuration, outcome, None))

    @cached_property
    def _mom(self) -> Mom:
        name = self.request.compare_xc
        return Mom(
            self.session, libxc.slater_with(name) if name in libxc.CORRELATIONS else xc.get(name)
        )

    def _reach(self, single: Configuration) -> float:
        """About where its TDLDA root lies: the orbital gap, or the eLDA energy if higher."""
        energies, outcome = self.session.orbitals.energies, self.session.solve(single)
        assert isinstance(outcome, Solution | Failure)
        excitation = rank_energy(outcome) - self.session.ground_energy
        return max(excitation, energies[single.particles[0]] - energies[single.holes[0]])

    def _solve_tdlda(self) -> None:
        tdlda = TdldaSolver(self._mom)
        states = list(dict.fromkeys(state.configuration for state in self.states))
        counts: dict[int | None, int] = {1: self.request.singlets, 3: self.request.triplets}
        if self.session.system.open_count:
            counts = {None: len(states)}
        for multiplicity, searched in counts.items():
            spin = multiplicity or self.session.ground_configuration.multiplicity
            singles = [c for c in states if len(c.holes) == 1 and c.multiplicity == spin]
            count = searched or len(singles)
            roots = tdlda.roots(
                multiplicity, count, max(map(self._reach, singles), default=-np.inf)
            )
            self.roots[multiplicity] = roots[:count]
            self.paired_roots |= {c: roots[k] for c, k in pair_up(singles, roots).items()}


def _followed(
    request: Request, session: Session, members: Members, solution: Solution
) -> Calculation:
    if request.ensemble:
        return Calculation(request, session, ensemble=SolvedEnsemble(members, solution))
    states = [Found(next(iter(members)), solution, label.text) for label in request.states]
    return Calculation(request, session, states)


@contextmanager
def calculate(source: Any, request: Request, anchor: Anchor | None = None) -> Iterator[Calculation]:
    """Solve the request. Psi4's options are the request's, and the engine alive, in the block.

    With an `anchor`, the request's one state is the anchor's, followed to this geometry.
    """
    with options.overridden(request.options):
        molecule = to_molecule(source, request.charge, request.multiplicity)
        system = System(molecule, options.ScfOptions.read())
        check_request(system, request)
        if anchor:
            with follow(anchor, system, _LEAST_STEP_WEIGHT) as solved:
                yield _followed(request, *solved)
            return
        theory = Theory.named(request.xc)
        if theory.semilocal:
            theory.semilocal.dispersion(system.molecule)  # so that a missing program costs nothing
        checkpoint = Checkpoint(request.checkpoint, system, theory)
        with start_engine(system, theory.omega, theory.has_slopes) as engine:
            printing.header(engine, theory)
            if ground := checkpoint.load_ground():
                printing.note("Read from the checkpoint: ground")
                keeps_symmetry(system, ground.orbitals)
            else:
                ground = find_ground(engine, theory.elda)
                checkpoint.save_ground(ground)
            printing.frontier_orbitals(ground.orbitals, system.irreps.labels)
            calculation = Calculation(request, Session(engine, theory, ground, checkpoint))
            with closing(calculation.session.progress):
                calculation.solve()
            yield calculation
