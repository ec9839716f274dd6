"""One molecule in one basis: its one-electron integrals and its symmetry."""

from __future__ import annotations

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from psi4 import core
from scipy.spatial.distance import cdist

from psi4_elda.arrays import Array, Indices, diagonal_elements, matrix_power
from psi4_elda.engine.basis import molecule as molecules
from psi4_elda.engine.basis.collocation import Collocation
from psi4_elda.engine.basis.core_potentials import ecp_matrix
from psi4_elda.engine.basis.relativity import x2c_correction
from psi4_elda.engine.basis.sets import (
    count_functions,
    ecp_parameters,
    fitting_basis,
    orbital_basis,
    relativistic_basis,
)
from psi4_elda.engine.basis.shells import shells_of
from psi4_elda.engine.host import runtime
from psi4_elda.engine.host.options import ScfOptions
from psi4_elda.engine.resources.memory import check_matrices_fit
from psi4_elda.engine.symmetry.irreps import Irreps
from psi4_elda.engine.symmetry.operations import Symmetry
from psi4_elda.errors import InputError
from psi4_elda.point_groups.idealise import FILE_PRECISION
from psi4_elda.surroundings import GAS_PHASE, Surroundings

# With more atoms than this, the set-up is slow enough to be worth a check of the memory first.
_MANY_ATOMS = 50
_SAME_PLACE = 1e-6  # bohr; Psi4 has made the geometry symmetric to rounding


class System:
    """The cheap part: basis, one-electron integrals and symmetry. Enough to check a request."""

    def __init__(
        self,
        molecule: core.Molecule,
        options: ScfOptions,
        tolerance: float = FILE_PRECISION,
        surroundings: Surroundings = GAS_PHASE,
    ) -> None:
        if surroundings.fixes_frame:
            molecule = molecules.held_in(molecule, surroundings)
        self.options = options
        self.surroundings = surroundings
        self.tolerance = tolerance  # bohr; how far from symmetric the nuclei may be
        self.site: int | None = None  # the atom of a local hole
        # A basis block may assign by label, which one atom of each element would not show.
        has_basis_block = "ANONYMOUS" in core.get_global_option("BASIS").upper()
        if molecule.natom() > _MANY_ATOMS and not has_basis_block:
            check_matrices_fit(core.get_memory(), count_functions(molecule))
        self.basis = orbital_basis(molecule)
        self.molecule = self.basis.molecule()
        self.basis_name: str = core.get_global_option("BASIS").lower()
        self.size: int = self.basis.nbf()
        self.closed_count, self.open_count = molecules.electron_counts(self.molecule)
        atoms = range(self.molecule.natom())
        self.geometry = molecules.coordinates(self.molecule)
        self.symbols: list[str] = [self.molecule.symbol(k).capitalize() for k in atoms]
        # Zero for a ghost; without the core for an ECP.
        self.charges = np.array([self.molecule.Z(k) for k in atoms])
        self.atomic_numbers = np.array([self.molecule.true_atomic_number(k) for k in atoms])
        self.charge = round(self.molecule.molecular_charge())
        self.nuclear_repulsion: float = self.molecule.nuclear_repulsion_energy()
        self.threads: int = core.get_num_threads()
        self.irreps = Irreps(self.molecule, self.basis)
        self.collocation = Collocation.of(self.basis, self.geometry)
        self._integrals = core.MintsHelper(self.basis)
        self.overlap = np.array(self._integrals.ao_overlap().np)
        self.orthonormal, self.orthonormal_irreps = self._orthonormal_basis()
        if self.closed_count + self.open_count > len(self.orthonormal_irreps):
            raise InputError(
                f"Multiplicity {self.open_count + 1} needs {self.closed_count + self.open_count} "
                f"orbitals, but the basis has only {len(self.orthonormal_irreps)}."
            )

    def _orthonormal_basis(self) -> tuple[Array, np.ndarray]:
        """Return orthonormal vectors and their irreps, dropping linear dependence as Psi4 does."""
        vectors = []
        irreps = []
        for irrep, block in enumerate(self.irreps.blocks):
            if not runtime.IS_1_3:
                block = block / np.sqrt(diagonal_elements(self.overlap, block))
            values, rotation = np.linalg.eigh(block.T @ self.overlap @ block)
            kept = values > self.options.overlap_tolerance
            vectors.append(block @ rotation[:, kept] / np.sqrt(values[kept]))
            irreps += [irrep] * int(kept.sum())
        return np.hstack(vectors), np.array(irreps)

    def nuclear_repulsion_gradient(self) -> Array:
        return np.array(self.molecule.nuclear_repulsion_energy_deriv1().np)

    @cached_property
    def atom_images(self) -> Indices:
        """The atom onto which each of `irreps.operations` takes each, as (operations, atoms)."""
        moved_geometries = self.geometry * self.irreps.operations[:, None]
        return np.array([cdist(moved, self.geometry).argmin(axis=1) for moved in moved_geometries])

    @cached_property
    def kinetic(self) -> Array:
        return np.array(self._integrals.ao_kinetic().np)

    @cached_property
    def core_hamiltonian(self) -> Array:
        matrix = self.kinetic + np.array(self._integrals.ao_potential().np)
        if self.basis.has_ECP():
            matrix += ecp_matrix(self.basis)
        if self.options.relativistic:
            matrix += x2c_correction(self.basis)
        return matrix

    @cached_property
    def overlap_root(self) -> Array:
        """The overlap matrix's square root, which takes AO coefficients to Löwdin's basis."""
        return matrix_power(self.overlap, 0.5)

    @cached_property
    def position(self) -> Array:
        """The AO matrices of x, y and z."""
        return -np.array([matrix.np for matrix in self._integrals.ao_dipole()])

    @cached_property
    def radius_squared(self) -> Array:
        """The AO matrix of the squared distance from the centre of nuclear charge."""
        # Psi4's integrals carry the electron's negative charge.
        xx, _, _, yy, _, zz = (np.array(m.np) for m in self._integrals.ao_quadrupole())
        centre = self.charges @ self.geometry / self.charges.sum()
        shift = centre @ centre * self.overlap - 2 * np.tensordot(centre, self.position, 1)
        return shift - (xx + yy + zz)

    @cached_property
    def symmetry(self) -> Symmetry:
        return Symmetry(
            basis=self.basis,
            geometry=self.geometry,
            charges=self.charges,
            overlap=self.overlap,
            irreps=self.irreps,
            collocation=self.collocation,
            tolerance=self.tolerance,
            site=self.site,
            surroundings=self.surroundings,
        )

    @cached_property
    def fitting_basis(self) -> core.BasisSet:
        return fitting_basis(self.basis)

    def basis_contents(self) -> list[Any]:
        """List the numbers in every basis set and ECP in use. One name may stand for any."""
        sets = [self.basis]
        if self.options.scf_type.endswith("DF"):
            sets.append(self.fitting_basis)
        if self.options.relativistic_basis:
            sets.append(relativistic_basis(self.basis))
        shells = [shell for basis in sets for shell in shells_of(basis)]
        contents = [(shell.atom, shell.am, shell.primitives) for shell in shells]
        return [contents, ecp_parameters(self.basis)]

    def in_subgroup(self, allowed: int) -> System:
        """Return the same atoms and basis, with only the operations in Psi4's mask `allowed`."""
        molecule = molecules.displaced(self.molecule, self.geometry, allowed)
        lowered = System(molecule, self.options, self.tolerance, self.surroundings)
        lowered.core_hamiltonian = self.core_hamiltonian  # under X2C it is costly
        return lowered

    def displaced(self, geometry: Array, tolerance: float) -> System:
        """Return the same atoms, basis and surroundings, at another geometry in the same frame."""
        molecule = molecules.displaced(self.molecule, geometry)
        return System(molecule, self.options, tolerance, self.surroundings)

    def at_site(self, atom: int) -> System:
        """Return the same system, with only the symmetry that leaves this atom in place."""
        place = self.geometry[atom]
        shifts = np.abs(self.irreps.operations * place - place).max(axis=1)
        moves = shifts > _SAME_PLACE
        lowered = self.in_subgroup(self.irreps.bits(~moves)) if moves.any() else copy(self)
        lowered.__dict__.pop("symmetry", None)  # a copy's cached one knows nothing of the site
        lowered.site = atom
        return lowered
