"""What exact exchange adds between a state's pairs, beyond that of its determinants:

    E = K(P_h, P_h) / 2 + K(P_p, P_p) / 2 - (D|D) / 2 - K(t, t)

A singlet under ROKS adds 2 (t|t) - 2 K(P_h, P_p). Here K(A, B) = sum A_ac B_bd (ab|cd), P_h and P_p
are the density matrices of the holes and of the particles, D = P_p - P_h, and t is the transition
density matrix. With one pair, all of it cancels.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.energy.term import Term
from psi4_elda.engine import Answer, Exchange, Integrals, Operator, TwoElectron, forces
from psi4_elda.states.natural_pairs import Columns


def pair_tensor(rank: int, is_roks_singlet: bool) -> Array:
    """Return the G of E = sum G_abcd (ab|cd) / 2, over the holes, remainders and particles."""
    ones, zeros = np.ones(rank), np.zeros(rank)
    of_holes = np.diag(np.concatenate([ones, -ones, zeros]))
    of_particles = np.diag(np.concatenate([zeros, zeros, ones]))
    difference = of_particles - of_holes
    transition = np.eye(3 * rank, k=2 * rank)

    def coulomb(first: Array, second: Array) -> Array:
        return np.einsum("ab,cd->abcd", first, second)

    def exchange(first: Array, second: Array) -> Array:
        return np.einsum("ac,bd->abcd", first, second)

    tensor = exchange(of_holes, of_holes) + exchange(of_particles, of_particles)
    tensor -= coulomb(difference, difference) + 2 * exchange(transition, transition)
    if is_roks_singlet:
        tensor += 4 * (coulomb(transition, transition) - exchange(of_holes, of_particles))
    # Give it the symmetry of the integrals.
    for swap in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        tensor = (tensor + tensor.transpose(swap)) / 2
    return tensor


def as_exchange_integrals(tensor: Array) -> tuple[Array, Array]:
    """Rewrite sum G_abcd (ab|cd) as sum W_xy (xy|xy), where each x is an orbital or a sum of two.

    Returns the x as columns of coefficients, and W. The squares x x^T span all symmetric matrices.
    """
    size = len(tensor)
    firsts, seconds = np.tril_indices(size)
    sums = np.eye(size)[:, firsts] + np.eye(size)[:, seconds]
    squares = np.einsum("ax,bx->abx", sums, sums).reshape(size**2, -1)
    # (xy|xy) holds two of the three ways to pair four orbitals, so this leaves just the one wanted.
    by_squares = tensor.transpose(0, 2, 1, 3) + tensor.transpose(0, 3, 1, 2) - tensor
    inverse = np.linalg.pinv(squares)
    weights = inverse @ by_squares.reshape(size**2, -1) @ inverse.T
    return sums, (weights + weights.T) / 2


@dataclass
class PairExchange(Term):
    """The exact exchange that couples the pairs of a state of rank two or more."""

    columns: Columns
    is_roks_singlet: bool
    shares: tuple[float, float]  # over 1/r, and over erf(omega r)/r
    integrals: Integrals
    name = "coupling"

    def __post_init__(self) -> None:
        self.has_estimate = self.integrals.rough_exchange is not None
        self._used = self.columns.paired

    @cached_property
    def _tensor(self) -> Array:
        return pair_tensor(len(self.columns.holes), self.is_roks_singlet)

    def _built_by(self, builder: Exchange, orbitals: Array) -> tuple[float, Array]:
        derivative = np.zeros_like(orbitals)
        for long_range, share in zip((False, True), self.shares, strict=True):
            if share:
                derivative[:, self._used] += builder.tensor_derivative(
                    orbitals[:, self._used], share * self._tensor, long_range
                )
        # The energy is of fourth degree in the coefficients.
        return float(np.vdot(orbitals, derivative)) / 4, derivative

    def evaluate(self, orbitals: Array, answers: Sequence[Answer]) -> tuple[float, Array]:
        return self._built_by(self.integrals, orbitals)

    def estimate(self, orbitals: Array, answers: Sequence[Answer]) -> tuple[float, Array]:
        rough = self.integrals.rough_exchange
        return self._built_by(rough.double if rough else self.integrals, orbitals)

    def nuclear_gradient(self, orbitals: Array) -> list[forces.Piece]:
        sums, weights = as_exchange_integrals(self._tensor)
        count = len(weights)
        operators = Operator.K, Operator.LONG_RANGE_K
        return [
            forces.TwoElectronPiece(
                orbitals=orbitals[:, self._used] @ sums,
                request=TwoElectron(
                    operator=operator,
                    weights=np.full(count, share),
                    left=weights,
                    right=np.eye(count),
                ),
            )
            for operator, share in zip(operators, self.shares, strict=True)
            if share
        ]
