"""Orbitals that each lie on one molecule, where several are too far apart to overlap.

Equal molecules share their canonical orbitals. A state that is spread over them has fractional
charges, which no functional here gets right. Its level's components may be chosen freely, so the
local ones are taken.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from psi4_elda.arrays import Array, Indices, diagonal_elements
from psi4_elda.engine import System
from psi4_elda.ground.canonical import symmetry_adapted
from psi4_elda.session.session import Session
from psi4_elda.states.orbitals import Orbitals

# Basis functions that overlap by less couple their molecules by less than the usual convergence.
_NO_OVERLAP = 1e-6
_LOCAL = 0.999  # an orbital with this share on one molecule lies on it
_MOLECULE_SHIFT = 1e-3  # hartree: parts the orbitals of equal molecules
_OCCUPATION_SHIFT = 5.0  # hartree per electron: keeps fuller orbitals first, even with no gap


def _molecule_of_atom(system: System) -> Indices:
    """Number the sets of atoms whose basis functions do not overlap those of any other set."""
    is_on_atom = 1.0 * np.equal.outer(system.collocation.function_atoms, range(len(system.symbols)))
    touches = is_on_atom.T @ (np.abs(system.overlap) > _NO_OVERLAP) @ is_on_atom
    _, numbers = connected_components(touches, directed=False)
    return numbers


def _shares(system: System, orbitals: Orbitals) -> Array:
    """Return each orbital's share on each molecule, as (molecules, orbitals)."""
    molecules = _molecule_of_atom(system)[system.collocation.function_atoms]
    populations = orbitals.coefficients * (system.overlap @ orbitals.coefficients)
    return np.equal.outer(np.unique(molecules), molecules) @ populations


def orbital_owners(system: System, orbitals: Orbitals) -> Indices:
    """Return the molecule on which each orbital lies. If any is shared, all count as one."""
    shares = _shares(system, orbitals)
    return shares.argmax(axis=0) * (shares.max(axis=0) > _LOCAL).all()


def separated_session(session: Session) -> Session:
    """Return the session itself, or one with local orbitals and the symmetry that they leave."""
    system, ground = session.system, session.orbitals
    if (_shares(system, ground).max(axis=0) > _LOCAL).all():
        return session
    molecules = _molecule_of_atom(system)
    keeps_molecules = (molecules[system.atom_images] == molecules).all(axis=1)
    lowered = system.in_subgroup(system.irreps.bits(keeps_molecules))
    # Between the orbitals, the operator that is 0 on the first molecule, 1 on the next, and so on.
    dual = system.overlap @ ground.coefficients
    number = dual.T * molecules[system.collocation.function_atoms] @ ground.coefficients
    number = (number + number.T) / 2 * (ground.occupations[:, None] == ground.occupations)
    marked = number + np.diag(ground.occupations)
    lowered.symmetry.restrict_to(ground.coefficients @ marked @ ground.coefficients.T)

    levels = np.diag(ground.energies - _OCCUPATION_SHIFT * ground.occupations)
    local = symmetry_adapted(lowered, dual @ (levels + _MOLECULE_SHIFT * number) @ dual.T)
    energies = diagonal_elements(dual * ground.energies @ dual.T, local.coefficients)
    local = replace(local, occupations=ground.occupations, energies=energies)
    return session.with_orbitals(local, session.engine.on(lowered))
