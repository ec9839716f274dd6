"""Each state's orbitals as a Psi4 wavefunction, a Molden file and cube files."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from psi4_elda import files
from psi4_elda.arrays import Array, diagonal_elements
from psi4_elda.engine import build_wavefunction, molden_text, write_cubes
from psi4_elda.properties.state_function import density_matrix
from psi4_elda.session.session import Guess, Solved
from psi4_elda.solver.objective import rotation_matrix
from psi4_elda.states.configuration import Members
from psi4_elda.states.orbitals import Orbitals

_SAME_OCCUPATION = 1e-12  # electrons: only the rounding of an ensemble's weights


def _spin_occupations(members: Members, orbitals: Orbitals) -> Array:
    """Each orbital's alpha and beta electrons, averaged over the members' determinants."""
    spins = np.zeros((2, len(orbitals)))
    for member, weight in members.items():
        determinants = member.determinants(orbitals)
        for determinant in determinants:
            for occupations, filled in zip(spins, determinant, strict=True):
                occupations[filled] += weight / len(determinants)
    return spins


def _fock_operator(solved: Solved) -> Array:
    """Return the AO matrix of the fullest shell's Fock operator. Costs a Fock build.

    In a later step of a large molecule's optimisation, it is only estimated. A solved state is
    given its ground state's.
    """
    session, members, solution = solved
    if solution.pairs:
        dual = session.system.overlap @ session.origin.coefficients
        return dual @ session.ground_fock @ dual.T
    model = session.solved_model(members)
    space = model.space
    model.exact_point(rotation_matrix(space, solution.position))
    fullest = max(space.shells, key=lambda shell: space.occupations[shell])
    is_estimated = Guess.GROUND_TURN in session.guesses and session.engine.integrals.rough_exchange
    operators = model.shell_operators([fullest], is_exact=not is_estimated)
    return operators[fullest] / space.occupations[fullest]


def canonical_orbitals(solved: Solved) -> tuple[Array, Array]:
    """Return a state's orbitals and their energies, with the full and the empty shell canonical."""
    session, members, _ = solved
    if list(members) == [session.ground_configuration] and session.theory.is_elda:
        return session.orbitals.coefficients, session.orbitals.energies
    fock = _fock_operator(solved)
    vectors = solved.coefficients
    space = session.space(members)
    for shell in space.shells:
        for sector, _ in space.sector_pairs(shell, shell):
            block = vectors[:, sector]
            vectors[:, sector] = block @ np.linalg.eigh(block.T @ fock @ block)[1]
    return vectors, diagonal_elements(fock, vectors)


def wavefunction(solved: Solved) -> Any:
    """Build Psi4's wavefunction of a state or ensemble.

    Its densities are exact. Its occupied orbitals are one determinant of the heaviest member.
    """
    session, members, solution = solved
    orbitals = session.orbitals
    vectors, energies = canonical_orbitals(solved)
    alpha, beta = _spin_occupations(members, orbitals)
    heaviest = max(members, key=lambda member: members[member])
    determinant = heaviest.determinants(orbitals)[0]
    densities = density_matrix(vectors, alpha), density_matrix(vectors, beta)
    built = build_wavefunction(
        session.system, vectors, energies, orbitals.irreps, determinant, densities
    )
    built.set_energy(solution.energy)
    return built


def _file_name(number: int, solved: Solved) -> str:
    """A name without its suffix, such as 01-singlet_homo_to_lumo."""
    if number < 0:
        return "ensemble"
    promotion = next(iter(solved.members))
    label = promotion.label(solved.session.orbitals).replace("->", "to").replace("^", "x")
    return f"{number:02d}-{re.sub('[ ,]+', '_', label)}"


def write_molden_file(solved: Solved, number: int, folder: Path) -> None:
    """Write a state's orbitals. `number` is its row in the table, or negative for an ensemble."""
    session, members, _ = solved
    irreps = [session.system.irreps.labels[irrep] for irrep in session.orbitals.irreps]
    vectors, energies = canonical_orbitals(solved)
    spins = _spin_occupations(members, session.orbitals)
    text = molden_text(session.system, vectors, energies, irreps, spins)
    files.write_text(folder / f"{_file_name(number, solved)}.molden", text)


def write_cube_files(solved: Solved, number: int, folder: Path) -> None:
    """Write an excited state's holes, its particles, and its density less the ground state's.

    `number` is its row in the table, or negative for an ensemble. The ground state gets no files.
    """
    session, members, _ = solved
    if list(members) == [session.ground_configuration]:
        return
    ground = session.origin
    name = _file_name(number, solved)
    vectors = solved.coefficients
    occupations = _spin_occupations(members, ground).sum(axis=0)
    difference = density_matrix(vectors, occupations)
    difference -= density_matrix(ground.coefficients, ground.occupations)
    fields = {folder / f"{name}.difference.cube": _density_field(difference)}
    change = occupations - ground.occupations
    roles = {"hole": change < -_SAME_OCCUPATION, "particle": change > _SAME_OCCUPATION}
    for role, has_role in roles.items():
        for count, index in enumerate(np.flatnonzero(has_role), start=1):
            suffix = role if count == 1 else f"{role}{count}"
            fields[folder / f"{name}.{suffix}.cube"] = _orbital_field(vectors[:, index])
    write_cubes(session.system, fields)


def _orbital_field(orbital: Array) -> Callable[[Array], Array]:
    """Return a function from basis values, as (functions, points), to the orbital's values."""
    return lambda values: orbital @ values


def _density_field(density: Array) -> Callable[[Array], Array]:
    """Return a function from basis values, as (functions, points), to the density's values."""
    return lambda values: diagonal_elements(density, values)
