"""The nuclei's symmetry operations as matrices on the atomic orbitals.

They keep degenerate orbitals the same in C1 and in any orientation, and name them.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from psi4 import core
from scipy import sparse

from psi4_elda.arrays import Array, Indices, matrix_power, total
from psi4_elda.engine.basis.collocation import Collocation
from psi4_elda.engine.basis.shells import Shell, shells_of
from psi4_elda.engine.symmetry.irreps import Irreps
from psi4_elda.point_groups.characters import PointGroup, point_group
from psi4_elda.point_groups.frame import AXIAL_ANGLE, Frame, rotation
from psi4_elda.point_groups.idealise import idealised
from psi4_elda.point_groups.outside import is_kept, landmarks
from psi4_elda.surroundings import GAS_PHASE, Surroundings

# An operation that changes a density matrix by more than this, as a squared norm, is broken.
# Real breaking moves a good part of an electron, and the grid's unevenness far less.
_BROKEN = 1e-3
# In radians. Orbitals this near to symmetric are so to within the tightest default convergence.
_SYMMETRY_ROUNDING = 1e-7
_SAME_PLACE = 1e-6  # bohr; a geometry this close to the ideal one is taken for it


def _shell_matrices(basis: Collocation, operations: Array, shell: Shell) -> Array:
    """Return how each operation mixes the functions of a shell about its own atom.

    This is a fit to the shell's values, so that no ordering of the harmonics is assumed.
    """
    size = len(shell.functions)
    offsets = np.random.default_rng(0).normal(size=(2 * size + 2, 3))
    offsets /= np.linalg.norm(offsets, axis=1, keepdims=True) * np.sqrt(shell.least_exponent)
    points = basis.geometry[shell.atom] + np.vstack([offsets, *offsets @ operations])
    values = basis.values(points)[shell.functions].T
    by_operation = values.reshape(-1, len(offsets), size)  # the first has not been moved
    return np.linalg.pinv(by_operation[0]) @ by_operation[1:]


def basis_matrices(
    basis: Collocation, operations: Array, images: Sequence[Indices | None]
) -> list[sparse.csr_array]:
    """Return each operation's matrix over a basis, given the atom onto which it takes each atom."""
    # First the elements that each would have if no atom moved.
    by_size: dict[int, Array] = {}
    rows, columns, blocks = [], [], []
    for shell in basis.shells:
        size = len(shell.functions)
        if size not in by_size:
            by_size[size] = _shell_matrices(basis, operations, shell)
        rows.append(np.repeat(shell.functions, size))
        columns.append(np.tile(shell.functions, size))
        blocks.append(by_size[size].reshape(len(operations), -1))
    row = np.concatenate(rows)
    column = np.concatenate(columns)
    # Then each atom's rows go to those of its image.
    starts = np.searchsorted(basis.function_atoms, range(len(basis.geometry)))
    matrices = []
    for elements, atom_images in zip(np.hstack(blocks), images, strict=True):
        shifts = starts[atom_images] - starts
        places = row + shifts[basis.function_atoms[row]], column
        matrices.append(sparse.csr_array((elements, places), shape=(basis.size, basis.size)))
    return matrices


class Symmetry:
    """The nuclei count as symmetric within `tolerance`. The atom `site` is like no other."""

    def __init__(
        self,
        basis: core.BasisSet,
        geometry: Array,
        charges: Array,
        overlap: Array,
        irreps: Irreps,
        collocation: Collocation,
        tolerance: float,
        site: int | None = None,
        surroundings: Surroundings = GAS_PHASE,
    ) -> None:
        self._surroundings = surroundings
        self._tolerance = tolerance
        self._geometry = geometry
        self._overlap = overlap
        self._collocation = collocation
        self._size = basis.nbf()
        self._required = irreps.operations
        shells_by_atom: list[list[Shell]] = [[] for _ in geometry]
        for shell in shells_of(basis):
            shells_by_atom[shell.atom].append(shell)
        # Atoms are of one kind if they have the same charge and the same shells.
        self.atom_signatures = [
            _signature(charge, shells)
            for charge, shells in zip(charges, shells_by_atom, strict=True)
        ]
        self._kinds = np.array([self.atom_signatures.index(s) for s in self.atom_signatures])
        ideal = idealised(geometry, self._kinds, tolerance)
        self._is_exact = bool(np.abs(ideal - geometry).max() < _SAME_PLACE)
        self._ideal = geometry if self._is_exact else ideal
        if site is not None:
            self._kinds[site] = -1
        self._landmarks = landmarks(surroundings, self._ideal, tolerance)
        self.frame = Frame(
            self._ideal, self._kinds, self._required, self._keeps_surroundings, self._landmarks
        )
        self.is_broken = False

    def _keeps_surroundings(self, operation: Array, images: Indices) -> bool:
        centre = self._ideal.mean(axis=0)
        return is_kept(self._surroundings, operation, centre, self._tolerance)

    def restrict_to(self, density: Array) -> None:
        """Keep only the operations that leave a symmetry-broken density matrix as it is."""
        before = density @ self._overlap

        def keeps(operation: Array, images: Indices) -> bool:
            if not self._keeps_surroundings(operation, images):
                return False
            (matrix,) = basis_matrices(self._collocation, operation[None], [images])
            after = matrix @ (matrix @ density).T @ self._overlap
            change = after - before
            return bool(np.vdot(change, change.T) < _BROKEN)

        self.frame = Frame(self._ideal, self._kinds, self._required, keeps, self._landmarks)
        self.is_broken = True
        for cached in ("group", "_group_matrices", "_roots"):
            self.__dict__.pop(cached, None)

    @cached_property
    def group(self) -> PointGroup:
        return point_group(self.frame)

    def _symmetry_matrices(self, operations: Array) -> list[sparse.csr_array]:
        """Return the AO matrices of operations that are symmetries of the nuclei."""
        images = [self.frame.images(operation) for operation in operations]
        return basis_matrices(self._collocation, operations, images)

    @cached_property
    def _group_matrices(self) -> list[sparse.csr_array]:
        return self._symmetry_matrices(self.group.operations)

    @cached_property
    def _roots(self) -> tuple[Array, Array]:
        """The matrices that take AO coefficients to an exactly symmetric basis, and back.

        A rounded geometry's overlap matrix is not quite symmetric, so the operations would not keep
        orbitals orthonormal. The ideal basis has that matrix averaged over the group.
        """
        images = (matrix.T @ (matrix.T @ self._overlap).T for matrix in self._group_matrices)
        weighted = zip(self.group.weights, images, strict=True)
        ideal_overlap = total(weight * image for weight, image in weighted)
        there = matrix_power(ideal_overlap, -0.5) @ matrix_power(self._overlap, 0.5)
        back = matrix_power(self._overlap, -0.5) @ matrix_power(ideal_overlap, 0.5)
        return there, back

    def _apply(self, matrices: Sequence[sparse.csr_array], vectors: Array) -> list[Array]:
        """Apply each operation to AO coefficients, by way of the ideal basis if need be."""
        if self._is_exact:
            return [matrix @ vectors for matrix in matrices]
        there, back = self._roots
        ideal = there @ vectors
        return [back @ (matrix @ ideal) for matrix in matrices]

    def _dense(self, operations: Sequence[Array]) -> list[Array]:
        """Return what each symmetry operation does to AO coefficients, as a full matrix."""
        if not operations:
            return []
        return self._apply(self._symmetry_matrices(np.array(operations)), np.eye(self._size))

    def representation(self, orbitals: Array) -> Array:
        """Return the full group's matrices among these orbitals, which it must only mix."""
        images = self._apply(self._group_matrices, orbitals)
        overlaps = (self._overlap @ orbitals).T @ images
        # An open shell makes partners differ a little, so take the nearest orthogonal matrices.
        left, _, right = np.linalg.svd(overlaps)
        return left @ right

    def turned(self, operation: Array) -> Array:
        """Return what turning the whole molecule, with its basis, does to AO coefficients."""
        same_atoms = np.arange(len(self._geometry))
        (matrix,) = basis_matrices(self._collocation, operation[None], [same_atoms])
        return matrix.toarray()

    def subgroup_matrices(self) -> list[Array]:
        """Return the AO matrices of the frame's subgroup of D2h."""
        return self._dense([self.frame.operation(signs) for signs in self.frame.signs])

    def exact_characters(self, orbitals: Array) -> list[Array]:
        """Return the orbitals' characters under those operations of that subgroup which they keep.

        A rounded geometry, or a ground state that has broken the symmetry, keeps fewer than all.
        """
        if len(self.frame.signs) == len(self._required):
            return []  # Psi4's irreps say it all
        exact = []
        for operation in self.subgroup_matrices():
            matrix = orbitals.T @ self._overlap @ operation @ orbitals
            characters = np.sign(np.diag(matrix))
            if np.abs(matrix - np.diag(characters)).max() < _SYMMETRY_ROUNDING:
                exact.append(characters)
        return exact

    def mixing_matrices(self) -> list[Array]:
        """Return the AO matrices of some operations that mix degenerate orbitals."""
        return self._dense(self.frame.mixing_operations())

    def axial_turn(self) -> Array:
        """Return the AO matrix of a turn by AXIAL_ANGLE about the frame's z axis."""
        (matrix,) = self._dense([rotation(self.frame.axes[2], AXIAL_ANGLE)])
        return matrix


def _signature(charge: float, shells: Sequence[Shell]) -> tuple:
    """Return an atom's charge, then the size and most diffuse exponent of each of its shells."""
    shapes = [(len(shell.functions), shell.least_exponent) for shell in shells]
    return float(charge), *shapes
