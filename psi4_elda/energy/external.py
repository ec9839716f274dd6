"""E = sum_k f_k v_kk - sum_A Z_A v(R_A), with v an electron's energy among charges and a field."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psi4_elda.arrays import Array, applied_to_filled
from psi4_elda.energy.term import Curvature, ShellTerm
from psi4_elda.engine import Answer, ExternalPotential, forces


@dataclass
class External(ShellTerm):
    """The energy of the electrons and the nuclei among point charges, and in a uniform field."""

    potential: ExternalPotential
    occupations: Array
    name = "external"

    def evaluate(self, orbitals: Array, answers: Sequence[Answer]) -> tuple[float, Array]:
        applied = applied_to_filled(self.potential.matrix, orbitals, self.occupations)
        return self.potential.nuclear_energy + float(np.vdot(orbitals, applied)), 2.0 * applied

    def nuclear_gradient(self, orbitals: Array) -> list[forces.Piece]:
        return [forces.ExternalPiece(density=orbitals * self.occupations @ orbitals.T)]

    def add_curvature(
        self, orbitals: Array, answers: Sequence[Answer], curvature: Curvature
    ) -> None:
        for shell, operator in curvature.operators.items():
            operator += self.occupations[shell] * self.potential.matrix
