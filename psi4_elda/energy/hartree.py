"""E = sum_m w_m (n_m|n_m) / 2, over the members of an ensemble; a pure state has one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.energy.term import Curvature, Term
from psi4_elda.engine.coulomb import Density


@dataclass
class Hartree(Term):
    weights: Array
    occupations: Array  # (members, orbitals)
    name = "hartree"

    def densities(self, orbitals: Array) -> list[Density]:
        return [Density(orbitals[:, f > 0] * np.sqrt(f[f > 0])) for f in self.occupations]

    def evaluate(self, orbitals: Array, potentials: Sequence[Array]) -> tuple[float, Array]:
        applied = np.zeros_like(orbitals)
        for weight, f, coulomb in zip(self.weights, self.occupations, potentials, strict=True):
            applied += coulomb @ orbitals * (weight * f)
        return float(np.vdot(orbitals, applied)) / 2, 2 * applied

    def add_curvature(
        self, orbitals: Array, potentials: Sequence[Array], curvature: Curvature
    ) -> None:
        for weight, f, coulomb in zip(self.weights, self.occupations, potentials, strict=True):
            for shell, operator in curvature.operators.items():
                operator += weight * f[shell] * coulomb
            for (active, shell), response in curvature.responses.items():
                response += weight * (f[active] - f[shell]) ** 2 * curvature.exchange[active]
