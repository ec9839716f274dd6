"""The K term of several pairs: E = c (t|t), with t = sum_k a_k h_k p_k the transition density."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psi4_elda.arrays import Array, Indices
from psi4_elda.energy.term import Term
from psi4_elda.engine import Answer, Density, Engine, Operator, TwoElectron, forces
from psi4_elda.states.natural_pairs import Columns


def transition_squares(holes: Array, particles: Array) -> tuple[Array, Array]:
    """Write the transition density as a sum of squares. Return their orbitals and their signs."""
    orbitals = np.hstack([holes + particles, holes - particles]) / 2
    return orbitals, np.repeat([1.0, -1.0], holes.shape[1])


@dataclass
class TransitionHartree(Term):
    """The repulsion of the transition density, which lifts a singlet above its triplet."""

    coefficient: float
    columns: Columns
    irreps: Indices  # of the columns
    engine: Engine
    name = "k"

    def evaluate(self, orbitals: Array, answers: Sequence[Answer]) -> tuple[float, Array]:
        holes, particles = self.columns.holes, self.columns.particles
        irrep = int(self.irreps[holes[0]] ^ self.irreps[particles[0]])
        transition = Density(left=orbitals[:, holes], right=orbitals[:, particles], irrep=irrep)
        (potential,) = self.engine.coulomb([transition])
        derivative = np.zeros_like(orbitals)
        derivative[:, holes] = 2 * self.coefficient * potential @ orbitals[:, particles]
        derivative[:, particles] = 2 * self.coefficient * potential @ orbitals[:, holes]
        return float(np.vdot(orbitals, derivative)) / 4, derivative

    def nuclear_gradient(self, orbitals: Array) -> list[forces.Piece]:
        squared, signs = transition_squares(
            orbitals[:, self.columns.holes], orbitals[:, self.columns.particles]
        )
        request = TwoElectron(
            operator=Operator.J,
            weights=np.array([2 * self.coefficient]),
            left=signs[None],
            right=signs[None],
        )
        return [forces.TwoElectronPiece(orbitals=squared, request=request)]
