"""What every energy term offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from psi4_elda.arrays import Array

if TYPE_CHECKING:
    from psi4_elda.engine.coulomb import Density


@dataclass
class Curvature:
    """AO matrices from which the solver's approximate Hessian is built. Terms add to them.

    A shell is a set of orbitals that the energy treats alike, named by its first orbital.
    """

    # Per shell, the derivative of the energy by the shell's density matrix.
    operators: dict[int, Array]
    # Per active orbital p and shell t: rotating p into q of t has the extra curvature 4 (q|R|q).
    responses: dict[tuple[int, int], Array] = field(default_factory=dict)
    # Per active orbital, the J and K matrices of its density.
    coulomb: dict[int, Array] = field(default_factory=dict)
    exchange: dict[int, Array] = field(default_factory=dict)
    # Whether the operators must be exact, or may come from the coarse grid.
    exact: bool = False


class Term(ABC):
    name: str

    def densities(self, orbitals: Array) -> list[Density]:
        """The densities whose J matrices the term needs; all terms share one JK call."""
        return []

    @abstractmethod
    def evaluate(self, orbitals: Array, potentials: Sequence[Array]) -> tuple[float, Array]:
        """The energy, and its derivative by the orbitals' AO coefficients."""

    @abstractmethod
    def add_curvature(
        self, orbitals: Array, potentials: Sequence[Array], curvature: Curvature
    ) -> None: ...
