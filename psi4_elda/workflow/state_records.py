"""The records of solved states, coupled states and ensembles, each with its warnings."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.errors import WrongStateError
from psi4_elda.ground.equivalent_atoms import equivalent_groups
from psi4_elda.nuclear.tracing import trace_mixture
from psi4_elda.properties import (
    alerts,
    cautions,
    character,
    charge_transfer,
    inversion,
    state_function,
)
from psi4_elda.results import records
from psi4_elda.results.records import FrozenMapping
from psi4_elda.session.session import Session, Solved
from psi4_elda.session.solution import Failure, Solution
from psi4_elda.solver.objective import rotation_matrix
from psi4_elda.spectrum.mixture import Mixture, as_state
from psi4_elda.states import terms
from psi4_elda.states.labels import promotion_text
from psi4_elda.workflow.finding import Found
from psi4_elda.workflow.solvent_effects import solvent_effects

# Components of a transition dipole that agree to these decimals tie, so that the first one wins.
_TIE_DECIMALS = 9


def as_vector(values: Array) -> records.Vector:
    """Plain floats, with no negative zero."""
    return tuple(float(value) + 0.0 for value in values)


def oscillator_strength(excitation: float, transition_dipole: Array) -> float:
    """Return f = 2/3 ΔE |μ|², from an excitation energy and a transition dipole in atomic units."""
    return float(2 / 3 * excitation * transition_dipole @ transition_dipole)


def orbital_name(session: Session, index: int) -> str:
    """An orbital's name in Psi4's irreps, such as 2b1."""
    return session.orbitals.irrep_name(index, session.system.irreps.labels)


def _values(state: Mixture) -> tuple[dict[str, Any], list[str]]:
    """The fields that a converged State and a converged CoupledState share, and their warnings."""
    session = state.session
    moments = state.moments
    assert moments
    excitation = state.energy - session.ground_energy
    in_solvent = solvent_effects(state)
    values = {
        "energy": state.energy,
        "solvent_shift": in_solvent.shift,
        "emission_energy": in_solvent.emission_energy,
        "excitation_energy": excitation,
        "dipole": as_vector(moments.dipole),
        "size_change": moments.size_change,
    }
    if pairs := state.solved.solution.pairs:
        values["pair_weights"] = as_vector(pairs.amplitudes**2)
    if state.leading.is_ionised:
        is_high_spin = state.multiplicity > session.ground_configuration.multiplicity > 1
        return values, [*cautions.ion_warnings(excitation, is_high_spin), *in_solvent.warnings]
    moment = moments.transition_dipole
    # The states' signs are arbitrary, so make the moment's largest component positive.
    largest = np.abs(moment).round(_TIE_DECIMALS).argmax()
    strength = oscillator_strength(excitation, moment)
    values["transition_dipole"] = as_vector(moment * np.sign(moment[largest]))
    values["oscillator_strength"] = strength
    electrons = 2 * session.system.closed_count + session.system.open_count
    return values, [*cautions.value_warnings(excitation, strength, electrons), *in_solvent.warnings]


def _weights(mixture: Mixture) -> FrozenMapping:
    orbitals = mixture.session.orbitals
    return FrozenMapping(
        {member.label(orbitals): share for member, share in mixture.weights.items()}
    )


def _solution_warnings(mixture: Mixture, solution: Solution) -> Iterator[str]:
    """Warn of a state of the spectrum that is less than it was meant to be."""
    if solution.held:
        yield cautions.CONSTRAINED
    if mixture.neighbour:
        yield alerts.unreleased_warning(mixture.neighbour)
    yield from cautions.root_warnings(mixture.root_weight)
    excitation = solution.energy - mixture.session.ground_energy
    if solution.pairs and cautions.is_steep(solution.frozen_slope, excitation):
        yield cautions.steep_warning(solution.frozen_slope)
    if mixture.rival:
        yield cautions.steep_rival_warning(mixture.rival)
    if mixture.is_released and solution.relaxed_dipole is None:
        yield cautions.UNRELAXED_DIPOLE


def coupled_record(mixture: Mixture) -> records.CoupledState:
    """The record of one component of a coupled state. If it failed, it has no values."""
    session = mixture.session
    outcome = mixture.outcome
    converged = isinstance(outcome, Solution)
    values: dict[str, Any] = {}
    if isinstance(outcome, Failure):
        warnings = [str(outcome.error)]
    else:
        values, warnings = _values(mixture)
        warnings += _solution_warnings(mixture, outcome)
        warnings += charge_transfer.state_warnings(session, mixture.leading)
        warnings += inversion.state_warnings(session, mixture.leading)
    return records.CoupledState(
        multiplicity=mixture.multiplicity,
        term=mixture.term,
        weights=_weights(mixture),
        converged=converged,
        trace=trace_mixture(mixture) if converged else None,
        warnings=tuple(warnings),
        **values,
    )


def _equivalent_atoms(found: Found) -> tuple[int, ...]:
    """Of a core ionisation, the atoms that share its line, counted from 1."""
    system = found.session.system
    if system.site is None or not found.configuration.is_ionised:
        return ()
    groups = equivalent_groups(system, found.session.orbitals, system.symbols[system.site])
    return next(tuple(atom + 1 for atom in group) for group in groups if system.site in group)


def _labels_only(found: Found) -> records.State:
    """A record with the state's names and symmetry, and none of its computed values."""
    session = found.session
    promotion = found.configuration
    orbitals = session.orbitals
    symmetry = session.system.symmetry
    partners = terms.degenerate_partners(promotion, orbitals)
    return records.State(
        label=promotion.label(orbitals),
        requested=found.requested.text if found.requested else None,
        promotion=promotion_text(
            promotion.holes, promotion.particles, lambda index: orbital_name(session, index)
        ),
        kind=promotion.kind(orbitals),
        multiplicity=promotion.multiplicity,
        irrep=session.system.irreps.labels[promotion.irrep(orbitals)],
        mulliken_irrep=symmetry.frame.label(promotion.characters(orbitals)),
        term="/".join(session.terms.of(promotion)) if symmetry.group.is_larger else None,
        pure_term=terms.is_pure_term(promotion, orbitals),
        degenerate_partners=tuple(partner.label(orbitals) for partner in partners),
        equivalent_atoms=_equivalent_atoms(found),
        converged=isinstance(found.outcome, Solution),
        fock_builds=found.outcome.fock_builds,
    )


def _axes_warnings(found: Found, irrep: str) -> Iterator[str]:
    """Warn of a label in Psi4's irreps that names another state in Mulliken's axes."""
    if not found.requested or not found.requested.irrep or found.mixture:
        return
    system = found.session.system
    state_terms = found.session.terms.of(found.configuration)
    # The two namings can be confused only if they are of the same group, and share this name.
    uses_whole_subgroup = len(system.irreps.labels) == len(system.symmetry.frame.signs)
    is_also_a_term = irrep in system.symmetry.group.projectors
    if uses_whole_subgroup and is_also_a_term and irrep not in state_terms:
        yield from cautions.axes_warnings(irrep, "/".join(state_terms))


def state_record(found: Found) -> records.State:
    """The record of one row of the table. If it failed, it has an error and no values."""
    session = found.session
    promotion = found.configuration
    outcome = found.outcome
    state = _labels_only(found)
    if isinstance(outcome, Failure):
        failure = "wrong state" if isinstance(outcome.error, WrongStateError) else "not converged"
        return replace(state, failure=failure, error=str(outcome.error))
    mixture = found.mixture or as_state(session, promotion, outcome)
    warnings = [
        *character.escape_warnings(mixture.solved),
        *character.spread_warnings(mixture.solved),
        *character.relativity_warnings(session.system),
        *charge_transfer.state_warnings(session, promotion),
        *inversion.state_warnings(session, promotion),
        *_axes_warnings(found, state.irrep),
    ]
    # The row of a state such as S1 has its largest promotion's labels, but its own values.
    if found.mixture:
        warnings += _solution_warnings(mixture, outcome)
        state = replace(
            state, term=mixture.term, weights=_weights(mixture), pure_term="/" not in mixture.term
        )
    values, value_warnings = _values(mixture)
    warnings += value_warnings
    assert mixture.moments
    parts = dict(outcome.parts)
    if found.mixture:
        parts.setdefault("coupling", 0.0)  # which one pair, or a promotion, has not
    return replace(
        state,
        elda_excitation_energy=_elda_excitation(found),
        constrained=bool(outcome.held),
        trace=trace_mixture(mixture),
        energy_terms=FrozenMapping(parts),
        orbital_weight=float(outcome.weight),
        ground_overlap=None if promotion.is_ionised else float(mixture.moments.ground_overlap),
        warnings=tuple(dict.fromkeys(warnings)),
        **values,
    )


def _elda_excitation(found: Found) -> float | None:
    """Under another functional, the same promotion's excitation energy by eLDA."""
    if found.session.theory.is_elda:
        return None
    elda = found.session.elda
    start = found.session.by_elda(found.configuration)
    return start.energy - elda.ground_energy if isinstance(start, Solution) else None


def ensemble_record(solved: Solved) -> records.Ensemble:
    """The record of an ensemble. Each member's energy is taken at the ensemble's orbitals."""
    session, members, solution = solved
    space = session.space(members)
    rotation = rotation_matrix(space, solution.position)
    orbitals = session.orbitals.coefficients @ rotation
    density = state_function.density_matrix(orbitals, space.occupations)
    member_records = [
        records.EnsembleMember(
            label=member.label(session.orbitals),
            weight=weight,
            energy=session.model({member: 1.0}).evaluate(rotation).energy,
        )
        for member, weight in members.items()
    ]
    return records.Ensemble(
        energy=solution.energy,
        energy_terms=FrozenMapping(solution.parts),
        members=tuple(member_records),
        occupations=as_vector(space.occupations),
        dipole=as_vector(state_function.dipole(session.system, density)),
        fock_builds=solution.fock_builds,
    )
