"""What every energy term offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.engine import Answer, TwoElectron, forces


@dataclass
class Curvature:
    """AO matrices from which the solver's approximate Hessian is built. Terms add to them.

    A shell is a set of orbitals that the energy treats alike, named by its first orbital.
    """

    # Per shell, the derivative of the energy by the shell's density matrix.
    operators: dict[int, Array]
    # The J and K matrices of an active orbital's density, over the long range alone if asked.
    of_active: Callable[[int, bool], tuple[Array, Array]]
    # Per active orbital p and shell t: rotating p into q of t has the extra curvature 4 (q|R|q).
    # The other electrons screen `responses`, and not `bare_responses`.
    responses: dict[tuple[int, int], Array] = field(default_factory=dict)
    bare_responses: dict[tuple[int, int], Array] = field(default_factory=dict)
    # Whether these are to be the Fock operators themselves, without the K term.
    exact: bool = False


class Term(ABC):
    """One part of a state's energy: its value, its orbital gradient and its nuclear gradient.

    `orbitals` are AO coefficients, and `answers` are the engine's to this term's `requests`.
    """

    name: str  # terms of one name are added up in the output
    has_estimate = False  # whether `estimate` differs from `evaluate`

    def requests(self) -> list[TwoElectron]:
        """Say what the term needs of J, K and long-range K. All terms are answered together."""
        return []

    @abstractmethod
    def evaluate(self, orbitals: Array, answers: Sequence[Answer]) -> tuple[float, Array]:
        """Return the energy, and its derivative by the orbitals' AO coefficients."""

    def estimate(self, orbitals: Array, answers: Sequence[Answer]) -> tuple[float, Array]:
        """Approximate `evaluate`, for the solver's steps between exact ones."""
        return self.evaluate(orbitals, answers)

    def sketch(self, orbitals: Array, answers: Sequence[Answer]) -> tuple[float, Array]:
        """Return the estimate, to single precision at least."""
        return self.estimate(orbitals, answers)

    @abstractmethod
    def nuclear_gradient(self, orbitals: Array) -> list[forces.Piece]:
        """Return the derivative by the nuclear positions, at fixed AO coefficients.

        It comes in pieces, which the engine evaluates together with those of all other terms.
        """


class ShellTerm(Term):
    """A term that a promotion can have. Its orbitals form shells, each with a Fock operator."""

    @abstractmethod
    def add_curvature(
        self, orbitals: Array, answers: Sequence[Answer], curvature: Curvature
    ) -> None:
        """Add the term's share to the matrices of the approximate Hessian."""


class TwoElectronTerm(ShellTerm):
    """A term that is just the sum of its `requests`, from which both gradients follow."""

    @abstractmethod
    def requests(self) -> list[TwoElectron]:
        """State the term's energy."""

    def evaluate(self, orbitals: Array, answers: Sequence[Answer]) -> tuple[float, Array]:
        derivative = sum((answer.derivative() for answer in answers), np.zeros_like(orbitals))
        # A two-electron energy is of fourth degree in the coefficients.
        return float(np.vdot(orbitals, derivative)) / 4, derivative

    def nuclear_gradient(self, orbitals: Array) -> list[forces.Piece]:
        return [
            forces.TwoElectronPiece(orbitals=orbitals, request=request)
            for request in self.requests()
        ]


class GeometryTerm(ShellTerm):
    """A term that depends on the nuclei alone, so that all states share it."""

    energy: float

    def evaluate(self, orbitals: Array, answers: Sequence[Answer]) -> tuple[float, Array]:
        return self.energy, np.zeros_like(orbitals)

    def add_curvature(
        self, orbitals: Array, answers: Sequence[Answer], curvature: Curvature
    ) -> None:
        """Add nothing, since the orbitals do not enter."""
