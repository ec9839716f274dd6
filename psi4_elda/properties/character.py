"""Cautions that need a state's orbitals: where its hole lies, and what its K term has done."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from psi4_elda.arrays import Array, total
from psi4_elda.engine import System
from psi4_elda.ground.local_holes import core_orbitals, site_name
from psi4_elda.properties import cautions, charge_transfer
from psi4_elda.session.session import Session, Solved
from psi4_elda.session.solution import Solution
from psi4_elda.solver.objective import rotation_matrix
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.labels import IONISE, spin_name

# A singlet that keeps more of the K term that the ground state's orbitals give has not escaped it.
_SUSPECT_SHARE = 0.7
_CORE_LEVEL = -1.6  # hartree: below neon's 2s, above lithium's 1s
# A hole with this share on one atom, or in one molecule, is local. A shared one has about half.
_LOCAL = 0.8
_HEAVIEST_WITHOUT_RELATIVITY = 10  # atomic number: past neon, a 1s hole is off by several eV
_TIE_DECIMALS = 2  # populations that agree to these tie, so that the first such atom is named


def escape_warnings(solved: Solved) -> Iterator[str]:
    """Warn of a singlet whose orbitals have changed character to shed its K term.

    The K term is the exchange energy that lifts a singlet above its triplet. It is compared with
    its value on the triplet's orbitals. That costs a rough solve, which is made only if the term
    is already well below its value on the ground state's orbitals.
    """
    session, members, solution = solved
    if solution.pairs:
        return  # a solved state may shed it by mixing, as benzene's S1 does
    (state,) = members
    orbitals = session.orbitals
    terms = session.theory.form({state: 1.0}, orbitals).k_terms
    if not (terms and state.is_low_spin(orbitals)):
        return

    def exchange_integral(p: int, q: int) -> float:
        _, exchange = session.operators(p)
        return orbitals.coefficients[:, q] @ exchange @ orbitals.coefficients[:, q]

    k_term = solution.parts["k"]
    on_ground: float = total(factor * exchange_integral(p, q) for p, q, factor in terms)
    if k_term > _SUSPECT_SHARE * on_ground or on_ground < cautions.LEAST_ESCAPE:
        return
    on_triplet = _k_term_on_triplet(session, state)
    yield from cautions.escape_warnings(k_term, on_ground if on_triplet is None else on_triplet)


def _k_term_on_triplet(session: Session, singlet: Configuration) -> float | None:
    """The singlet's K term on its triplet's rough orbitals, or None if those are not found."""
    triplet = replace(singlet, multiplicity=3)
    solution = session.solve(triplet, is_rough=True)
    if not isinstance(solution, Solution):
        return None
    rotation = rotation_matrix(session.space({triplet: 1.0}), solution.position)
    return session.model({singlet: 1.0}).estimate(rotation, is_early=True).parts["k"]


def _populations(system: System, orbital: Array) -> np.ndarray:
    """Mulliken's share of an orbital on each atom."""
    atoms = [system.basis.function_to_center(k) for k in range(system.size)]
    return np.bincount(atoms, orbital * (system.overlap @ orbital))


def _local_hole_advice(session: Session, state: Configuration, hole: int, atom: int) -> str:
    """A sentence with the label of the same state with its hole on `atom`, if it is a 1s hole."""
    system = session.system
    orbitals = session.orbitals
    has_1s = system.charges[atom] == system.atomic_numbers[atom]  # no ECP replaces it
    if not has_1s or hole not in core_orbitals(system, orbitals, system.symbols[atom])[0]:
        return ""
    if state.is_ionised:
        return f" Ask for '{IONISE} {site_name(system, atom)}'."
    particle = orbitals.frontier_name(state.particles[0])
    return f" Ask for '{spin_name(state.multiplicity)} {site_name(system, atom)} -> {particle}'."


def spread_warnings(solved: Solved) -> Iterator[str]:
    """Warn of a hole that distant places share, which a local functional puts too low."""
    session = solved.session
    state = next(iter(solved.members))
    system = session.system
    is_bonded = cautions.bonds(system.atomic_numbers, system.geometry)
    is_real = system.charges > 0  # and no ghost
    bonds = is_bonded[np.ix_(is_real, is_real)]
    # Atoms that are joined by a chain of bonds count as one molecule.
    molecule_count, molecule_of_atom = connected_components(bonds, directed=False)
    for hole in set(state.holes):
        is_core = session.orbitals.energies[hole] < _CORE_LEVEL
        if not is_core and molecule_count == 1:
            continue
        by_atom = _populations(system, solved.coefficients[:, hole])
        if is_core:
            if by_atom.max() < _LOCAL:
                atom = int(by_atom.round(_TIE_DECIMALS).argmax())
                yield (
                    "The core hole is spread over several atoms, which can put it 10 eV or more "
                    f"too low.{_local_hole_advice(session, state, hole, atom)}"
                )
            continue
        by_molecule = np.bincount(molecule_of_atom, by_atom[is_real])
        is_spread = by_molecule.max() < _LOCAL * by_molecule.sum()
        # Unseparated charge transfer has a warning to itself.
        if is_spread and not charge_transfer.state_share(session, state):
            fault = (
                "The hole is spread over separate molecules, which puts the binding energy too low."
                if state.is_ionised
                else "The excitation is spread over separate molecules, which puts it 0.5 to 2.5 "
                "eV too low."
            )
            yield f"{fault} Compute one molecule alone, or make them differ."


def relativity_warnings(system: System) -> Iterator[str]:
    """Warn of a local 1s hole on an atom that is too heavy to leave relativity out."""
    if system.site is None or system.options.relativistic:
        return
    if system.atomic_numbers[system.site] > _HEAVIEST_WITHOUT_RELATIVITY:
        yield (
            f"Without relativity, a 1s hole on {system.symbols[system.site]} comes out too low. "
            "Set RELATIVISTIC to X2C, in a basis such as cc-pcvtz-dk."
        )


def sloping_members(ensemble: Solved) -> list[Configuration]:
    """Return the members that the ensemble does not turn into as their weight tends to 1.

    Alone, a state may not mix an orbital of its K term with one of equal occupation. In the
    ensemble the two occupations may differ, and then the orbitals do mix, to a lower energy.
    """
    session, members, _ = ensemble
    orbitals = session.orbitals
    space = session.space(members)
    symmetries = np.vstack([orbitals.irreps, orbitals.characters]).T

    def ensemble_turns(p: int, q: int) -> bool:
        """Say whether the ensemble mixes these orbitals: same symmetry, different occupation."""
        return bool((symmetries[p] == symmetries[q]).all()) and space.mixes(p, q)

    def frozen_rotations(member: Configuration) -> Iterator[tuple[int, int]]:
        """Yield each orbital of the member's K terms, paired with each of equal occupation."""
        filling = member.occupations(orbitals)
        for first, second, _ in member.k_terms(orbitals):
            for p in (first, second):
                for q in np.flatnonzero(filling == filling[p]).tolist():
                    yield p, q

    return [
        member
        for member, weight in members.items()
        if weight and any(ensemble_turns(p, q) for p, q in frozen_rotations(member))
    ]
