"""The energy of a solved state, as a function of its amplitudes X and its rotation kappa.

Both are (full orbitals, empty orbitals). The state's pairs are those of X, in the orbitals of the
functional's ground state as exp(kappa) has turned them. The rotation along X itself is frozen:
sum kappa_ia X_ia = 0. docs/solved-states.md has the formula.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.session.build import Build
from psi4_elda.session.reference import Reference
from psi4_elda.solver.objective import RotationSpace, rotation_matrix, slope_by_position
from psi4_elda.states.natural_pairs import NaturalPairs


@dataclass(frozen=True, kw_only=True)
class PairPoint:
    """The energy at one X and kappa, with its derivatives within the constraints."""

    parts: Mapping[str, float]
    by_amplitudes: Array
    by_kappa: Array
    frozen_slope: float  # along the rotation that is frozen, in hartree per radian
    # As a `Point`'s, but for a turn of the ground state's orbitals that takes the state's along.
    lagrangian: Array
    is_exact: bool

    @property
    def energy(self) -> float:
        return sum(self.parts.values())


class PairModel:
    """The energy of a closed shell's single excitation of one spin."""

    def __init__(self, reference: Reference, multiplicity: int) -> None:
        self.reference = reference
        self.multiplicity = multiplicity
        origin = reference.orbitals
        self.space = RotationSpace(origin.occupations, origin.irreps, active=())
        self._full = origin.occupied_count
        self.fock_builds = 0

    def position_of(self, kappa: Array) -> Array:
        """Return kappa as a vector over the rotations of `space`, as a Solution holds it."""
        matrix = np.zeros((self.space.size, self.space.size))
        matrix[self._full :, : self._full] = kappa.T
        return self.space.to_vector(matrix)

    def kappa_of(self, position: Array) -> Array:
        """The inverse of `position_of`."""
        return self.space.to_matrix(position)[self._full :, : self._full].T

    def move_to(self, pairs: NaturalPairs, kappa: Array) -> None:
        """Start the Fock build at this point."""
        self.fock_builds += 1
        origin = self.reference.orbitals
        self.pairs = pairs
        self.kappa = kappa
        self._rotation = rotation_matrix(self.space, self.position_of(kappa))
        self._columns = self._rotation @ pairs.column_matrix
        irreps = origin.irreps[pairs.column_orbitals]
        self.form = self.reference.theory.pair_form(pairs.columns, self.multiplicity)
        between_pairs = self.reference.pair_terms(pairs.columns, self.multiplicity, irreps)
        terms = [*self.reference.terms(self.form, irreps), *between_pairs]
        self.build = Build(self.reference, terms, origin.coefficients @ self._columns, irreps)

    @property
    def has_estimate(self) -> bool:
        return any(term.has_estimate for term in self.build.terms)

    def point(self, is_exact: bool, is_sketch: bool = False) -> PairPoint:
        """Sum the terms at the present point, exactly or as `Build.total` estimates them."""
        parts, derivative = self.build.total(is_exact, is_sketch)
        slope = self.reference.orbitals.coefficients.T @ derivative
        turned_slope = self._rotation.T @ slope
        by_rotation = turned_slope @ self.pairs.column_matrix.T
        position = self.position_of(self.kappa)
        by_position = slope_by_position(self.space, position, by_rotation - by_rotation.T)
        by_kappa = self.kappa_of(by_position)

        # As X moves, kappa must shed its part along the new X.
        amplitudes = self.pairs.matrix
        frozen_slope = float(np.vdot(by_kappa, amplitudes))
        by_amplitudes = self.pairs.slope_by_amplitudes(turned_slope)
        by_amplitudes -= frozen_slope * self.pairs.tangent_part(self.kappa)
        return PairPoint(
            parts=parts,
            by_amplitudes=by_amplitudes,
            by_kappa=by_kappa - frozen_slope * amplitudes,
            frozen_slope=frozen_slope,
            lagrangian=slope @ self._columns.T,
            is_exact=is_exact,
        )
