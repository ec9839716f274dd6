"""From a finished calculation to its records."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

import psi4_elda
from psi4_elda.arrays import Array, diagonal_elements
from psi4_elda.compare.tdlda import Root
from psi4_elda.engine import runtime
from psi4_elda.errors import WrongStateError
from psi4_elda.properties import cautions, state_function
from psi4_elda.results import records
from psi4_elda.results.records import FrozenMapping
from psi4_elda.results.result import Result
from psi4_elda.solver.objective import rotation_matrix
from psi4_elda.solving.solution import Failure, Solution, required
from psi4_elda.states import terms
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.labels import promotion_text
from psi4_elda.workflow.calculation import Calculation, Found, SolvedEnsemble

_SUSPECT_SHARE = 0.7


def _vector(values: Array) -> records.Vector:
    return tuple(float(value) + 0.0 for value in values)


def _strength(energy: float, moment: Array) -> float:
    return float(2 / 3 * energy * moment @ moment)


class Collector:
    def __init__(self, calculation: Calculation) -> None:
        self._calculation, self._session = calculation, calculation.session
        self._system, self._orbitals = self._session.system, self._session.orbitals
        self._frame = self._system.symmetry.frame
        ground = self._session.ground_configuration
        vectors = self._session.coefficients({ground: 1.0}, required(self._session.solve(ground)))
        self._ground = state_function.StateFunction(ground, vectors, self._orbitals)

    def result(self) -> Result:
        calculation, session, system = self._calculation, self._session, self._system
        own = required(session.solve(session.ground_configuration))
        found = [Found(session.ground_configuration, own, None), *calculation.states]
        states = [self._state(state) for state in found]
        ground, *states = (
            replace(s, warnings=(*cautions.state_warnings(s, states), *s.warnings)) for s in states
        )
        tdlda = self._tdlda() if "tdlda" in calculation.request.compare else None
        ensemble = self._ensemble(calculation.ensemble) if calculation.ensemble else None
        warnings = [*system.options.notes, *cautions.ground_warnings(session.ground.gap)]
        warnings += cautions.geometry_warnings(
            system.atomic_numbers, system.charges, system.geometry
        )
        warnings += cautions.lower_symmetry_warnings(session.ground.drop, system.irreps.group)
        warnings += calculation.warnings
        for member in self._members_with_frozen_slope():
            warnings += cautions.frozen_rotation_warnings(member.label(self._orbitals))
        warnings += cautions.tdlda_warnings(tdlda) if tdlda else []
        warnings += cautions.ensemble_warnings(ensemble.members) if ensemble else []
        return Result(
            ground=ground,
            states=tuple(states),
            tdlda=tdlda,
            ensemble=ensemble,
            molecule=records.Molecule(
                symbols=tuple(system.symbols),
                geometry=tuple(map(_vector, system.geometry)),
                nuclear_charges=_vector(system.charges),
                charge=system.charge,
                multiplicity=system.open_count + 1,
                point_group=system.irreps.group,
            ),
            basis=system.basis_name,
            basis_functions=system.size,
            xc=session.theory.name,
            compare=calculation.request.compare,
            compare_xc=calculation.request.compare_xc,
            orbitals=tuple(map(self._orbital, range(len(self._orbitals)))),
            warnings=tuple(warnings),
            versions=FrozenMapping({"psi4_elda": psi4_elda.__version__, "psi4": runtime.VERSION}),
        )

    def _members_with_frozen_slope(self) -> list[Configuration]:
        """Those whose pure state may not turn two orbitals that the ensemble does turn."""
        if not (solved := self._calculation.ensemble):
            return []
        orbitals, space = self._orbitals, self._session.space(solved.weights)
        return [
            member
            for member, weight in solved.weights.items()
            if weight
            and any(
                member.occupations(orbitals)[p] == member.occupations(orbitals)[q]
                and orbitals.irreps[p] == orbitals.irreps[q]
                and (orbitals.characters[:, p] == orbitals.characters[:, q]).all()
                and space.mixes(p, q)
                for term in member.k_terms(orbitals)
                for p in term[:2]
                for q in range(len(orbitals))
            )
        ]

    def _escape_warnings(self, own: Configuration, k_term: float) -> list[str]:
        """The triplet is solved only if the ground state's orbitals hint at an escape."""
        session, orbitals = self._session, self._orbitals
        terms, vectors = session.theory.form({own: 1.0}, orbitals).k_terms, orbitals.coefficients
        if not (terms and own.is_low_spin(orbitals)):
            return []
        frozen = sum(
            c * vectors[:, q] @ session.operators(p)[1] @ vectors[:, q] for p, q, c in terms
        )
        if k_term > _SUSPECT_SHARE * frozen or frozen < cautions.LEAST_ESCAPE:
            return []
        triplet = replace(own, multiplicity=3)
        if not isinstance(solution := session.solve(triplet), Solution):
            return list(cautions.escape_warnings(k_term, frozen))
        rotation = rotation_matrix(session.space({triplet: 1.0}), solution.position)
        return list(
            cautions.escape_warnings(
                k_term, session.model({own: 1.0}).evaluate(rotation).parts["k"]
            )
        )

    def _irrep_name(self, index: int) -> str:
        return self._orbitals.irrep_name(index, self._system.irreps.labels)

    def _orbital(self, index: int) -> records.Orbital:
        return records.Orbital(
            label=self._orbitals.frontier_name(index),
            name=self._irrep_name(index),
            mulliken_irrep=self._frame.label(self._orbitals.characters[:, index]),
            occupation=int(self._orbitals.occupations[index]),
            energy=float(self._orbitals.energies[index]),
        )

    def _state(self, found: Found) -> records.State:
        own, orbitals, outcome = found.configuration, self._orbitals, found.outcome
        is_linear, root = self._frame.is_linear, self._calculation.paired_roots.get(own)
        state = records.State(
            label=own.label(orbitals),
            requested=found.requested,
            promotion=promotion_text(own.holes, own.particles, self._irrep_name),
            kind=own.kind(orbitals),
            multiplicity=own.multiplicity,
            irrep=self._system.irreps.labels[own.irrep(orbitals)],
            mulliken_irrep=self._frame.label(own.characters(orbitals)),
            term=terms.linear_term(own, orbitals, self._frame.signs) if is_linear else None,
            pure_term=terms.is_pure_term(own, orbitals),
            degenerate_partners=tuple(
                c.label(orbitals) for c in terms.degenerate_partners(own, orbitals)
            ),
            converged=isinstance(outcome, Solution),
            fock_builds=outcome.fock_builds,
            tdlda_excitation_energy=float(root.energy) if root else None,
        )
        state = self._with_mom(state, own)
        if isinstance(outcome, Failure):
            is_wrong = isinstance(outcome.error, WrongStateError)
            failure = "wrong state" if is_wrong else "not converged"
            return replace(state, failure=failure, error=str(outcome.error))
        return self._with_properties(state, own, outcome)

    def _with_mom(self, state: records.State, own: Configuration) -> records.State:
        mom = self._calculation.mom.get(own)
        if isinstance(mom, Failure):
            return replace(state, warnings=(f"MOM failed: {mom.error}",))
        if not isinstance(mom, Solution):
            return state
        ground = self._calculation.mom[self._session.ground_configuration]
        excitation = mom.energy - ground.energy if isinstance(ground, Solution) else None
        return replace(state, mom_energy=mom.energy, mom_excitation_energy=excitation)

    def _with_properties(
        self, state: records.State, own: Configuration, solution: Solution
    ) -> records.State:
        system = self._system
        coefficients = self._session.coefficients({own: 1.0}, solution)
        function = state_function.StateFunction(own, coefficients, self._orbitals)
        overlap, moment = state_function.transition(system, self._ground, function)
        excitation = solution.energy - self._session.ground_energy
        return replace(
            state,
            warnings=(*state.warnings, *self._escape_warnings(own, solution.parts["k"])),
            constrained=bool(solution.held),
            energy=solution.energy,
            excitation_energy=excitation,
            energy_terms=FrozenMapping(solution.parts),
            orbital_weight=float(solution.weight),
            dipole=_vector(state_function.dipole(system, function.density)),
            size_change=float(
                np.vdot(system.radius_squared, function.density - self._ground.density)
            ),
            ground_overlap=float(overlap),
            transition_dipole=_vector(moment),
            oscillator_strength=_strength(excitation, moment),
        )

    def _tdlda(self) -> records.Tdlda:
        vectors = self._orbitals.coefficients
        sizes = diagonal_elements(self._system.radius_squared, vectors)
        singlets, triplets, unrestricted = (
            tuple(self._root(root, sizes) for root in self._calculation.roots.get(spin, ()))
            for spin in (1, 3, None)
        )
        return records.Tdlda(singlets=singlets, triplets=triplets, unrestricted=unrestricted)

    def _root(self, root: Root, sizes: Array) -> records.TdldaRoot:
        orbitals, ground = self._orbitals, self._session.ground_configuration
        hole, particle = root.leading
        characters = ground.characters(orbitals) * orbitals.characters[:, [hole, particle]].prod(1)
        partner = next(
            (c for c, own in self._calculation.paired_roots.items() if own is root), None
        )
        momentum = root.axial_momentum
        growth = sizes - sizes[: orbitals.occupied_count, None]
        return records.TdldaRoot(
            excitation_energy=float(root.energy),
            unstable=bool(root.energy < 0),
            multiplicity=root.multiplicity,
            irrep=self._system.irreps.labels[root.irrep ^ ground.irrep(orbitals)],
            mulliken_irrep=self._frame.label(characters),
            term=None
            if momentum is None
            else terms.term_name(momentum, characters, self._frame.signs),
            oscillator_strength=_strength(abs(root.energy), root.transition_dipole),
            promotion=promotion_text([hole], [particle], orbitals.frontier_name),
            promotion_weight=float(root.weights[hole, particle]),
            size_change=float(np.vdot(root.weights, growth)),
            partner=partner.label(orbitals) if partner else None,
        )

    def _ensemble(self, solved: SolvedEnsemble) -> records.Ensemble:
        space = self._session.space(solved.weights)
        rotation = rotation_matrix(space, solved.solution.position)
        density = state_function.density_matrix(
            self._orbitals.coefficients @ rotation, space.occupations
        )
        return records.Ensemble(
            energy=solved.solution.energy,
            energy_terms=FrozenMapping(solved.solution.parts),
            members=tuple(
                records.EnsembleMember(
                    label=member.label(self._orbitals),
                    weight=weight,
                    energy=self._session.model({member: 1.0}).evaluate(rotation).energy,
                )
                for member, weight in solved.weights.items()
            ),
            occupations=_vector(space.occupations),
            dipole=_vector(state_function.dipole(self._system, density)),
            fock_builds=solved.solution.fock_builds,
        )
