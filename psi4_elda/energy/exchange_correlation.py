"""E = integral of e(d_1, d_2, ...), with each density d_j = sum_k W_jk |phi_k|^2."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psi4_elda.arrays import Array, Indices, applied_to_filled
from psi4_elda.energy.baseline import Baseline, unpolarised_potential
from psi4_elda.energy.term import Curvature, ShellTerm
from psi4_elda.energy.theory import Theory
from psi4_elda.engine import Answer, Engine, LocalModel, forces
from psi4_elda.states.form import EnergyForm

# The share of an orbital's density that is moved to find the response of the potential.
# A finite difference serves callbacks with no second derivative, and smooths the tails.
_PROBE = 0.05
# The coarse grid is worth its corrections only if the user's has this many times its points.
_WORTHWHILE_RATIO = 3


@dataclass
class ExchangeCorrelation(ShellTerm):
    """The part of the functional that is integrated on the grid."""

    theory: Theory
    form: EnergyForm
    irreps: Indices
    engine: Engine
    baseline: Callable[[], Baseline]
    name = "xc"

    def __post_init__(self) -> None:
        coarse_count = len(self.engine.coarse_grid.points)
        self.has_estimate = len(self.engine.grid.points) > _WORTHWHILE_RATIO * coarse_count

    @cached_property
    def local(self) -> LocalModel:
        return self.theory.local_model(self.form)

    def evaluate(self, orbitals: Array, answers: Sequence[Answer]) -> tuple[float, Array]:
        return self.engine.grid.integrate(self.local, orbitals, self.irreps)

    def estimate(self, orbitals: Array, answers: Sequence[Answer]) -> tuple[float, Array]:
        """Integrate on the coarse grid, if that is much smaller than the user's."""
        if not self.has_estimate:
            return self.evaluate(orbitals, answers)
        return self._corrected(orbitals, is_single=False)

    def sketch(self, orbitals: Array, answers: Sequence[Answer]) -> tuple[float, Array]:
        """Estimate in single precision, but not an ensemble, whose small weights it would drown."""
        if not self.has_estimate or len(self.form.weights) > 1:
            return self.estimate(orbitals, answers)
        return self._corrected(orbitals, is_single=True)

    def _corrected(self, orbitals: Array, is_single: bool) -> tuple[float, Array]:
        """Integrate on the coarse grid, and add what it misses, as judged at the ground state."""
        grid = self.engine.coarse_grid
        value, gradient = grid.integrate(self.local, orbitals, self.irreps, is_single)
        baseline = self.baseline()
        missed = applied_to_filled(baseline.missed, orbitals, self.form.occupations)
        value += baseline.missed_energy + float(np.vdot(orbitals, missed))
        return value, gradient + 2 * missed

    def nuclear_gradient(self, orbitals: Array) -> list[forces.Piece]:
        used = self.local.used_orbitals(self.irreps)
        return [forces.LocalPiece(orbitals=orbitals[:, used], model=self.local.restricted_to(used))]

    def add_curvature(
        self, orbitals: Array, answers: Sequence[Answer], curvature: Curvature
    ) -> None:
        if curvature.exact:
            self._add_exact_operators(orbitals, curvature)
        else:
            self._add_model_curvature(orbitals, curvature)

    def _add_exact_operators(self, orbitals: Array, curvature: Curvature) -> None:
        """Add each shell's potential, on the user's grid."""
        grid = self.engine.grid
        shares = self.local.weights
        has_total_density_alone = len(shares) == 1
        if has_total_density_alone:
            potential = unpolarised_potential(grid, self.theory, orbitals, shares[0], self.irreps)
            for shell, operator in curvature.operators.items():
                operator += shares[0, shell] * potential.matrix
            return
        _, potentials = grid.potentials(self.local, orbitals, self.irreps)
        filled = [shell for shell in curvature.operators if shares[:, shell].any()]
        matrices = grid.matrices(np.tensordot(shares[:, filled].T, potentials, 1))
        for shell, matrix in zip(filled, matrices, strict=True):
            curvature.operators[shell] += matrix

    def _add_model_curvature(self, orbitals: Array, curvature: Curvature) -> None:
        """Add each shell's potential and each active orbital's response, cheaply.

        The potential is the ground state's, plus the change that an LDA gives on the smallest grid.
        """
        local = self.theory.curvature_model(self.form)
        # A shell's potential is set by its share in each density, and by its occupation.
        shares = np.vstack([local.weights, self.form.occupations])
        shell_kinds = {
            shell: tuple(shares[:, shell])
            for shell in curvature.operators
            if shares[:, shell].any()
        }
        # A pair's response is set by its active orbital, and by how a rotation changes the shares.
        pair_probes = {
            (active, shell): (active, tuple(local.weights[:, shell] - local.weights[:, active]))
            for active, shell in curvature.responses
        }
        # Many shells feel the same potential, and many pairs the same response.
        kinds = list(dict.fromkeys(shell_kinds.values()))
        probes = list(dict.fromkeys(pair_probes.values()))
        matrices = self._model_matrices(local, orbitals, kinds, probes)
        for shell, kind in shell_kinds.items():
            from_baseline = self.form.occupations[shell] * self.baseline().matrix
            curvature.operators[shell] += from_baseline + matrices[kinds.index(kind)]
        for pair, probe in pair_probes.items():
            curvature.responses[pair] += matrices[len(kinds) + probes.index(probe)]

    def _model_matrices(
        self,
        local: LocalModel,
        orbitals: Array,
        kinds: list[tuple[float, ...]],
        probes: list[tuple[int, tuple[float, ...]]],
    ) -> list[Array]:
        """Build AO matrices: each kind's potential less the baseline's, then each probe's response.

        A kind of shell is its share in each of `local`'s densities, followed by its occupation.
        A probe is an active orbital, and the change in those shares as it turns into another shell.
        Its response is the change in the potential when a little of its density is so moved.
        """
        grid = self.engine.curvature_grid
        actives = sorted({active for active, _ in probes})
        rows = np.vstack([local.weights, np.eye(len(self.irreps))[actives]])
        table = grid.densities(rows, orbitals, self.irreps, is_single=True)
        densities, squares = np.split(table, [len(local.weights)])

        def potentials(densities: Array) -> Array:
            _, derivatives = local.evaluate(densities[:, None])
            return derivatives[:, 0]

        unmoved = potentials(densities)

        def response(probe: tuple[int, tuple[float, ...]]) -> Array:
            active, change = probe
            moved = densities + _PROBE * np.outer(change, squares[actives.index(active)])
            difference = potentials(np.maximum(moved, 0)) - unmoved
            return np.minimum(np.array(change) @ difference / _PROBE, 0)

        by_kind = np.array(kinds) @ np.vstack([unmoved, -self.baseline().potential])
        found = np.array([*by_kind, *map(response, probes)])
        return grid.matrices(found[:, None], is_single=True)
