"""A sum of terms as a function of a rotation of reference orbitals: the solver's objective."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from psi4_elda.arrays import Array, Indices
from psi4_elda.energy.term import Curvature
from psi4_elda.session.build import Build
from psi4_elda.session.reference import Reference
from psi4_elda.solver.objective import (
    CurvatureBlock,
    Objective,
    Pair,
    Point,
    RotationSpace,
    rotation_matrix,
)
from psi4_elda.states.form import EnergyForm

# An active orbital's J and K are rebuilt once it keeps less than this of its former self.
STALE_WEIGHT = 0.9
# In radians. Further from where it was measured, an estimate's error is no longer the same.
_CORRECTION_REACH = 0.3
# In hartree per radian, an error of the estimated gradient that can lead a search astray. It is
# mostly below 1e-3, but near 1e-2 for a Rydberg state under a meta-GGA such as M06-2X.
_POOR_ESTIMATE = 3e-3


@dataclass(frozen=True)
class _Correction:
    """What the estimate lacked at one rotation."""

    rotation: Array
    energy: float
    gradient: Array
    reach: float = _CORRECTION_REACH

    @cached_property
    def by_rotation(self) -> Array:
        """Twice the derivative of its energy by the elements of a nearby rotation."""
        return self.rotation @ self.gradient


class _Rebuilt(NamedTuple):
    """The J and K matrices of an orbital that has turned away from the reference's."""

    column: Array  # the orbital, in the reference orbitals
    operators: tuple[Array, Array]


class EnergyModel(Objective):
    """The energy of one form, as a function of a rotation of the reference's orbitals.

    A form over twice the orbitals is unrestricted: the alpha ones, then the beta ones.
    """

    def __init__(self, reference: Reference, form: EnergyForm) -> None:
        self._shared = reference
        self.form = form
        orbitals = reference.orbitals
        spins = np.arange(len(form.occupations)) // len(orbitals)
        spin_count = spins[-1] + 1
        self.reference = np.tile(orbitals.coefficients, spin_count)
        self.irreps = np.tile(orbitals.irreps, spin_count)
        self.orbital_energies = np.tile(orbitals.energies, spin_count)
        self.terms = reference.terms(form, self.irreps)
        self.space = RotationSpace(form.occupations, self.irreps, form.active, spins)
        # A bare core hole can pull an empty orbital below a full one, as in nitroaniline. Climbing
        # that rotation leads to a shake-up satellite, and not to the main line.
        is_ionised = round(form.occupations.sum()) < orbitals.occupations.sum()
        self.climbs_only_active = is_ionised and orbitals.local_core is not None
        self.fock_builds = 0
        self._uses_estimates = any(term.has_estimate for term in self.terms)
        self._rebuilt: dict[tuple[int, bool], _Rebuilt] = {}  # by orbital, and whether long-range
        self._correction: _Correction | None = None
        self._exact: Point | None = None  # the last point, if it has been evaluated exactly

    def idle_rotations(self) -> tuple[Pair, ...]:
        """The rotations that a linear molecule's symmetry forbids, but Psi4's point group allows.

        Their true slope is zero, and a solver that follows its noise cannot converge. One turns the
        state about the axis, where the energy is flat but for the grid's ripple. Others move a
        node off the grid's points, where a GGA's energy has a cusp if no other orbital fills it.
        """
        system = self._shared.engine.system
        if not system.symmetry.frame.is_linear:
            return ()
        is_forbidden = np.zeros((self.space.size, self.space.size), dtype=bool)
        for of_one_spin in system.symmetry.exact_characters(self._shared.orbitals.coefficients):
            characters = np.resize(of_one_spin, self.space.size)
            is_forbidden |= characters[:, None] != characters
        is_idle = self.space.to_matrix(self.space.to_vector(1.0 * is_forbidden))
        return tuple((p, q) for p, q in np.argwhere(is_idle).tolist())

    def _move_to(self, rotation: Array) -> None:
        """Turn the orbitals, and start the Fock build there."""
        self.fock_builds += 1
        self._rotation = rotation
        self._orbitals = self.reference @ rotation
        self._exact = None
        self._build = Build(self._shared, self.terms, self._orbitals, self.irreps)

    def _point(self, is_exact: bool, is_sketch: bool = False) -> Point:
        """Sum the terms at the present orbitals, exactly or as `Build.total` estimates them."""
        parts, derivative = self._build.total(is_exact, is_sketch)
        # Its antisymmetric part is the derivative by a rotation of the orbitals.
        used = np.flatnonzero(derivative.any(axis=0))
        lagrangian = np.zeros_like(self._rotation)
        lagrangian[:, used] = self._orbitals.T @ derivative[:, used]
        point = Point(
            energy=sum(parts.values()),
            gradient=lagrangian - lagrangian.T,
            parts=parts,
            is_exact=is_exact,
            lagrangian=lagrangian,
        )
        if is_exact:
            self._exact = point
        return point

    def exact_point(self, rotation: Array) -> Point:
        """Like `evaluate`, but with no build if the last exact point was at this rotation."""
        if self._exact and np.array_equal(rotation, self._rotation):
            return self._exact
        return self.evaluate(rotation)

    def evaluate(self, rotation: Array) -> Point:
        self._move_to(rotation)
        return self._point(is_exact=True)

    def estimate(self, rotation: Array, is_early: bool = False) -> Point:
        """The terms' cheap estimate, corrected by its error at the last exact point if near."""
        self._move_to(rotation)
        point = self._point(is_exact=not self._uses_estimates, is_sketch=is_early)
        self._estimate = point
        correction = self._correction
        if correction is None or np.linalg.norm(rotation - correction.rotation) > correction.reach:
            return point
        first_order = float(np.vdot(correction.by_rotation, rotation)) / 2
        return Point(
            energy=correction.energy + (point.energy + first_order),
            gradient=point.gradient + correction.gradient,
            parts=point.parts,
            is_exact=False,
        )

    def refine(self) -> Point:
        """Make the last estimate exact, and remember its error for the next ones."""
        exact = self._point(is_exact=True)
        self._correction = _Correction(
            rotation=self._rotation,
            energy=exact.energy - self._estimate.energy,
            gradient=exact.gradient - self._estimate.gradient,
        )
        return exact

    def drop_poor_estimates(self) -> bool:
        if not self._uses_estimates:
            return False
        exact = self._exact or self._point(is_exact=True)
        if np.abs(exact.gradient - self._estimate.gradient).max() < _POOR_ESTIMATE:
            return False
        self._uses_estimates = False
        self._correction = None
        return True

    @property
    def estimate_error(self) -> Array | None:
        """What the estimate's gradient lacked at the last point refined, if there was one."""
        return self._correction.gradient if self._correction else None

    def calibrate(self, start: Array, estimate_error: Array) -> None:
        """Correct the estimates from the position `start` on, until a point is refined."""
        rotation = rotation_matrix(self.space, start)
        self._correction = _Correction(rotation, energy=0.0, gradient=estimate_error, reach=np.inf)
        self.is_calibrated = True

    def shell_operators(
        self, shells: Sequence[int] | None = None, is_exact: bool = True
    ) -> dict[int, Array]:
        """The Fock operators of these shells, or of all, at the last point evaluated.

        The exact ones leave out the K term. The others are those of the approximate Hessian.
        """
        wanted = self.space.shells if shells is None else shells
        curvature = Curvature(self._zeros(wanted), self._operators, exact=is_exact)
        self._fill(curvature)
        return curvature.operators

    def curvature(self, response: float) -> list[CurvatureBlock]:
        """Return the approximate Hessian at the last point, by pair of shells and by symmetry.

        It is the difference of the two shells' Fock operators, plus the change in the potential as
        an active orbital turns. Of that change's screened part, the share `response` is counted.
        """
        shells, active = self.space.shells, self.space.active
        # With an active orbital first, so that it names the pair's response.
        ordered = sorted(shells, key=lambda shell: (shell not in active, shell))
        pairs = [(s, t) for s, t in combinations(ordered, 2) if self.space.mixes(s, t)]
        responding = [
            (first, second)
            for first, second in pairs
            if first in active and any(self.space.sector_pairs(first, second))
        ]
        curvature = Curvature(
            operators=self._zeros(shells),
            of_active=self._operators,
            responses=self._zeros(responding),
            bare_responses=self._zeros(responding),
        )
        self._fill(curvature)
        blocks = []
        for first, second in pairs:
            difference = 2 * (curvature.operators[first] - curvature.operators[second])
            screened = 4 * response * curvature.responses.get((first, second), 0.0)
            bare = 4 * curvature.bare_responses.get((first, second), 0.0)
            with_response = difference + (screened + bare)
            for rows, columns in self.space.sector_pairs(second, first):
                block = CurvatureBlock(
                    rows=rows,
                    columns=columns,
                    on_rows=self._in_orbitals(with_response, rows),
                    on_columns=-self._in_orbitals(difference, columns),
                )
                blocks.append(block)
        return blocks

    def _zeros(self, keys: Sequence | dict) -> dict:
        """An AO matrix of zeros for each key."""
        return {key: np.zeros((len(self.reference),) * 2) for key in keys}

    def _fill(self, curvature: Curvature) -> None:
        """Let each term add its part to the matrices in `curvature`."""
        for term, answers in zip(self.terms, self._build.answers, strict=True):
            term.add_curvature(self._orbitals, answers, curvature)

    def _in_orbitals(self, operator: Array, indices: Indices) -> Array:
        """Return an AO matrix between the present orbitals that have these indices."""
        return self._orbitals[:, indices].T @ operator @ self._orbitals[:, indices]

    def _operators(self, orbital: int, long_range: bool) -> tuple[Array, Array]:
        """An active orbital's J and K. They only shape the steps, so older ones may serve."""
        column = self._rotation[:, orbital]
        if column[orbital] ** 2 > STALE_WEIGHT:
            spatial_orbital = orbital % len(self._shared.orbitals)
            return self._shared.operators(spatial_orbital, long_range)
        rebuilt = self._rebuilt.get((orbital, long_range))
        if rebuilt is None or (rebuilt.column @ column) ** 2 < STALE_WEIGHT:
            integrals = self._shared.engine.integrals
            (operators,) = integrals.orbital_operators(self._orbitals[:, [orbital]], long_range)
            rebuilt = _Rebuilt(column=column.copy(), operators=operators)
            self._rebuilt[orbital, long_range] = rebuilt
        return rebuilt.operators
