"""The nuclei's symmetry operations as matrices on the atomic orbitals.

They keep degenerate orbitals the same in C1 and in any orientation, and name them.
"""

from __future__ import annotations

import numpy as np
from psi4 import core

from psi4_elda.arrays import Array, Indices
from psi4_elda.engine.collocation import Collocation
from psi4_elda.engine.frame import AXIAL_ANGLE, Frame, rotation
from psi4_elda.engine.irreps import Irreps

_SAMPLES = 64  # more than the 36 Cartesian functions of a k shell
_BROKEN = 1e-3  # the squared change of a density matrix


class Symmetry:
    def __init__(
        self,
        basis: core.BasisSet,
        geometry: Array,
        charges: Array,
        irreps: Irreps,
        collocation: Collocation,
    ) -> None:
        self._geometry, self._collocation = geometry, collocation
        self._size = basis.nbf()
        # Per atom, each shell's first function, size and most diffuse exponent.
        self._shells: list[list[tuple[int, int, float]]] = [[] for _ in geometry]
        for index in range(basis.nshell()):
            shell = basis.shell(index)
            exponent = min(shell.exp(k) for k in range(shell.nprimitive))
            first = basis.shell_to_basis_function(index)
            self._shells[basis.shell_to_center(index)].append((first, shell.nfunction, exponent))
        self.atom_signatures = [
            (float(charge), *(shell[1:] for shell in shells))
            for charge, shells in zip(charges, self._shells, strict=True)
        ]
        self._kinds = np.array([self.atom_signatures.index(s) for s in self.atom_signatures])
        self._required = irreps.operations
        self.frame = Frame(geometry, self._kinds, self._required)
        self.is_broken = False

    def restrict_to(self, density: Array, overlap: Array) -> None:
        """Keep only the operations that leave a symmetry-broken density matrix as it is."""
        own = density @ overlap

        def keeps(operation: Array, images: Indices) -> bool:
            matrix = self._matrix(operation, images)
            change = matrix @ density @ matrix.T @ overlap - own
            return bool(np.vdot(change, change.T) < _BROKEN)

        self.frame, self.is_broken = Frame(self._geometry, self._kinds, self._required, keeps), True

    def _shell_matrix(self, operation: Array, atom: int, shell: tuple[int, int, float]) -> Array:
        """Fitted to the shell's values, so that no ordering of the harmonics is assumed."""
        first, size, exponent = shell
        offsets = np.random.default_rng(0).normal(size=(_SAMPLES, 3))
        offsets /= np.linalg.norm(offsets, axis=1, keepdims=True) * np.sqrt(exponent)
        points = self._geometry[atom] + np.vstack([offsets, offsets @ operation])
        values = self._collocation.values(points)[first : first + size].T
        return np.linalg.lstsq(values[:_SAMPLES], values[_SAMPLES:], rcond=None)[0]

    def matrix(self, operation: Array) -> Array:
        """What a symmetry operation does to AO coefficients."""
        images = self.frame.images(operation)
        assert images is not None
        return self._matrix(operation, images)

    def turned(self, operation: Array) -> Array:
        """What turning the whole molecule, with its basis, does to AO coefficients."""
        return self._matrix(operation, np.arange(len(self._geometry)))

    def _matrix(self, operation: Array, images: Indices) -> Array:
        by_size: dict[int, Array] = {}
        matrix = np.zeros((self._size, self._size))
        for atom, image in enumerate(images):
            for shell, (target, _, _) in zip(self._shells[atom], self._shells[image], strict=True):
                first, size, _ = shell
                if size not in by_size:
                    by_size[size] = self._shell_matrix(operation, atom, shell)
                matrix[target : target + size, first : first + size] = by_size[size]
        return matrix

    def subgroup_matrices(self) -> list[Array]:
        return [self.matrix(self.frame.operation(signs)) for signs in self.frame.signs]

    def mixing_matrices(self) -> list[Array]:
        return [self.matrix(operation) for operation in self.frame.mixing_operations()]

    def axial_turn(self) -> Array:
        """The turn by AXIAL_ANGLE about the axis of an atom or a linear molecule."""
        return self.matrix(rotation(self.frame.axes[2], AXIAL_ANGLE))
