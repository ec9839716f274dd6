"""From labels and counts to solved states: naming, searching and coupling."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from psi4_elda.errors import StateError
from psi4_elda.ground.equivalent_atoms import with_atoms
from psi4_elda.ground.local_holes import find_atom, site_session
from psi4_elda.properties.cautions import open_shell_limit
from psi4_elda.session.session import Hint, Session, Solved
from psi4_elda.session.solution import Failure, Solution, required
from psi4_elda.spectrum.lowest import Outcomes, by_energy, lowest_states
from psi4_elda.spectrum.mixing import leading_outcome
from psi4_elda.spectrum.mixture import Mixture
from psi4_elda.spectrum.selection import Goal
from psi4_elda.spectrum.space import pair_of
from psi4_elda.spectrum.spectrum import Spectrum
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.labels import Site, StateLabel
from psi4_elda.states.resolve import LowestOf, Named, Target
from psi4_elda.workflow.preflight import make_resolver
from psi4_elda.workflow.request import SEARCHES, Request

# Decimals of a hartree. Coupled states that agree to these keep their order, whatever the rounding.
_SORTING_DECIMALS = 9


@dataclass(frozen=True)
class Found:
    """One row of the table of states."""

    session: Session
    configuration: Configuration
    outcome: Solution | Failure
    requested: StateLabel | None = None  # None if a search found the state
    mixture: Mixture | None = None  # if a coupled state was asked for, which this leads

    @property
    def solved(self) -> Solved:
        """The state with its solution. Raises its error if it failed."""
        return Solved(self.session, {self.configuration: 1.0}, required(self.outcome))

    @property
    def may_couple(self) -> bool:
        """Whether it is a promotion that coupled= can mix with others."""
        return self.mixture is None and not self.configuration.is_ionised

    def as_in(self, spectrum: Sequence[Mixture]) -> Found:
        """Return this row, with its coupled state's energy taken from the same state in `spectrum`.

        A search that ran after the state was found by name may have refined that energy.
        """
        for state in spectrum:
            if self.mixture and self.mixture.is_same_as(state):
                return replace(self, mixture=replace(self.mixture, energy=state.energy))
        return self


class StateFinder:
    """Finds the states of one request. Each site of a core hole has a spectrum to itself."""

    def __init__(self, request: Request, session: Session) -> None:
        self._request = request
        self._session = session
        self._spectra: dict[int | None, Spectrum] = {}  # by the atom that has the hole
        self.named: list[Mixture] = []  # all components of the coupled states asked for by name
        self.warnings: list[str] = []

    def _spectrum(self, site: Site | None) -> Spectrum:
        """The spectrum with a core hole at `site`, or the valence spectrum for None."""
        atom = find_atom(self._session.system, site, "core") if site else None
        if atom not in self._spectra:
            session = self._session if atom is None else self._site_session(atom)
            self._spectra[atom] = Spectrum(session, self._request.exhaustive)
        return self._spectra[atom]

    def _site_session(self, atom: int) -> Session:
        """The session of a core hole, which need not seek the functional's ground state anew."""
        whole = self._session
        session = site_session(whole, atom)
        if not whole.theory.is_elda:
            kappa = whole.ground_model.space.to_matrix(whole.ground_turn.position)
            overlaps = whole.system.overlap @ whole.orbitals.coefficients
            change = session.orbitals.coefficients.T @ overlaps
            session.hints[Hint.GROUND_TURN] = change @ kappa @ change.T
        return session

    def expanded(self, labels: Sequence[StateLabel]) -> list[StateLabel]:
        """Return the labels, with one for each distinct atom in place of "ionise C 1s"."""
        system, orbitals = self._session.system, self._session.orbitals
        return [line for label in labels for line in with_atoms(system, orbitals, label)]

    def resolve(self, label: StateLabel) -> Target:
        """Work out what a label means among this molecule's orbitals. Solves nothing."""
        session = self._spectrum(label.site).session
        orbitals = session.orbitals
        ground_term = "/".join(session.terms(session.ground_configuration))
        core = orbitals.local_core[0] if orbitals.local_core else 0
        resolver = make_resolver(
            session.system, orbitals.irreps, ground_term=ground_term, core=core
        )
        return resolver.resolve(label)

    def find(self, label: StateLabel, target: Target) -> Found:
        """Solve the state that a label was resolved to."""
        if isinstance(target, Named):
            return self._find_coupled(label, target)
        session = self._spectrum(label.site).session
        configuration = self.configuration(label, target)
        outcome = session.finish(configuration)
        return Found(session=session, configuration=configuration, outcome=outcome, requested=label)

    def _find_coupled(self, label: StateLabel, name: Named) -> Found:
        """Solve a coupled state such as S1, and return a row for its largest promotion.

        The row holds the first component of a degenerate state. All are kept in `self.named`.
        """
        components = self._spectrum(label.site).named(name)
        if not components:
            open_count = self._session.system.open_count
            if open_count > 0 and name.multiplicity == open_count + 1:
                limit = open_shell_limit(name.multiplicity)
                raise StateError(f"State {label.text!r} is beyond the search's reach. {limit}")
            raise _missing(label)
        self.named += components
        mixture = components[0]
        return Found(
            session=self._session,
            configuration=mixture.leading,
            outcome=leading_outcome(mixture),
            requested=label,
            mixture=mixture,
        )

    def configuration(self, label: StateLabel, target: Target) -> Configuration:
        """The promotion that a target names. "The lowest of an irrep" takes a search."""
        if isinstance(target, Configuration):
            return target
        assert isinstance(target, LowestOf)
        irrep = target.irrep

        def has_irrep(candidate: Configuration) -> bool:
            return irrep is None or candidate.irrep(self._session.orbitals) == irrep

        found = self._lowest(
            self._spectrum(None), 1, target.multiplicity, moved=(1, 2), wanted=has_irrep
        )
        if not found:
            raise _missing(label)
        return next(iter(found))

    def _lowest(
        self,
        spectrum: Spectrum,
        count: int,
        multiplicity: int,
        moved: Sequence[int],
        wanted: Callable[[Configuration], bool] = lambda _: True,
    ) -> Outcomes:
        """Search for the lowest promotions, and warn of failed ones that might be among them.

        `count` are returned, each with how its solve ended. `moved` holds the numbers of electrons
        that a promotion may move, and `wanted` says which candidates to consider.
        """
        found, doubtful = lowest_states(spectrum.screen, count, multiplicity, moved, wanted)
        self.warnings += [
            f"The search's candidate '{candidate.label(spectrum.session.orbitals)}' did not "
            "converge. It probably lies above the states listed, but that is not certain."
            for candidate in doubtful
        ]
        return found

    def search(self) -> Outcomes:
        """Run the request's searches, such as singlets=3."""
        spectrum = self._spectrum(self._request.core)
        found: Outcomes = {}
        for keyword, count in self._request.searches.items():
            multiplicity, moved = SEARCHES[keyword]
            found |= self._lowest(spectrum, count, multiplicity, moved=(moved,))
        return found

    def new_rows(self, searched: Outcomes, rows: Sequence[Found]) -> list[Found]:
        """Make rows for the searched promotions that `rows` lacks, lowest first.

        Degenerate promotions all get the energy of the lowest among them.
        """
        session = self._spectrum(self._request.core).session
        present = {row.configuration for row in rows if row.session is session and not row.mixture}
        added = []
        for configuration, level in by_energy(searched).items():
            if configuration in present:
                continue
            outcome = searched[configuration]
            if isinstance(outcome, Solution):
                outcome = replace(outcome, energy=level)
            added.append(Found(session=session, configuration=configuration, outcome=outcome))
        return added

    def couple(
        self, listed: Sequence[Found], searched: Outcomes, named: Sequence[Mixture]
    ) -> list[Mixture]:
        """Mix promotions into coupled states, and return all of those, lowest first.

        `listed` are the rows from states= that are to be mixed, and `searched` is what the searches
        found. `named` are coupled states already solved, such as S1, which are added if missing.
        """
        spectrum = self._spectrum(self._request.core)
        # The promotions that are left to be coupled just among themselves, by spectrum.
        remaining: dict[Spectrum, list[Configuration]] = {}
        for site_spectrum in self._spectra.values():
            session = site_spectrum.session
            remaining[site_spectrum] = [
                row.configuration for row in listed if row.session is session
            ]
        promotions = [*remaining[spectrum], *searched]
        mixtures, remaining[spectrum] = self._couple_with_partners(spectrum, promotions, listed)
        for site_spectrum, configurations in remaining.items():
            mixtures += site_spectrum.of_list(list(dict.fromkeys(configurations)))
        # A state that was named may be among those of the search.
        for mixture in named:
            if not any(mixture.is_same_as(other) for other in mixtures):
                mixtures.append(mixture)
        return sorted(mixtures, key=lambda mixture: round(mixture.energy, _SORTING_DECIMALS))

    def _couple_with_partners(
        self, spectrum: Spectrum, promotions: list[Configuration], listed: Sequence[Found]
    ) -> tuple[list[Mixture], list[Configuration]]:
        """Couple single promotions to whichever others matter, where the request asks for that.

        Returns the coupled states, and the promotions that this has not dealt with.
        """
        request = self._request
        listed_promotions = {row.configuration for row in listed}
        mixtures: list[Mixture] = []
        for multiplicity, count in ((1, request.singlets), (3, request.triplets)):
            singles = [
                promotion
                for promotion in promotions
                if promotion.multiplicity == multiplicity and len(promotion.holes) == 1
            ]
            wants_partners = count > 0 or request.coupled == "partners"
            if spectrum.has_partners and singles and wants_partners:
                # The (hole, particle) of each promotion from states=, which must take part.
                forced = [pair_of(single) for single in singles if single in listed_promotions]
                mixtures += spectrum.singles.states(Goal(multiplicity, count=count, listed=forced))
                promotions = [promotion for promotion in promotions if promotion not in singles]
        return mixtures, promotions


def _missing(label: StateLabel) -> StateError:
    return StateError(f"State {label.text!r} does not exist in this basis. Use a larger one.")
