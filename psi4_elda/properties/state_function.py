"""One-electron properties of a state, and between states whose orbitals differ."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.engine.system import System
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.orbitals import Orbitals

Determinant = tuple[list[int], list[int]]  # its alpha and its beta orbitals


def determinants(configuration: Configuration, ground: Orbitals) -> list[Determinant]:
    """The state is their sum, normalised."""
    closed = np.flatnonzero(configuration.occupations(ground) == 2).tolist()
    single = configuration.open_orbitals(ground)
    if not configuration.is_low_spin(ground):
        return [(closed + single, closed)]
    return [([*closed, q], [*closed, p]) for p, q in (single, single[::-1])]


@dataclass(frozen=True)
class StateFunction:
    """A spin-pure sum of determinants."""

    configuration: Configuration
    coefficients: Array
    ground: Orbitals

    @property
    def density(self) -> Array:
        return density_matrix(self.coefficients, self.configuration.occupations(self.ground))


def density_matrix(coefficients: Array, occupations: Array) -> Array:
    return coefficients * occupations @ coefficients.T


def dipole(system: System, density: Array) -> Array:
    return system.charges @ system.geometry - np.tensordot(system.position, density)


def _spin_elements(system: System, left: Array, right: Array) -> tuple[float, Array]:
    """The overlap and position of two determinants of one spin, by Löwdin's cofactors."""
    u, values, vt = np.linalg.svd(left.T @ system.overlap @ right)
    sign = np.linalg.det(u) * np.linalg.det(vt)
    # Without division, since orthogonal states have a zero among the values.
    cofactors = np.where(np.eye(len(values), dtype=bool), 1.0, values).prod(axis=1)
    transition = (left @ u) * cofactors @ (right @ vt.T).T
    return sign * values.prod(), sign * np.tensordot(system.position, transition)


def transition(system: System, first: StateFunction, second: StateFunction) -> tuple[float, Array]:
    """The states' overlap, and the transition dipole between them once orthogonalised.

    Löwdin's symmetric orthogonalisation makes the dipole independent of the origin, for ions too.
    """
    if first.configuration.multiplicity != second.configuration.multiplicity:
        return 0.0, np.zeros(3)
    if first.configuration == second.configuration:
        return 1.0, np.zeros(3)
    lefts, rights = (determinants(s.configuration, s.ground) for s in (first, second))
    overlap, position = 0.0, np.zeros(3)
    for left, right in product(lefts, rights):
        (alpha, alpha_position), (beta, beta_position) = (
            _spin_elements(system, first.coefficients[:, own], second.coefficients[:, other])
            for own, other in zip(left, right, strict=True)
        )
        overlap += alpha * beta
        position += alpha_position * beta + alpha * beta_position
    norm = np.sqrt(len(lefts) * len(rights))
    overlap, position = overlap / norm, position / norm
    mean = np.tensordot(system.position, first.density + second.density) / 2
    moment = -(position - overlap * mean) / (1 - overlap**2)
    # The states' signs are arbitrary, so fix the moment's.
    return abs(overlap), moment * np.sign(moment[np.abs(moment).round(9).argmax()])
