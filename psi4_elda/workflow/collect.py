"""From a finished calculation to its Result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from typing import TypeVar

from scipy.spatial.distance import cdist

from psi4_elda.compare.mom import comparison_theory
from psi4_elda.engine import System, runtime
from psi4_elda.properties import cautions, character, charge_transfer
from psi4_elda.properties.alerts import alerts
from psi4_elda.results import records
from psi4_elda.results.records import FrozenMapping
from psi4_elda.results.result import Result
from psi4_elda.session.session import Session, Solved
from psi4_elda.spectrum.overlaps import large_overlaps
from psi4_elda.version import VERSION
from psi4_elda.workflow.calculation import Calculation
from psi4_elda.workflow.comparison_records import tdlda_record, with_comparisons
from psi4_elda.workflow.request import SEARCHES
from psi4_elda.workflow.state_records import (
    as_vector,
    coupled_record,
    ensemble_record,
    orbital_name,
    state_record,
)

# A term costs the point group's matrices, so only so many orbitals either side of the gap get one.
_ORBITALS_WITH_TERMS = 40
_INSIDE_MOLECULE = 1.3  # bohr; a point charge nearer to a nucleus than any bond is long
AnyState = TypeVar("AnyState", records.State, records.CoupledState)


def _orbital_record(session: Session, index: int) -> records.Orbital:
    orbitals = session.orbitals
    is_near_gap = abs(index - orbitals.occupied_count) <= _ORBITALS_WITH_TERMS
    return records.Orbital(
        label=orbitals.frontier_name(index),
        name=orbital_name(session, index),
        mulliken_irrep=session.system.symmetry.frame.label(orbitals.characters[:, index]),
        term=session.terms.of_orbital(index) if is_near_gap else None,
        occupation=int(orbitals.occupations[index]),
        energy=float(orbitals.energies[index]),
    )


def _molecule_record(system: System) -> records.Molecule:
    return records.Molecule(
        symbols=tuple(system.symbols),
        geometry=tuple(map(as_vector, system.geometry)),
        nuclear_charges=as_vector(system.charges),
        charge=system.charge,
        multiplicity=system.open_count + 1,
        point_group=system.irreps.group,
        full_point_group=system.symmetry.group.name,
    )


def _state_records(calculation: Calculation) -> list[records.State]:
    """The ground state's record, then the others', with the warnings that compare states."""
    rows = [calculation.ground, *calculation.states]
    states = [with_comparisons(calculation, row, state_record(row)) for row in rows]
    is_radical = bool(calculation.session.system.open_count)
    warned = []
    for state in states:
        added = cautions.state_warnings(state, states, is_radical)
        warned.append(replace(state, warnings=(*added, *state.warnings)))
    names = [f"'{state.requested or state.label}'" for state in states]
    # A named state such as S1 holds the promotions beside it, so the two kinds are not compared.
    named: dict[int, Solved] = {}
    promotions: dict[int, Solved] = {}
    for place, row in enumerate(rows):
        if row.configuration.holes and states[place].converged:
            (named if row.mixture else promotions)[place] = row.solved
    return _flag_overlaps(_flag_overlaps(warned, named, names), promotions, names)


def _coupled_records(calculation: Calculation) -> list[records.CoupledState]:
    """The coupled states' records, with a warning on each two that overlap."""
    states = [coupled_record(mixture) for mixture in calculation.coupled]
    names = [f"coupled state {number}" for number in range(1, len(states) + 1)]
    solved = {
        k: mixture.solved for k, mixture in enumerate(calculation.coupled) if states[k].converged
    }
    return _flag_overlaps(states, solved, names)


def _with_warnings(state: AnyState, warnings: list[str]) -> AnyState:
    return replace(state, warnings=(*state.warnings, *warnings))


def _flag_overlaps(
    states: list[AnyState], solved: Mapping[int, Solved], names: Sequence[str]
) -> list[AnyState]:
    """Return the records, with a warning on both of any two whose wavefunctions overlap much.

    `solved` holds the states to compare, by index in `states`. `names` is what a warning
    calls each state.
    """
    added: list[list[str]] = [[] for _ in states]
    places = list(solved)
    for first, second, size in large_overlaps(list(solved.values())):
        for place, other in permutations((places[first], places[second])):
            warning = cautions.overlap_warning(names[other], size)
            added[place].append(warning)
    return list(map(_with_warnings, states, added))


def _surroundings_warnings(calculation: Calculation) -> Iterator[str]:
    """Warn of a point charge inside the molecule, and of surroundings that follow= has lost."""
    system = calculation.session.system
    distances = cdist(system.surroundings.charge_positions, system.geometry[system.charges > 0])
    if distances.size and distances.min() < _INSIDE_MOLECULE:
        yield (
            f"Point charge {distances.min(axis=1).argmin() + 1} is only {distances.min():.2f} bohr "
            "from a nucleus, and will polarise it too much. Are the positions in bohr?"
        )
    earlier = calculation.request.follow
    if earlier and earlier.surroundings and not system.surroundings:
        yield (
            f"The states were followed from {earlier.surroundings} into the gas phase. "
            "follow= takes no surroundings along: give them again."
        )


def _warnings(calculation: Calculation) -> Iterator[str]:
    """The warnings that belong to the whole calculation, and to no one state."""
    session = calculation.session
    system = session.system
    yield from system.options.notes
    yield from cautions.ground_warnings(session.ground.gap)
    yield from cautions.geometry_warnings(system.atomic_numbers, system.charges, system.geometry)
    yield from cautions.lower_symmetry_warnings(session.ground.drop, system.irreps.group)
    yield from system.surroundings.doubts()
    yield from _surroundings_warnings(calculation)
    yield from calculation.warnings
    yield from calculation.comparisons.warnings
    # A named state, such as S1, was found by a search too, and shares its blind spots.
    searched_spins = {SEARCHES[keyword][0] for keyword in calculation.request.searches}
    searched_spins |= {state.mixture.multiplicity for state in calculation.states if state.mixture}
    if system.open_count and system.open_count + 1 in searched_spins:
        yield cautions.open_shell_limit(system.open_count + 1)
        yield from cautions.degenerate_shell_warnings(session.orbitals)
    if 1 in searched_spins and not calculation.request.core:
        yield from charge_transfer.search_warnings(session)
    if calculation.ensemble:
        for member in character.sloping_members(calculation.ensemble):
            yield from cautions.frozen_rotation_warnings(member.label(session.orbitals))


def collect(calculation: Calculation) -> Result:
    """Compute the states' properties, and gather all records and warnings into a Result."""
    session = calculation.session
    request = calculation.request
    ground, *states = _state_records(calculation)
    tdlda = tdlda_record(calculation) if "tdlda" in request.compare else None
    ensemble = ensemble_record(calculation.ensemble) if calculation.ensemble else None
    warnings = list(_warnings(calculation))
    if tdlda:
        warnings += cautions.tdlda_warnings(tdlda)
    if ensemble:
        warnings += cautions.ensemble_warnings(ensemble.members)
    result = Result(
        ground=ground,
        states=tuple(states),
        coupled=tuple(_coupled_records(calculation)),
        tdlda=tdlda,
        ensemble=ensemble,
        molecule=_molecule_record(session.system),
        surroundings=session.system.surroundings or None,
        basis=session.system.basis_name,
        basis_functions=session.system.size,
        relativistic=session.system.options.relativistic,
        relativistic_basis=session.system.options.relativistic_basis,
        xc=session.theory.name,
        energy_form=session.theory.form_text,
        citations=tuple(session.theory.citations),
        compare=request.compare,
        compare_xc=comparison_theory(request.compare_xc).name,
        orbitals=tuple(_orbital_record(session, k) for k in range(len(session.orbitals))),
        warnings=tuple(warnings),
        versions=FrozenMapping({"psi4_elda": VERSION, "psi4": runtime.VERSION}),
        revision=records.REVISION,
        fock_builds=session.engine.builds.count,
    )
    return replace(result, warnings=(*result.warnings, *alerts(result)))
