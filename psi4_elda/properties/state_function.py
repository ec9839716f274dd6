"""One-electron properties of a state, and between states whose orbitals differ."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from psi4_elda.arrays import Array, total
from psi4_elda.engine import System
from psi4_elda.session.session import Session, Solved
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.orbitals import Orbitals


@dataclass(frozen=True)
class StateFunction:
    """A state's wavefunction: a spin-pure sum of determinants.

    `coefficients` holds its orbitals as columns. `ground` gives the occupations from which its
    promotions move electrons. No two of those share an open orbital.
    """

    amplitudes: Mapping[Configuration, float]
    coefficients: Array
    ground: Orbitals

    @classmethod
    def of(cls, solved: Solved) -> StateFunction:
        """The wavefunction of a pure state."""
        amplitudes = {member: weight**0.5 for member, weight in solved.members.items()}
        return cls(amplitudes, solved.coefficients, solved.session.orbitals)

    @classmethod
    def unrelaxed(cls, session: Session, promotion: Configuration) -> StateFunction:
        """The wavefunction of a promotion in the ground state's orbitals."""
        return cls({promotion: 1.0}, session.origin.coefficients, session.orbitals)

    @cached_property
    def density(self) -> Array:
        occupations = total(
            amplitude**2 * promotion.occupations(self.ground)
            for promotion, amplitude in self.amplitudes.items()
        )
        return density_matrix(self.coefficients, occupations)

    @cached_property
    def symmetry(self) -> tuple[int, int]:
        """Its multiplicity, and its irrep in Psi4's group."""
        leading = next(iter(self.amplitudes))
        return leading.multiplicity, leading.irrep(self.ground)

    def determinants(self) -> Iterator[tuple[float, list[int], list[int]]]:
        """Yield each determinant's coefficient, and its alpha and its beta orbitals."""
        for promotion, amplitude in self.amplitudes.items():
            determinants = promotion.determinants(self.ground)
            for alpha, beta in determinants:
                yield amplitude / len(determinants) ** 0.5, alpha, beta


def density_matrix(coefficients: Array, occupations: Array) -> Array:
    """Return C diag(n) Cᵀ over the basis, for orbitals C as columns and their occupations n."""
    return coefficients * occupations @ coefficients.T


def dipole(system: System, density: Array) -> Array:
    """The dipole of the nuclei and this electron density, in atomic units."""
    return system.charges @ system.geometry - np.tensordot(system.position, density)


def _spin_elements(system: System, left: Array, right: Array) -> tuple[float, Array]:
    """Return <left|right> and <left|r|right> for two determinants of one spin.

    Each is given by its occupied orbitals, as columns, and the two sets need not be orthogonal.
    By Löwdin's rule, each pair of orbitals contributes its <r> times the other pairs' overlaps.
    """
    # The SVD pairs the orbitals, so that each overlaps only its partner, by one of `values`.
    u, values, vt = np.linalg.svd(left.T @ system.overlap @ right)
    sign = np.linalg.det(u) * np.linalg.det(vt)
    # Without division, since orthogonal states have a zero among the values.
    cofactors = np.where(np.eye(len(values), dtype=bool), 1.0, values).prod(axis=1)
    transition = (left @ u) * cofactors @ (right @ vt.T).T
    return sign * values.prod(), sign * np.tensordot(system.position, transition)


def transition(system: System, first: StateFunction, second: StateFunction) -> tuple[float, Array]:
    """The states' overlap, and the transition dipole between them once orthogonalised.

    Löwdin's symmetric orthogonalisation makes the dipole independent of the origin, for ions too.
    Its sign follows those of the orbitals.
    """
    if first.symmetry[0] != second.symmetry[0]:
        return 0.0, np.zeros(3)
    if first.amplitudes == second.amplitudes:
        return 1.0, np.zeros(3)
    overlap, position = 0.0, np.zeros(3)
    for left, right in product(first.determinants(), second.determinants()):
        left_amplitude, left_alpha, left_beta = left
        right_amplitude, right_alpha, right_beta = right
        alpha, alpha_position = _spin_elements(
            system, first.coefficients[:, left_alpha], second.coefficients[:, right_alpha]
        )
        beta, beta_position = _spin_elements(
            system, first.coefficients[:, left_beta], second.coefficients[:, right_beta]
        )
        amplitude = left_amplitude * right_amplitude
        overlap += amplitude * alpha * beta
        position += amplitude * (alpha_position * beta + alpha * beta_position)
    # Orthogonalising takes out the overlap times the two states' mean <r>. The dipole's minus sign
    # is the electron's charge.
    mean = np.tensordot(system.position, first.density + second.density) / 2
    return abs(overlap), -(position - overlap * mean) / (1 - overlap**2)


@dataclass(frozen=True)
class Moments:
    """A state's one-electron properties, in atomic units."""

    dipole: Array
    size_change: float  # of <r^2>, from the ground state
    ground_overlap: float
    transition_dipole: Array  # from the ground state


def overlap(system: System, first: StateFunction, second: StateFunction) -> float:
    """The overlap of two states of one spin, with the sign that their orbitals give it."""
    overlaps = first.coefficients.T @ system.overlap @ second.coefficients
    summed = 0.0
    for left, right in product(first.determinants(), second.determinants()):
        left_amplitude, left_alpha, left_beta = left
        right_amplitude, right_alpha, right_beta = right
        alpha = np.linalg.det(overlaps[np.ix_(left_alpha, right_alpha)])
        beta = np.linalg.det(overlaps[np.ix_(left_beta, right_beta)])
        summed += left_amplitude * right_amplitude * float(alpha * beta)
    return summed


def ground_dipole(session: Session) -> Array:
    ground = StateFunction.unrelaxed(session, session.ground_configuration)
    return dipole(session.system, ground.density)


def moments_of(solved: Solved) -> Moments:
    """Compute a state's dipole, growth in size, and overlap and dipole with the ground state."""
    session = solved.session
    system = session.system
    ground = StateFunction.unrelaxed(session, session.ground_configuration)
    state = StateFunction.of(solved)
    ground_overlap, transition_dipole = transition(system, ground, state)
    relaxed_dipole = solved.solution.relaxed_dipole
    return Moments(
        dipole=dipole(system, state.density) if relaxed_dipole is None else relaxed_dipole,
        size_change=float(np.vdot(system.radius_squared, state.density - ground.density)),
        ground_overlap=ground_overlap,
        transition_dipole=transition_dipole,
    )
