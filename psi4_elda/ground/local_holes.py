"""Core orbitals localised on one atom, as the reference for a core hole."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import polar

from psi4_elda.arrays import Array, Indices, diagonal_elements
from psi4_elda.engine import System
from psi4_elda.errors import StateError
from psi4_elda.ground.canonical import symmetry_adapted
from psi4_elda.session.session import Session
from psi4_elda.states.labels import Site
from psi4_elda.states.orbitals import Orbitals

_SITE_SHIFT = 0.02  # hartree: parts the site's orbital from those of like atoms
_OCCUPATION_SHIFT = 5.0  # hartree per electron: keeps fuller orbitals first, even with no gap
_SAME_PLACE = 1e-6  # bohr: an atom that an operation moves less than this stays where it is
_LIGHTEST_WITH_CORE = 3  # atomic number: the 1s of H and He is their valence shell


def atoms_of(system: System, element: str) -> Indices:
    """The numbers of this element's atoms, ghosts apart."""
    return np.flatnonzero((np.array(system.symbols) == element) & (system.charges > 0))


def site_name(system: System, atom: int) -> str:
    """The name of an atom's core orbital: "O 1s", or "O2 1s" if there are several oxygens."""
    element = system.symbols[atom]
    if len(atoms_of(system, element)) == 1:
        return f"{element} 1s"
    return f"{element}{atom + 1} 1s"


def candidate_atoms(system: System, site: Site, text: str) -> Indices:
    """Return the atoms of the site's element. Refuse it if there are none, or they have no core.

    `text` is what the user wrote, for the messages.
    """
    atoms = atoms_of(system, site.element)
    if not len(atoms):
        raise StateError(f"{text!r}: the molecule has no {site.element} atom.")
    atomic_number = system.atomic_numbers[atoms[0]]
    has_ecp = system.charges[atoms[0]] < atomic_number
    if atomic_number < _LIGHTEST_WITH_CORE or has_ecp:
        raise StateError(f"{text!r}: {site.element} has no 1s core here, or an ECP stands for it.")
    return atoms


def find_atom(system: System, site: Site, text: str) -> int:
    """Return the atom, counted from 0, that a site such as "O 1s" means. Refuse one in doubt."""
    atoms = candidate_atoms(system, site, text)
    choices = ", ".join(site_name(system, atom) for atom in atoms)
    if site.atom is not None:
        if site.atom - 1 not in atoms:
            raise StateError(
                f"{text!r}: atom {site.atom} is no {site.element}. Valid choices: {choices}."
            )
        return site.atom - 1
    if _equivalent_atoms(system, atoms[0]) != set(atoms):
        raise StateError(f"{text!r}: the {site.element} atoms differ. Valid choices: {choices}.")
    return cheapest_site(system, atoms.tolist())


def cheapest_site(system: System, atoms: list[int]) -> int:
    """Of equivalent atoms, return the one whose hole keeps most of Psi4's group."""
    return max(atoms, key=lambda atom: _operations_kept(system, atom))


def _equivalent_atoms(system: System, atom: int) -> set[int]:
    """The atoms onto which the full point group takes this one."""
    symmetry = system.symmetry
    permutations = [symmetry.frame.images(operation) for operation in symmetry.group.operations]
    return {images[atom] for images in permutations if images is not None}


def _operations_kept(system: System, atom: int) -> int:
    """How many operations of Psi4's group leave the atom in its place."""
    place = system.geometry[atom]
    moves = abs(place * system.irreps.operations - place).max(axis=1)
    return int(np.count_nonzero(moves < _SAME_PLACE))


def core_orbitals(system: System, orbitals: Orbitals, element: str) -> tuple[Indices, Array]:
    """Return the numbers of the element's 1s orbitals, and the rotation that localises them.

    The rotation's column k mixes them into the 1s orbital of the element's k-th atom.
    """
    atoms = atoms_of(system, element)
    closed = orbitals.coefficients[:, orbitals.occupations == 2]
    at_nuclei = closed.T @ system.collocation.values(system.geometry[atoms])
    if len(at_nuclei) < len(atoms):
        raise StateError(f"The 1s orbitals of {element} are not all full here.")
    # The 1s orbitals are the densest at the nuclei.
    densities = np.square(at_nuclei).sum(axis=1)
    members = np.sort(np.argsort(densities)[-len(atoms) :])
    # The orthogonal mix that makes each orbital largest at one nucleus.
    turn, _ = polar(at_nuclei[members])
    return members, turn


def _with_local_core(system: System, ground: Orbitals, atom: int) -> tuple[Orbitals, int]:
    """The ground state's orbitals with one of them this atom's 1s, and the number of that one."""
    element = system.symbols[atom]
    members, turn = core_orbitals(system, ground, element)
    place_in_element = atoms_of(system, element).tolist().index(atom)
    local = ground.coefficients[:, members] @ turn[:, place_in_element]
    local_dual = system.overlap @ local
    dual = system.overlap @ ground.coefficients
    fock = dual * ground.energies @ dual.T

    # Cut the local orbital off from the others, so that it is an eigenvector.
    without_local = np.eye(system.size) - np.outer(local, local_dual)
    local_energy = ground.energies[members].min() - _SITE_SHIFT
    operator = without_local.T @ fock @ without_local
    operator += local_energy * np.outer(local_dual, local_dual)
    operator -= _OCCUPATION_SHIFT * dual * ground.occupations @ dual.T
    orbitals = symmetry_adapted(system, operator)

    index = int(np.abs(local_dual @ orbitals.coefficients).argmax())
    energies = diagonal_elements(fock, orbitals.coefficients)
    return replace(orbitals, occupations=ground.occupations, energies=energies), index


def site_session(session: Session, atom: int) -> Session:
    """The same ground state, with this atom's 1s local and the symmetry lowered as that needs."""
    system = session.system.at_site(atom)
    orbitals, index = _with_local_core(system, session.orbitals, atom)
    orbitals = session.checkpoint.kept_orbitals(f"elda-site{atom}-orbitals", orbitals)
    orbitals = replace(orbitals, local_core=(index, site_name(system, atom)))
    return session.with_orbitals(orbitals, session.engine.on(system), session.checkpoint)
