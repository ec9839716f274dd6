"""The K term: E = sum c_pq (pq|pq), the Hartree energy of transition densities."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psi4_elda.arrays import Array, Indices
from psi4_elda.energy.term import Curvature, Term
from psi4_elda.engine.coulomb import Density
from psi4_elda.states.configuration import KTerms


@dataclass
class KTerm(Term):
    terms: KTerms
    irreps: Indices
    name = "k"

    def densities(self, orbitals: Array) -> list[Density]:
        return [
            Density(orbitals[:, [p]], orbitals[:, [q]], int(self.irreps[p] ^ self.irreps[q]))
            for p, q, _ in self.terms
        ]

    def evaluate(self, orbitals: Array, potentials: Sequence[Array]) -> tuple[float, Array]:
        gradient = np.zeros_like(orbitals)
        for (p, q, coefficient), coulomb in zip(self.terms, potentials, strict=True):
            gradient[:, [p, q]] += 2 * coefficient * coulomb @ orbitals[:, [q, p]]
        # The energy is of fourth degree in the coefficients.
        return float(np.vdot(orbitals, gradient)) / 4, gradient

    def add_curvature(
        self, orbitals: Array, potentials: Sequence[Array], curvature: Curvature
    ) -> None:
        if not curvature.exchange:
            return
        for p, q, coefficient in self.terms:
            curvature.operators[p] += coefficient * curvature.exchange[q]
            curvature.operators[q] += coefficient * curvature.exchange[p]
            if (p, q) in curvature.responses:
                both = curvature.coulomb[p] + curvature.exchange[p]
                curvature.responses[p, q] -= coefficient * both
