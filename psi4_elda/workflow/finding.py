"""From labels and counts to solved states: naming, searching and coupling."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from psi4_elda.errors import StateError
from psi4_elda.ground.equivalent_atoms import with_atoms
from psi4_elda.ground.local_holes import find_atom, site_session
from psi4_elda.nuclear.following import Followed
from psi4_elda.properties.cautions import open_shell_limit
from psi4_elda.session.session import Session, Solved
from psi4_elda.session.solution import Failure, Solution, rank_energy, required
from psi4_elda.spectrum.lowest import Outcomes, by_energy, lowest_states
from psi4_elda.spectrum.mixture import Mixture
from psi4_elda.spectrum.solving import KEPT_WEIGHT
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
    mixture: Mixture | None = None  # if a name such as S1 was asked for, which this leads

    @classmethod
    def of_followed(cls, followed: Followed, requested: StateLabel) -> Found:
        return cls(
            session=followed.session,
            configuration=next(iter(followed.members)),
            outcome=followed.outcome,
            requested=requested,
            mixture=followed.mixture,
        )

    @property
    def solved(self) -> Solved:
        """The state with its solution. Raises its error if it failed."""
        return Solved.of(self.session, self.configuration, required(self.outcome))

    @property
    def may_couple(self) -> bool:
        """Whether it is a promotion that coupled= can mix with others."""
        return self.mixture is None and not self.configuration.is_ionised


class StateFinder:
    """Finds the states of one request. Each site of a core hole has a spectrum to itself."""

    def __init__(self, request: Request, valence: Spectrum) -> None:
        self._request = request
        self._session = valence.session
        self._spectra: dict[int | None, Spectrum] = {None: valence}  # by the atom with the hole
        self.named: list[Mixture] = []  # all components of the states asked for by name
        self.warnings: list[str] = []

    def _spectrum(self, site: Site | None) -> Spectrum:
        """The spectrum with a core hole at `site`, or the valence spectrum for None."""
        atom = find_atom(self._session.system, site, "core") if site else None
        if atom is not None and atom not in self._spectra:
            _ = self._session.ground_turn  # so that the core hole's session need not seek it anew
            session = site_session(self._session, atom)
            self._spectra[atom] = Spectrum(session, self._request.exhaustive)
        return self._spectra[atom]

    def expanded(self, labels: Sequence[StateLabel]) -> list[StateLabel]:
        """Return the labels, with one for each distinct atom in place of "ionise C 1s"."""
        system, orbitals = self._session.system, self._session.orbitals
        return [line for label in labels for line in with_atoms(system, orbitals, label)]

    def resolve(self, label: StateLabel) -> Target:
        """Work out what a label means among this molecule's orbitals. Solves nothing."""
        session = self._spectrum(label.site).session
        orbitals = session.orbitals
        ground_term = "/".join(session.terms.of(session.ground_configuration))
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
        """Solve a state such as S1, and return a row for its largest promotion.

        The row holds the first component of a degenerate state. All are kept in `self.named`.
        """
        components = self._spectrum(label.site).named(name)
        if not components:
            open_count = self._session.system.open_count
            if open_count > 0 and name.multiplicity == open_count + 1:
                limit = open_shell_limit(name.multiplicity)
                raise StateError(f"State {label.text!r} is beyond the search's reach. {limit}")
            raise _missing(label)
        self.named = _joined(self.named, components)
        first = components[0]
        if first.amplitudes is None:  # its own energy, and not the mean of its partners'
            first = replace(first, energy=rank_energy(first.outcome))
        return Found(
            session=first.session,
            configuration=first.leading,
            outcome=first.outcome,
            requested=label,
            mixture=first,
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
        """Return the states of the spectrum, lowest first.

        `listed` are the rows from states= that are to be mixed, and `searched` is what the searches
        found. `named` are states already solved, such as S1, which stand in for their held selves.
        """
        request = self._request
        counts = {1: request.singlets, 3: request.triplets}
        searched_spectrum = self._spectrum(request.core)
        mixtures: list[Mixture] = []
        for spectrum in self._spectra.values():
            promotions = [row.configuration for row in listed if row.session is spectrum.session]
            if spectrum is searched_spectrum:
                promotions += [found for found in searched if not spectrum.is_coupled(found)]
            for multiplicity in {*counts, *(promotion.multiplicity for promotion in promotions)}:
                count = counts.get(multiplicity, 0) if spectrum is searched_spectrum else 0
                of_spin = [member for member in promotions if member.multiplicity == multiplicity]
                is_open = count > 0 or request.coupled == "partners"
                lowest = spectrum.lowest_singles(multiplicity, count)
                mixtures += _joined(lowest, spectrum.of_list(of_spin, is_open))
        mixtures = _joined(named, mixtures)
        return sorted(mixtures, key=lambda mixture: round(mixture.energy, _SORTING_DECIMALS))


def _joined(first: Sequence[Mixture], others: Sequence[Mixture]) -> list[Mixture]:
    """Return the `first` states, and those of the `others` that are not among them."""
    return [*first, *(state for state in others if state.share_in(first) < KEPT_WEIGHT)]


def _missing(label: StateLabel) -> StateError:
    return StateError(f"State {label.text!r} does not exist in this basis. Use a larger one.")
