"""Each state's orbitals as a Psi4 wavefunction, a Molden file and cube files."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from psi4_elda import files
from psi4_elda.arrays import Array, diagonal_elements
from psi4_elda.engine.cube import write_cubes
from psi4_elda.engine.molden import molden_text
from psi4_elda.engine.wavefunction import build_wavefunction
from psi4_elda.states.configuration import Members
from psi4_elda.states.ensemble import Ensemble
from psi4_elda.states.orbitals import Orbitals
from psi4_elda.workflow.calculation import Calculation
from psi4_elda.workflow.properties import density_matrix, determinants
from psi4_elda.workflow.session import Session
from psi4_elda.workflow.solution import Solution, required


def _spin_occupations(members: Members, orbitals: Orbitals) -> Array:
    spins = np.zeros((2, len(orbitals)))
    for member, weight in members.items():
        for determinant in (own := determinants(member, orbitals)):
            for occupations, filled in zip(spins, determinant, strict=True):
                occupations[filled] += weight / len(own)
    return spins


def wavefunction(session: Session, members: Members, solution: Solution) -> Any:
    """Its densities are exact; its occupied orbitals are one determinant of the heaviest member."""
    orbitals = session.orbitals
    vectors, energies = session.canonical_orbitals(members, solution)
    spins = _spin_occupations(members, orbitals)
    heaviest = determinants(max(members, key=members.__getitem__), orbitals)[0]
    densities = density_matrix(vectors, spins[0]), density_matrix(vectors, spins[1])
    built = build_wavefunction(
        session.system, vectors, energies, orbitals.irreps, heaviest, densities
    )
    built.set_energy(solution.energy)
    return built


def _solved(calculation: Calculation) -> Iterator[tuple[str, Members, Solution]]:
    session = calculation.session
    ground = session.ground_configuration
    yield "00-ground", {ground: 1.0}, required(session.solve(ground))
    for root, state in enumerate(calculation.states, start=1):
        if isinstance(state.outcome, Solution):
            label = (
                state.configuration.label(session.orbitals).replace("->", "to").replace("^", "x")
            )
            name = f"{root:02d}-{re.sub('[ ,]+', '_', label)}"
            yield name, {state.configuration: 1.0}, state.outcome
    if calculation.ensemble:
        yield "ensemble", calculation.ensemble.weights, calculation.ensemble.solution


def write_molden_files(calculation: Calculation, folder: Path) -> None:
    session = calculation.session
    irreps = [session.system.irreps.labels[irrep] for irrep in session.orbitals.irreps]
    for name, members, solution in _solved(calculation):
        orbitals = session.canonical_orbitals(members, solution)
        spins = _spin_occupations(members, session.orbitals)
        text = molden_text(session.system, *orbitals, irreps, spins)
        files.write_text(folder / f"{name}.molden", text)


def write_cube_files(calculation: Calculation, folder: Path) -> None:
    ground = calculation.session.orbitals
    for name, members, solution in _solved(calculation):
        if list(members) == [calculation.session.ground_configuration]:
            continue
        vectors = calculation.session.coefficients(members, solution)
        occupations = Ensemble.of(members, ground).occupations
        difference = density_matrix(vectors, occupations)
        difference -= density_matrix(ground.coefficients, ground.occupations)
        fields = {folder / f"{name}.difference.cube": _density_field(difference)}
        change = occupations - ground.occupations
        for role, moved in (("hole", change < -1e-12), ("particle", change > 1e-12)):
            for count, index in enumerate(np.flatnonzero(moved), start=1):
                path = folder / f"{name}.{role}{count if count > 1 else ''}.cube"
                fields[path] = vectors[:, index].__matmul__
        write_cubes(calculation.session.system, fields)


def _density_field(density: Array) -> Callable[[Array], Array]:
    return lambda values: diagonal_elements(density, values)
