"""E = sum_k f_k h_kk, with f the occupations and h the core Hamiltonian."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psi4_elda.arrays import Array, applied_to_filled
from psi4_elda.energy.term import Curvature, ShellTerm
from psi4_elda.engine import Answer, forces


@dataclass
class OneElectron(ShellTerm):
    """The electrons' kinetic energy, and their attraction to the nuclei."""

    hamiltonian: Array
    occupations: Array
    name = "one-electron"

    def evaluate(self, orbitals: Array, answers: Sequence[Answer]) -> tuple[float, Array]:
        applied = applied_to_filled(self.hamiltonian, orbitals, self.occupations)
        return float(np.vdot(orbitals, applied)), 2.0 * applied

    def nuclear_gradient(self, orbitals: Array) -> list[forces.Piece]:
        return [forces.CoreHamiltonianPiece(density=orbitals * self.occupations @ orbitals.T)]

    def add_curvature(
        self, orbitals: Array, answers: Sequence[Answer], curvature: Curvature
    ) -> None:
        for shell, operator in curvature.operators.items():
            operator += self.occupations[shell] * self.hamiltonian
