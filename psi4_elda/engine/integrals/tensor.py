"""The fitted integrals (mu nu|Q) over orthonormal fitting functions Q, in memory or on disk."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from psi4_elda.arrays import Array, total
from psi4_elda.engine.integrals.metric import Root
from psi4_elda.engine.integrals.pairs import Pairs
from psi4_elda.engine.integrals.three_centre import Products, Sources
from psi4_elda.engine.resources.memory import DOUBLE_BYTES
from psi4_elda.engine.resources.scratch import ScratchFile
from psi4_elda.engine.resources.signatures import SLAB
from psi4_elda.engine.resources.workers import Workers

_LEAST_SINGLE = 1e-12  # in single precision, products of less would be subnormal, and slow


def slab_count(functions: int) -> int:
    """Return how many slabs so many fitting functions fill."""
    return -(-functions // SLAB)


class Tensor:
    """The integrals in slabs of (pairs, SLAB fitting functions), the last one filled with zeros.

    A slab has one more row of zeros at its end, so that the place -1 stands for no overlap.
    """

    def __init__(
        self, pairs: Pairs, sources: Sources, root: Root, workers: Workers, is_on_disk: bool
    ) -> None:
        self.pairs = pairs
        self.root = root
        self.slabs = range(slab_count(len(root)))
        self._workers = workers
        self._shape = len(pairs) + 1, SLAB
        self._file = ScratchFile() if is_on_disk else None
        self._memory = np.empty((0 if is_on_disk else len(self.slabs), *self._shape))

        def fill(piece: Products) -> None:
            self._write(piece.span.start, root.to_orthonormal(piece.integrals(sources)))

        workers.each(fill, pairs.pieces, workers.count)
        self._write(len(pairs), np.zeros((1, len(root))))

    def _offset(self, slab: int, pair: int) -> int:
        """Return where a row of a slab lies in the file, in bytes."""
        return DOUBLE_BYTES * SLAB * (slab * self._shape[0] + pair)

    def _write(self, first_pair: int, integrals: Array) -> None:
        """Store some pairs' integrals, given as (pairs, all Q)."""
        for slab in self.slabs:
            block = integrals[:, slab * SLAB : (slab + 1) * SLAB]
            if block.shape[1] < SLAB:
                block = np.pad(block, ((0, 0), (0, SLAB - block.shape[1])))
            if self._file:
                self._file.write(block, self._offset(slab, first_pair))
            else:
                self._memory[slab, first_pair : first_pair + len(block)] = block

    def __getitem__(self, slab: int) -> Array:
        if self._file:
            return self._file.read(self._offset(slab, 0), np.empty(self._shape))
        return self._memory[slab]

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._memory = np.empty(0)

    def squares(self, slab: int) -> Array:
        """Return a slab's integrals as (Q, mu, nu)."""
        return np.ascontiguousarray(self[slab].T).take(self.pairs.places, axis=1)

    def sum(self, work: Callable[[Sequence[int]], Array]) -> Array:
        """Give each thread some of the slabs, and add up what `work` returns."""
        return total(self._workers.share(work, self.slabs))


class RoughTensor:
    """A copy of a tensor's leading slabs, for the close `pairs` alone, in single precision."""

    def __init__(self, whole: Tensor, pairs: Pairs, workers: Workers) -> None:
        self.pairs = pairs
        self.slabs = range(slab_count(whole.root.leading))
        kept = np.append(whole.pairs.places[pairs.rows, pairs.columns], -1)

        def copy(slab: int) -> Array:
            integrals = whole[slab].take(kept, axis=0)
            return np.where(np.abs(integrals) > _LEAST_SINGLE, integrals, 0).astype(np.float32)

        self._slabs = workers.map(copy, self.slabs)

    def __getitem__(self, slab: int) -> Array:
        return self._slabs[slab]


class HalfTransformer:
    """Turns one index of a slab to some orbitals, skipping the pairs that do not overlap.

    It reuses its work space, so each thread needs its own. The other index comes in the pairs'
    `order`. It works in the precision of the orbitals.
    """

    def __init__(self, pairs: Pairs, orbitals: Array) -> None:
        self._groups = pairs.groups
        self._near_orbitals = [orbitals[group.neighbours] for group in self._groups]
        self._gathered = np.empty(SLAB * max(g.places.size for g in self._groups), orbitals.dtype)
        self._half = np.empty((len(orbitals), SLAB, orbitals.shape[1]), orbitals.dtype)

    def __call__(self, slab: Array) -> Array:
        """Return (mu k|Q) as (mu, Q, k). The next call overwrites it."""
        slab = slab.astype(self._half.dtype, copy=False)
        rows = self._half.reshape(-1, self._half.shape[2])
        start = 0
        for group, orbitals in zip(self._groups, self._near_orbitals, strict=True):
            gathered = self._gathered[: SLAB * group.places.size].reshape(len(orbitals), -1)
            slab.take(group.places.ravel(), axis=0, out=gathered.reshape(-1, SLAB), mode="wrap")
            end = start + gathered.shape[1]
            np.matmul(gathered.T, orbitals, out=rows[start:end])
            start = end
        return self._half
