"""Which state in order of energy, such as S3, a followed state has become at a scan's point."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

from psi4_elda.errors import ConvergenceError
from psi4_elda.properties import alerts
from psi4_elda.results.records import State
from psi4_elda.results.result import Result
from psi4_elda.spectrum.mixture import Mixture, as_state
from psi4_elda.states.names import name_by_energy
from psi4_elda.states.resolve import Named
from psi4_elda.units import ELECTRONVOLT, HARTREE_IN_EV
from psi4_elda.workflow.calculation import Calculation
from psi4_elda.workflow.finding import Found

# How far above a followed state its level is sought, which bounds the cost. Beyond it, the state
# gets no name. One that is followed as a single promotion can lie 0.6 eV below its level.
_REACH = 1.0 * ELECTRONVOLT


@dataclass(frozen=True)
class _Level:
    name: str  # such as "S2"
    components: list[Mixture]

    @property
    def energy(self) -> float:
        return self.components[0].energy


class _Ladder:
    """The lowest levels of each spin at one geometry, searched for as they are needed."""

    def __init__(self, calculation: Calculation) -> None:
        self._spectrum = calculation.spectrum
        self.found: dict[str, _Level] = {}

    def levels(self, multiplicity: int) -> Iterator[_Level]:
        """Yield the levels of a spin from the lowest up, as far as a search reaches."""
        for number in count(1):
            name = name_by_energy(multiplicity, number)
            if name is None:
                return
            if name not in self.found:
                try:
                    # Their held energies put the levels in order.
                    level = self._spectrum.named(
                        Named(multiplicity, None, number), is_released=False
                    )
                except ConvergenceError:  # the followed states stand all the same
                    return
                if not level:
                    return
                self.found[name] = _Level(name, level)
            yield self.found[name]

    def level_of(self, row: Found, energy: float) -> _Level | None:
        """Return the level that holds the most of a state, whose total energy is `energy`."""
        state = row.mixture or as_state(row.session, row.configuration, row.outcome)
        best, best_weight = None, 0.0
        unseen_weight = 1.0
        for level in self.levels(row.configuration.multiplicity):
            weight = state.share_in(level.components)
            unseen_weight -= weight
            if weight > best_weight:
                best, best_weight = level, weight
            if best_weight >= unseen_weight:  # so no higher level can hold more
                return best
            if level.energy > energy + _REACH:
                break
        return None


def _is_in_spectrum(row: Found, was_searched: bool) -> bool:
    """Say whether a row is a valence state of the spectrum, and not a promotion by its label."""
    promotion = row.configuration
    if row.session.orbitals.local_core or not promotion.particles:
        return False
    if row.mixture or was_searched:
        return True
    label = row.requested
    # On a closed shell, "singlet B1" is the lowest promotion of that irrep.
    return bool(label and label.name and (row.session.system.open_count or not label.irrep))


def _placed(state: State, row: Found, ladder: _Ladder, is_followed: bool) -> State:
    """Return the record with its `adiabatic_name`, and a warning if it was asked for as another."""
    assert state.energy is not None
    name = row.requested.name if row.requested else None
    asked = name_by_energy(name.multiplicity, name.number or 1) if name and not name.term else None
    if asked and not is_followed:
        return replace(state, adiabatic_name=asked)
    level = ladder.level_of(row, state.energy)
    if level is None:
        return state
    if asked in (None, level.name):
        return replace(state, adiabatic_name=level.name)
    warning = f"It was followed from the first geometry, and has become {level.name}."
    if true_level := ladder.found.get(asked or ""):
        excitation = (true_level.energy - row.session.ground_energy) * HARTREE_IN_EV
        warning += f" {asked} is another state here, at {excitation:.2f} eV."
    return replace(state, adiabatic_name=level.name, warnings=(*state.warnings, warning))


def with_adiabatic_names(result: Result, calculation: Calculation, was_searched: bool) -> Result:
    """Return the result with each named state's place in order of energy. It takes a search.

    `was_searched` says that the states came from a search, even if a promotion names them.
    """
    ladder = _Ladder(calculation)
    is_followed = calculation.request.follow is not None
    states = [
        _placed(state, row, ladder, is_followed)
        if state.converged and _is_in_spectrum(row, was_searched)
        else state
        for state, row in zip(result.states, calculation.states, strict=True)
    ]
    warnings = result.warnings
    # The search may have met an S1 near S0 that is none of the scan's states.
    if (lowest := ladder.found.get("S1")) and not any(map(alerts.is_of_crossing, warnings)):
        warnings += tuple(
            alerts.crossing_warnings(lowest.energy - calculation.session.ground_energy)
        )
    return replace(result, states=tuple(states), warnings=warnings)
