"""Quadrature on Psi4's grid: symmetry-unique points, screened blocks, stored basis values."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from psi4 import core

from psi4_elda.arrays import Array, Indices
from psi4_elda.engine import options, runtime
from psi4_elda.engine.collocation import Collocation
from psi4_elda.engine.irreps import Irreps
from psi4_elda.engine.scratch import ScratchFile
from psi4_elda.errors import InputError

BLOCK_POINTS = 2048
_NEGLIGIBLE_WEIGHT = 1e-15


def psi4_points(basis: core.BasisSet, size: tuple[int, int] | None = None) -> tuple[Array, Array]:
    """Points and weights of the user's grid, or of one with `size` radial and spherical points."""
    counts, names = {}, {"DFT_GRID_NAME": options.value("DFT_GRID_NAME")}
    if size:
        counts = {"DFT_RADIAL_POINTS": size[0], "DFT_SPHERICAL_POINTS": size[1]}
        names = {"DFT_GRID_NAME": ""}
    core.prepare_options_for_module("SCF")
    try:
        with runtime.psi4_threads():
            grid = core.DFTGrid.build(basis.molecule(), basis, counts, names)
    except RuntimeError as error:
        raise InputError(f"Psi4 cannot build the DFT grid: {options.reason(error)}") from None
    table = np.hstack([[b.x().np, b.y().np, b.z().np, b.w().np] for b in grid.blocks()])
    table = table[:, np.abs(table[3]) > _NEGLIGIBLE_WEIGHT]
    return np.ascontiguousarray(table[:3].T), table[3]


def fold(points: Array, weights: Array, operations: Array) -> tuple[Array, Array]:
    """Merge the points that symmetry relates. Exact for a totally symmetric integrand."""
    if len(operations) == 1:
        return points, weights
    # Of a point's images, the one furthest along a generic direction stands for all.
    direction = np.array([1.0, np.sqrt(2) / 3, np.pi / 17])
    folded = points * operations[np.argmax(points @ (operations * direction).T, axis=1)]
    keys = np.round(folded * 1e9).astype(np.int64)
    order = np.lexsort(keys.T)
    first = np.flatnonzero(np.r_[True, np.diff(keys[order], axis=0).any(axis=1)])
    return folded[order[first]], np.add.reduceat(weights[order], first)


def _compact_blocks(points: Array, members: Indices, size: int) -> Iterator[Indices]:
    """Halve the points along their longest side until the pieces are small."""
    if len(members) <= size:
        yield members
        return
    coordinates = points[members]
    along = coordinates[:, np.argmax(np.ptp(coordinates, axis=0))]
    half = -(-len(members) // (2 * size)) * size
    order = members[np.argpartition(along, half)]
    yield from _compact_blocks(points, order[:half], size)
    yield from _compact_blocks(points, order[half:], size)


@dataclass
class _Block:
    members: Indices  # of the grid's points
    weights: Array
    functions: Indices  # the symmetry orbitals that matter here, in order of irrep
    rows: list[slice]  # each irrep's part of `functions`
    values: Callable[[], Array]  # from memory or from the scratch file


class Grid:
    """Integrals of local functions of orbitals that each belong to one irrep."""

    def __init__(
        self,
        points: Array,
        weights: Array,
        *,
        collocation: Collocation,
        irreps: Irreps,
        threshold: float,
        memory: int,
        scratch: ScratchFile,
        threads: int,
    ) -> None:
        self.points, self.weights = fold(points, weights, irreps.operations)
        self._irreps, self._scratch, self._threads = irreps, scratch, threads
        self.stored_bytes = self.streamed_bytes = 0
        self._blocks = []
        for members in _compact_blocks(self.points, np.arange(len(self.points)), BLOCK_POINTS):
            values = irreps.to_symmetry_orbitals(collocation.values(self.points[members]))
            self._blocks.append(self._make_block(members, values, threshold, memory))

    def _make_block(self, members: Indices, values: Array, threshold: float, memory: int) -> _Block:
        weights = self.weights[members]
        functions = np.flatnonzero(np.square(values) @ np.abs(weights) > threshold**2)
        rows = [slice(*ends) for ends in pairwise(np.searchsorted(functions, self._irreps.offsets))]
        kept = values[functions]
        if self.stored_bytes + kept.nbytes <= memory:
            self.stored_bytes += kept.nbytes
            return _Block(members, weights, functions, rows, lambda: kept)
        # Read back rather than computed again, since Debian's Psi4 leaks memory for every point.
        self.streamed_bytes += kept.nbytes
        return _Block(members, weights, functions, rows, self._scratch.store(kept))

    def _sum(
        self,
        orbitals: Array,
        irreps: Indices,
        shape: tuple[int, ...],
        add: Callable[[_Block, Array, Array, Array], float],
    ) -> tuple[float, Array]:
        """Call `add(block, basis values, orbital values, total)` on every block."""
        coefficients = self._irreps.to_symmetry_orbitals(orbitals)
        columns = self._columns(irreps)

        def share(blocks: Sequence[_Block]) -> tuple[float, Array]:
            value, total = 0.0, np.zeros(shape)
            for block in blocks:
                values, local = block.values(), coefficients[block.functions]
                psi = np.empty((len(irreps), len(block.weights)))
                for irrep, own in columns:
                    rows = block.rows[irrep]
                    np.matmul(local[rows, own].T, values[rows], out=psi[own])
                value += add(block, values, psi, total)
            return value, total

        if self._threads == 1:
            return share(self._blocks)
        # Fixed shares, so that the sum is the same on every run.
        shares = [self._blocks[start :: self._threads] for start in range(self._threads)]
        with runtime.thread_pool(self._threads) as pool:
            values, totals = zip(*pool.map(share, shares), strict=True)
        return sum(values), np.sum(totals, axis=0)

    @staticmethod
    def _columns(irreps: Indices) -> list[tuple[int, slice]]:
        """The runs of equal irreps. Callers sort their orbitals to make them few."""
        edges = np.flatnonzero(np.diff(irreps, prepend=-1, append=-1))
        return [(int(irreps[start]), slice(start, end)) for start, end in pairwise(edges)]

    def project(
        self, orbitals: Array, irreps: Indices, local: Callable[[Array, Array], float]
    ) -> tuple[float, Array]:
        """Integrate functions of the orbitals against the basis, with no matrix in between.

        `local(psi, weights)` overwrites each orbital's values by a weighted function of the same
        irrep, and returns a number. Returns the sum of those, and the functions' projections.
        """
        columns = self._columns(irreps)

        def add(block: _Block, values: Array, psi: Array, total: Array) -> float:
            value = local(psi, block.weights)
            for irrep, own in columns:
                rows = block.rows[irrep]
                total[block.functions[rows], own] += values[rows] @ psi[own].T
            return value

        value, total = self._sum(orbitals, irreps, orbitals.shape, add)
        return value, self._irreps.to_atomic_orbitals(total)

    def matrices(
        self, orbitals: Array, irreps: Indices, count: int, local: Callable[[Array, Array], Array]
    ) -> list[Array]:
        """The AO matrices of the `count` totally symmetric potentials `local(psi, points)`."""

        def add(block: _Block, values: Array, psi: Array, total: Array) -> float:
            potentials = local(psi, self.points[block.members]) * block.weights
            for rows in block.rows:
                target = np.ix_(block.functions[rows], block.functions[rows])
                for matrix, potential in zip(total, potentials, strict=True):
                    matrix[target] += _weighted_gram(values[rows], potential)
            return 0.0

        size = len(orbitals)
        _, totals = self._sum(orbitals, irreps, (count, size, size), add)
        return [self._irreps.operator_to_atomic_orbitals(matrix) for matrix in totals]


def _weighted_gram(values: Array, weights: Array) -> Array:
    if (weights <= 0).all():
        # As every LDA potential is. BLAS then computes only half of the product.
        scaled = values * np.sqrt(-weights)
        return -(scaled @ scaled.T)
    return (values * weights) @ values.T
