"""A grid in blocks of nearby points, each with the symmetry orbitals that reach it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from psi4_elda.arrays import Array, Indices
from psi4_elda.engine.quadrature.molecular import Points
from psi4_elda.engine.quadrature.points import compact_blocks
from psi4_elda.engine.resources import native
from psi4_elda.engine.resources.memory import DOUBLE_BYTES, block_points
from psi4_elda.engine.resources.workers import Workers
from psi4_elda.engine.system import System


class Blocks:
    """The points in order of block. `struct` is C's `grid`.

    A function is left out of a block where its norm is below the `threshold`. The functions are the
    symmetry orbitals if it `uses_symmetry`, and else the atomic ones.
    """

    def __init__(
        self,
        system: System,
        points: Points,
        threshold: float,
        workers: Workers,
        uses_symmetry: bool,
    ) -> None:
        self._system = system
        self._workers = workers
        self._terms: sparse.csr_array | None = None
        offsets = np.array([0, system.size])
        if uses_symmetry and not system.irreps.is_trivial:
            self._terms = system.irreps.from_atomic
            offsets = system.irreps.offsets
        members = compact_blocks(points.positions, block_points(system.size))
        self.points = points.taken(np.concatenate(members))
        self.numbers = range(len(members))
        self._first_points = native.integers(np.cumsum([0, *map(len, members)]))
        self._by_axis = native.doubles(self.points.positions.T)
        self._irrep_count = len(offsets) - 1
        self._edges = self._functions = native.integers([])
        self._stored: list[Array] = []
        self.struct = self._describe()

        squared_norms = np.empty((len(members), system.size))

        def measure(numbers: Sequence[int]) -> None:
            chosen = native.integers(numbers)
            native.call("elda_block_norms", self.struct, chosen, len(chosen), squared_norms)

        workers.share(measure, self.numbers)
        kept = np.flatnonzero(squared_norms > threshold**2)
        self._functions = native.integers(kept % system.size)
        starts = np.add.outer(np.arange(len(members)) * system.size, offsets[:-1])
        self._edges = native.integers(np.append(np.searchsorted(kept, starts), len(kept)))
        self.struct = self._describe()

    def _describe(self) -> native.Struct:
        terms = self._terms
        return native.Struct(
            "grid",
            set=self._system.collocation.struct,
            point_count=len(self.points.weights),
            most_points=np.diff(self._first_points).max(),
            points=self._by_axis,
            weights=self.points.weights,
            first_point=self._first_points,
            first_term=None if terms is None else native.integers(terms.indptr),
            term_functions=None if terms is None else native.integers(terms.indices),
            term_coefficients=None if terms is None else terms.data,
            irreps=self._irrep_count,
            edges=self._edges,
            functions=self._functions,
            stored_derivatives=self._stored[0].shape[1] if self._stored else 0,
            stored=native.integers([values.ctypes.data for values in self._stored]),
        )

    def members(self, number: int) -> slice:
        """Return where a block lies among the points."""
        return slice(self._first_points[number], self._first_points[number + 1])

    def edges(self, number: int) -> Indices:
        """Return where each irrep starts among a block's functions, and where the last ends."""
        edges = self._edges[number * self._irrep_count :][: self._irrep_count + 1]
        return edges - edges[0]

    def functions(self, number: int) -> Indices:
        start, end = self._edges[[number * self._irrep_count, (number + 1) * self._irrep_count]]
        return self._functions[start:end]

    def values(self, number: int, derivatives: int) -> Array:
        """Return a block's basis values, as (its functions, `derivatives`, its points)."""
        if self._stored and self._stored[number].shape[1] >= derivatives:
            return self._stored[number][:, :derivatives]
        members = self.members(number)
        values = np.empty((len(self.functions(number)), derivatives, members.stop - members.start))
        native.call("elda_block_values", self.struct, number, derivatives, values)
        return values

    def _value_counts(self) -> Indices:
        """Count each block's functions times its points."""
        return np.diff(self._edges[:: self._irrep_count]) * np.diff(self._first_points)

    @cached_property
    def mean_functions(self) -> float:
        """The number of functions in a block, averaged over all basis values."""
        counts = np.diff(self._edges[:: self._irrep_count])
        return float(np.average(counts, weights=self._value_counts()))

    @property
    def value_bytes(self) -> int:
        """The size of all basis values, without their slopes."""
        return DOUBLE_BYTES * int(self._value_counts().sum())

    def store(self, derivatives: int) -> None:
        """Keep the basis values in memory from now on, with so many `derivatives`."""
        sizes = derivatives * self._value_counts()
        # One array, since the system hands out a large one faster than many small ones.
        pieces = np.split(np.empty(sizes.sum()), np.cumsum(sizes)[:-1])
        shapes = zip(pieces, np.diff(self._first_points), strict=True)
        stored = [piece.reshape(-1, derivatives, points) for piece, points in shapes]

        def fill(numbers: Sequence[int]) -> None:
            for number in numbers:
                native.call("elda_block_values", self.struct, number, derivatives, stored[number])

        self._workers.share(fill, self.numbers)
        self._stored = stored
        self.struct = self._describe()
