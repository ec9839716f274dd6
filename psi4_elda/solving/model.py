"""A sum of terms as a function of a rotation of reference orbitals: the solver's objective."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations, islice

import numpy as np

from psi4_elda.arrays import Array, Indices
from psi4_elda.energy.term import Curvature, Term
from psi4_elda.engine.system import Engine
from psi4_elda.solver.objective import CurvatureBlock, Point, RotationSpace

# An active orbital's J and K are rebuilt once it keeps less than this of its former self.
_STALE_WEIGHT = 0.9


class EnergyModel:
    """`reference_operators(k)` gives the J and K matrices of reference orbital k."""

    def __init__(
        self,
        engine: Engine,
        terms: Sequence[Term],
        reference: Array,
        space: RotationSpace,
        reference_operators: Callable[[int], tuple[Array, Array]] | None = None,
    ) -> None:
        self.terms, self.reference, self.space = terms, reference, space
        self.fock_builds = 0
        self._engine = engine
        self._reference_operators = reference_operators
        self._own_operators: dict[int, tuple[Array, tuple[Array, Array]]] = {}

    def evaluate(self, rotation: Array) -> Point:
        self.fock_builds += 1
        self._rotation, self._orbitals = rotation, self.reference @ rotation
        wanted = [term.densities(self._orbitals) for term in self.terms]
        built = iter(self._engine.coulomb.potentials([d for own in wanted for d in own]))
        self._potentials = [list(islice(built, len(own))) for own in wanted]
        parts = {"nuclear": self._engine.system.nuclear_repulsion}
        derivative = np.zeros_like(self._orbitals)
        for term, potentials in zip(self.terms, self._potentials, strict=True):
            parts[term.name], own = term.evaluate(self._orbitals, potentials)
            derivative += own
        lagrangian = self._orbitals.T @ derivative
        return Point(sum(parts.values()), lagrangian - lagrangian.T, parts)

    def shell_operators(self) -> dict[int, Array]:
        """Each shell's exact Fock operator at the last point evaluated, without the K term."""
        curvature = Curvature(self._zeros(self.space.shells), exact=True)
        self._fill(curvature)
        return curvature.operators

    def curvature(self, response: float) -> list[CurvatureBlock]:
        """The approximate Hessian at the last point evaluated."""
        shells, active = self.space.shells, self.space.active
        # With an active orbital first, so that it names the pair's response.
        ordered = sorted(shells, key=lambda shell: (shell not in active, shell))
        pairs = [(s, t) for s, t in combinations(ordered, 2) if self.space.mixes(s, t)]
        curvature = Curvature(
            self._zeros(shells), self._zeros([p for p in pairs if p[0] in active])
        )
        for orbital in active:
            curvature.coulomb[orbital], curvature.exchange[orbital] = self._operators(orbital)
        self._fill(curvature)
        blocks = []
        for first, second in pairs:
            difference = 2 * (curvature.operators[first] - curvature.operators[second])
            own = 4 * response * curvature.responses.get((first, second), 0.0)
            for rows, columns in self.space.sector_pairs(second, first):
                on_rows = self._in_orbitals(difference + own, rows)
                on_columns = -self._in_orbitals(difference, columns)
                blocks.append(CurvatureBlock(rows, columns, on_rows, on_columns))
        return blocks

    def _zeros(self, keys: Sequence | dict) -> dict:
        return {key: np.zeros((len(self.reference),) * 2) for key in keys}

    def _fill(self, curvature: Curvature) -> None:
        for term, potentials in zip(self.terms, self._potentials, strict=True):
            term.add_curvature(self._orbitals, potentials, curvature)

    def _in_orbitals(self, operator: Array, indices: Indices) -> Array:
        return self._orbitals[:, indices].T @ operator @ self._orbitals[:, indices]

    def _operators(self, orbital: int) -> tuple[Array, Array]:
        column = self._rotation[:, orbital]
        if self._reference_operators and column[orbital] ** 2 > _STALE_WEIGHT:
            return self._reference_operators(orbital)
        own = self._own_operators.get(orbital)
        if own is None or (own[0] @ column) ** 2 < _STALE_WEIGHT:
            (operators,) = self._engine.coulomb.orbital_operators(self._orbitals[:, [orbital]])
            own = self._own_operators[orbital] = (column.copy(), operators)
        return own[1]
