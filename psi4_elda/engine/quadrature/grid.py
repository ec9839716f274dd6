"""Quadrature over symmetry-unique points, by the C loops of kernel/grid_*.c."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from psi4_elda.arrays import Array, Indices, total
from psi4_elda.engine.quadrature.blocks import Blocks
from psi4_elda.engine.quadrature.local_model import Compiled, LocalModel
from psi4_elda.engine.quadrature.split import Split, irrep_runs
from psi4_elda.engine.resources import native
from psi4_elda.engine.resources.workers import Workers
from psi4_elda.engine.symmetry.irreps import Irreps

_NO_FUNCTIONAL = Compiled(spins=(), weights=())


class Grid:
    """Integrals of local functions of orbitals that each belong to one irrep.

    `orbitals` are AO coefficients, and `irreps` has the irrep of each. `psi` stands for their
    values, as (orbitals, points). With `is_single`, products are taken in single precision.
    """

    def __init__(self, blocks: Blocks, irreps: Irreps, workers: Workers) -> None:
        self.blocks = blocks
        self.points = blocks.points.positions
        self.weights = blocks.points.weights
        self._irreps = irreps
        self._workers = workers

    def _pass(
        self,
        model: LocalModel,
        orbitals: Array,
        irreps: Indices,
        is_single: bool,
        outputs: Callable[[], dict[str, Array]],
    ) -> list[dict[str, Array]]:
        """Pass over the grid, and return the `outputs` that each piece of work has filled.

        They are named as in C's struct.
        """
        split = Split.of(model, irreps, self.blocks)
        orbital_set = split.struct(self._irreps.to_symmetry_orbitals(orbitals), irreps)

        def work(numbers: Sequence[int]) -> dict[str, Array]:
            found = outputs()
            names = "features", "potentials", "energy", "applied", "bulk_half"
            wanted = native.Struct("outputs", **{name: found.get(name) for name in names})
            chosen = self.blocks.struct, native.integers(numbers), len(numbers)
            blas = native.precision(is_single)
            with model.restricted_to(split.separate).struct() as local:
                native.call("elda_grid_pass", *chosen, blas, orbital_set, local, wanted)
            return found

        return self._workers.share(work, self.blocks.numbers)

    def integrate(
        self, model: LocalModel, orbitals: Array, irreps: Indices, is_single: bool = False
    ) -> tuple[float, Array]:
        """Return a model's energy, and its derivative by the orbitals."""
        split = Split.of(model, irreps, self.blocks)
        size = len(orbitals)

        def outputs() -> dict[str, Array]:
            return {
                "energy": np.zeros(1),
                "applied": np.zeros((size, len(split.separate))),
                "bulk_half": np.zeros((size, size if len(split.bulk) else 0)),
            }

        by_piece = self._pass(model, orbitals, irreps, is_single, outputs)
        sums = {name: total(found[name] for found in by_piece) for name in by_piece[0]}
        applied = np.zeros_like(orbitals)
        applied[:, split.separate] = sums["applied"]
        if len(split.bulk):
            bulk = self._irreps.to_symmetry_orbitals(orbitals[:, split.bulk])
            applied[:, split.bulk] = (sums["bulk_half"] + sums["bulk_half"].T) @ bulk
        return float(sums["energy"][0]), 2 * self._irreps.to_atomic_orbitals(applied)

    def densities(
        self, weights: Array, orbitals: Array, irreps: Indices, is_single: bool = False
    ) -> Array:
        """Return weights @ psi^2, as (rows of `weights`, points)."""
        table = np.zeros((len(weights), len(self.weights)))
        model = LocalModel(weights=weights, function=_NO_FUNCTIONAL)
        self._pass(model, orbitals, irreps, is_single, lambda: {"features": table[:, None]})
        return table

    def potentials(
        self, model: LocalModel, orbitals: Array, irreps: Indices, is_single: bool = False
    ) -> tuple[float, Array]:
        """Return a model's energy, and its potentials as (densities, components, points)."""
        table = np.zeros((len(model.weights), model.components, len(self.weights)))

        def outputs() -> dict[str, Array]:
            return {"energy": np.zeros(1), "potentials": table}

        shares = self._pass(model, orbitals, irreps, is_single, outputs)
        return float(sum(share["energy"][0] for share in shares)), table

    def matrices(self, potentials: Array, is_single: bool = False) -> list[Array]:
        """Build the AO matrices of totally symmetric `potentials` (count, components, points)."""
        potentials = native.doubles(potentials)
        count, components, _ = potentials.shape
        size = self._irreps.offsets[-1]

        def work(numbers: Sequence[int]) -> Array:
            halves = np.zeros((count, size, size))
            chosen = self.blocks.struct, native.integers(numbers), len(numbers)
            blas = native.precision(is_single)
            native.call("elda_grid_matrices", *chosen, blas, count, components, potentials, halves)
            return halves

        halves = total(self._workers.share(work, self.blocks.numbers))
        return [self._irreps.operator_to_atomic_orbitals(half + half.T) for half in halves]

    def _sum(
        self,
        orbitals: Array,
        irreps: Indices,
        shape: tuple[int, ...],
        add: Callable[[int, Array, Array, Array], None],
    ) -> Array:
        """Call `add(block number, basis values, psi, summed)` on every block. Return the total."""
        coefficients = self._irreps.to_symmetry_orbitals(orbitals)
        runs = irrep_runs(irreps)

        def work(numbers: Sequence[int]) -> Array:
            summed = np.zeros(shape)
            for number in numbers:
                values = self.blocks.values(number, derivatives=1)[:, 0]
                edges = self.blocks.edges(number)
                near = coefficients[self.blocks.functions(number)]
                psi = np.empty((len(irreps), values.shape[1]))
                for irrep, start, end in runs:
                    rows = slice(edges[irrep], edges[irrep + 1])
                    np.matmul(near[rows, start:end].T, values[rows], out=psi[start:end])
                add(number, values, psi, summed)
            return summed

        return total(self._workers.share(work, self.blocks.numbers))

    def values(self, orbitals: Array, irreps: Indices) -> Array:
        """Return psi, for a few orbitals."""
        table = np.zeros((len(irreps), len(self.weights)))

        def add(number: int, values: Array, psi: Array, summed: Array) -> None:
            table[:, self.blocks.members(number)] = psi

        self._sum(orbitals, irreps, (), add)
        return table

    def project(
        self,
        orbitals: Array,
        irreps: Indices,
        local: Callable[[Array, Array], None],
        factor: Array | float = 1.0,
    ) -> Array:
        """Integrate a function of the orbitals against each basis function.

        `local(psi, weights)` overwrites each orbital's values by a weighted function of the same
        irrep. The weights hold the `factor`, which may be given at each point. Returns the
        integrals as (basis functions, orbitals).
        """
        runs = irrep_runs(irreps)
        weights = self.weights * factor

        def add(number: int, values: Array, psi: Array, summed: Array) -> None:
            local(psi, weights[self.blocks.members(number)])
            functions, edges = self.blocks.functions(number), self.blocks.edges(number)
            for irrep, start, end in runs:
                rows = slice(edges[irrep], edges[irrep + 1])
                summed[functions[rows], start:end] += values[rows] @ psi[start:end].T

        return self._irreps.to_atomic_orbitals(self._sum(orbitals, irreps, orbitals.shape, add))

    def pair_matrix(self, left: Array, right: Array, irreps: Indices, kernel: Array) -> Array:
        """Integrate left_I right_I kernel left_J right_J, for all columns I and J.

        `kernel` is given at each point. `irreps` are those of the left columns, then the right.
        """
        # Each orbital is evaluated once, however many pairs it is in.
        orbitals, first_use, places = np.unique(
            np.hstack([left, right]), axis=1, return_index=True, return_inverse=True
        )
        order = np.argsort(irreps[first_use], kind="stable")
        sorted_places = np.argsort(order)[places.ravel()]
        lefts, rights = np.split(sorted_places, 2)
        weighted_kernel = self.weights * kernel

        def add(number: int, values: Array, psi: Array, summed: Array) -> None:
            summed += _gram(psi[lefts] * psi[rights], weighted_kernel[self.blocks.members(number)])

        shape = len(lefts), len(lefts)
        summed = self._sum(orbitals[:, order], irreps[first_use][order], shape, add)
        # Folded points integrate only what is totally symmetric. The rest is zero.
        left_irreps, right_irreps = np.split(irreps, 2)
        pair_irreps = left_irreps ^ right_irreps
        return np.where(pair_irreps[:, None] == pair_irreps, summed, 0.0)


def _gram(values: Array, weights: Array) -> Array:
    """Return the weighted sum over the points of the product of each two rows."""
    if weights.max() <= 0:
        # As an LDA's kernel is. BLAS then computes only half of the product.
        scaled = values * np.sqrt(-weights)
        return -(scaled @ scaled.T)
    return (values * weights) @ values.T
