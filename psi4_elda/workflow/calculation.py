"""A whole request, from the molecule to the solved states and their comparisons."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from psi4_elda.energy.theory import Theory
from psi4_elda.engine import System, options, start_engine
from psi4_elda.errors import EldaWarning, StateError
from psi4_elda.ground.local_holes import site_session
from psi4_elda.ground.lowest import find_ground
from psi4_elda.ground.stored import stored_ground
from psi4_elda.nuclear.following import Followed, Move, follow_state, realigned
from psi4_elda.nuclear.tracing import Carried
from psi4_elda.results.result import Result
from psi4_elda.session import printing
from psi4_elda.session.checkpoint import open_checkpoint
from psi4_elda.session.session import Session, Solved
from psi4_elda.session.solution import Solution, required
from psi4_elda.spectrum.mixture import Mixture
from psi4_elda.spectrum.spectrum import Spectrum
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.labels import StateLabel
from psi4_elda.states.resolve import Target
from psi4_elda.workflow.comparisons import Comparisons, compare, engine_needs
from psi4_elda.workflow.finding import Found, StateFinder
from psi4_elda.workflow.forecast import expected_work, gradient_work
from psi4_elda.workflow.placing import placed, warn_if_moved
from psi4_elda.workflow.preflight import check_request, traces_of
from psi4_elda.workflow.request import Request


@dataclass
class Calculation:
    """A request and what has been solved for it. Its engine lives only inside `calculate`."""

    request: Request
    session: Session
    states: list[Found] = field(default_factory=list)
    coupled: list[Mixture] = field(default_factory=list)
    ensemble: Solved | None = None
    comparisons: Comparisons = field(default_factory=Comparisons)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of_followed(cls, request: Request, followed: Followed) -> Calculation:
        """Return the calculation of one state or ensemble that has been followed here."""
        return cls(
            request=request,
            session=followed.session,
            states=[Found.of_followed(followed, label) for label in request.states],
            coupled=[followed.mixture] if followed.mixture else [],
            ensemble=followed.solved if request.ensemble else None,
        )

    def target(self, has_state: bool) -> tuple[Solved, Mixture | None]:
        """Return the state whose energy the driver gives, and its mixture if it has one.

        That is the ensemble if there is one, else the first state if state= was given
        (`has_state`), else the ground state. Raises its error if it failed.
        """
        if self.ensemble:
            return self.ensemble, None
        row = self.states[0] if has_state else self.ground
        return row.solved, row.mixture

    @cached_property
    def spectrum(self) -> Spectrum:
        """The valence states of `session`, which all searches and all followed states share."""
        return Spectrum(self.session, self.request.exhaustive, self.request.pairs)

    @property
    def ground(self) -> Found:
        """The ground state, as the first row of the table of states."""
        return Found(
            session=self.session,
            configuration=self.session.ground_configuration,
            outcome=self.session.ground_solution,
        )

    def solved(self) -> Iterator[tuple[int, Solved]]:
        """Yield each converged state with its row in the table. An ensemble's row is -1."""
        for number, state in enumerate([self.ground, *self.states]):
            if isinstance(state.outcome, Solution):
                yield number, state.solved
        if self.ensemble:
            yield -1, self.ensemble

    def solve(self) -> None:
        """Solve the named states, then the searches, couplings, comparisons and ensemble."""
        request = self.request
        if request.follow:
            self._follow(request.follow)
        finder = StateFinder(request, self.spectrum)
        # All labels first, so that a bad one costs no solve.
        labels = [] if request.follow else finder.expanded(request.states)
        targets = [(label, finder.resolve(label)) for label in labels]
        members = [(label, finder.resolve(label), weight) for label, weight in request.ensemble]

        self.session.solve_ahead(
            target
            for label, target in targets
            if isinstance(target, Configuration) and not label.site
        )
        self.states += [finder.find(label, target) for label, target in targets]
        self.coupled += finder.named
        # Promotions from states= are mixed only if coupled= asks. Searched ones are by default.
        listed = [state for state in self.states if request.coupled and state.may_couple]
        searched = finder.search()
        self.states += finder.new_rows(searched, self.states)
        if request.coupled is not False:
            self.coupled = finder.couple(listed, searched, named=self.coupled)

        compared = [(state.session, state.configuration) for state in self.states]
        self.comparisons = compare(request, self.session, compared)
        if members:
            self._solve_ensemble(finder, members)
        self.warnings += finder.warnings

    def _solve_ensemble(
        self, finder: StateFinder, members: list[tuple[StateLabel, Target, float]]
    ) -> None:
        """Solve the ensemble. Each member is its label, what that resolved to, and its weight."""
        weights = {finder.configuration(label, target): weight for label, target, weight in members}
        if len(weights) < len(members):
            raise StateError("Two members of the ensemble are the same state. Add their weights.")
        solution = required(self.session.solve_members(weights))
        self.ensemble = Solved(self.session, weights, solution)

    def _follow(self, earlier: Result) -> None:
        """Solve the states of an earlier result at this geometry.

        A state is recognised by its trace, the stored orbitals and promotions that made it up.
        """
        traces = traces_of(earlier, self.request.states)
        # None stands for the ground state, which needs no following.
        carried = [Carried(trace, self.session.system) if trace else None for trace in traces]
        excited = [state for state in carried if state]
        spectra = {}  # by the atom that has a core hole
        for site in {None, *(state.trace.site for state in excited)}:
            session = self.session if site is None else site_session(self.session, site)
            at_site = [state for state in excited if state.trace.site == site]
            # Degenerate orbitals come out in any mixture, so they are turned to match the old ones.
            session = realigned(session, at_site)
            spectra[site] = Spectrum(session, self.request.exhaustive, self.request.pairs)
        self.spectrum = spectra[None]
        self.session = self.spectrum.session
        for label, state in zip(self.request.states, carried, strict=True):
            if state is None:
                self.states.append(replace(self.ground, requested=label))
                continue
            followed = follow_state(spectra[state.trace.site], state, Move())
            self.states.append(Found.of_followed(followed, label))
            if followed.mixture:
                self.coupled.append(followed.mixture)


@contextmanager
def prepared(source: Any, request: Request, **settings: Any) -> Iterator[tuple[System, Theory]]:
    """Build the request's molecule and functional. Its Psi4 options are in force in the block.

    `source` is a molecule or its string, and `settings` are further keywords of `System`.
    """
    with options.overridden(request.options):
        molecule, surroundings = placed(source, request)
        warn_if_moved(source, request)
        for doubt in surroundings.doubts():  # now, since such a calculation may well fail
            warnings.warn(doubt, EldaWarning, stacklevel=2)
        system = System(molecule, options.ScfOptions.read(), surroundings=surroundings, **settings)
        theory = Theory.named(request.xc)
        if theory.semilocal:
            theory.semilocal.dispersion(system.molecule)  # so that a missing program costs nothing
        yield system, theory


@contextmanager
def calculate(
    source: Any, request: Request, is_differentiated: bool = False
) -> Iterator[Calculation]:
    """Solve the request for the molecule `source`, and yield the Calculation.

    Its engine, which holds the integrals and grids, can be used only inside the `with` block.
    An energy that `is_differentiated` must be smooth where a displacement lowers the point group.
    """
    with prepared(source, request) as (system, theory), ExitStack() as stack:
        check_request(system, request)
        omega, has_slopes = engine_needs(request, system, theory)
        checkpoint = stack.enter_context(open_checkpoint(request.checkpoint, system, theory))
        printing.header(system, theory)
        work = expected_work(request, theory) + is_differentiated * gradient_work(theory)
        with start_engine(system, omega, has_slopes, work, is_differentiated) as engine:
            printing.set_up(engine, theory)
            engine.progress.begin("ground")
            ground = stored_ground(checkpoint, engine, theory.elda)
            if ground is None:
                ground = find_ground(engine, theory.elda)
                checkpoint.save_ground(ground)
            printing.frontier_orbitals(ground.orbitals, system.irreps.labels)
            calculation = Calculation(request, Session(engine, theory, ground, checkpoint))
            calculation.solve()
            if not is_differentiated:
                engine.progress.close()
            yield calculation
