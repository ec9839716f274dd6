"""Density-fitted integrals, held for the pairs of basis functions that overlap.

Psi4's own JK builds whole K matrices, and fits long-range exchange with every fitting function.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.engine.basis.collocation import Collocation
from psi4_elda.engine.integrals import metric
from psi4_elda.engine.integrals.base import Density, Integrals, RoughExchange
from psi4_elda.engine.integrals.fitted_blocks import FittedBlocks
from psi4_elda.engine.integrals.fitted_exchange import FittedExchange
from psi4_elda.engine.integrals.pairs import Pairs
from psi4_elda.engine.integrals.tensor import HalfTransformer, RoughTensor, Tensor, slab_count
from psi4_elda.engine.integrals.three_centre import Sources
from psi4_elda.engine.resources import native
from psi4_elda.engine.resources.memory import DOUBLE_BYTES
from psi4_elda.engine.resources.signatures import SLAB
from psi4_elda.engine.resources.store import Store
from psi4_elda.engine.resources.workers import Workers
from psi4_elda.engine.symmetry.irreps import Irreps

_FEW_DENSITIES = 4  # up to so many, the C loop is faster than BLAS
# Basis functions. In a smaller molecule exact exchange costs less than the coarse grid.
_ROUGH_EXCHANGE_FROM = 200
# Exact builds whose fits are kept for a nuclear gradient. It needs four of the last five or six.
_KEPT_BUILDS = 6


def fitting_roots(auxiliary: Collocation, omega: float, workers: Workers) -> list[metric.Root]:
    """Make the fitting functions orthonormal: over 1/r, and with an `omega` over the long range."""
    jobs = [partial(metric.coulomb_root, auxiliary, metric.fitting_condition())]
    if omega:
        jobs.append(partial(metric.long_range_root, auxiliary, omega))
    return workers.map(lambda job: job(), jobs)


class Fitted(Integrals):
    """The tensors (mu nu|Q) over orthonormal fitting functions Q.

    Its lists have an entry for 1/r and perhaps one for the long range, so `long_range` is an index.
    """

    is_thread_safe = True
    batch = 4

    def __init__(
        self, auxiliary: Collocation, pairs: Pairs, algorithm: str, omega: float, workers: Workers
    ) -> None:
        self.algorithm = algorithm
        self.auxiliary = auxiliary
        self.pairs = pairs
        self._workers = workers
        self._size = len(pairs.places)
        self.roots = fitting_roots(auxiliary, omega, workers)
        self.sources = [
            Sources.of_basis(auxiliary, range_omega, root.functions)
            for root, range_omega in zip(self.roots, (0.0, omega), strict=False)
        ]
        self._tensors = [
            Tensor(pairs, sources, root, workers, is_on_disk=algorithm != "MEM_DF")
            for sources, root in zip(self.sources, self.roots, strict=True)
        ]
        self._whole = FittedExchange(self._tensors, workers)
        # Faster copies of the tensors, if `prepare_exchange` has found symmetry and room for them.
        self._blocks: list[FittedBlocks] = []
        self._is_prepared = False
        # Each thread's `densities` and `fits` of its last J build, which a solvent needs next.
        self._last = threading.local()
        # The last exact builds' orbitals and packed `pair_coefficients`, for each range.
        self._kept: list[deque[tuple[Array, Array]]] = []

    def close(self) -> None:
        for tensor in self._tensors:
            tensor.close()
        self._blocks = []
        self._kept = []
        self.rough_exchange = None

    def prepare_exchange(self, claim: Callable[[int], bool], irreps: Irreps) -> None:
        """Keep the tensors in symmetry blocks, or else a large molecule's rough copies."""
        if self._is_prepared:
            return
        self._is_prepared = True
        square_bytes = DOUBLE_BYTES * sum(map(len, self.roots)) * self._size**2
        if len(irreps.labels) > 1 and self.algorithm == "MEM_DF" and claim(square_bytes):
            self._blocks = [FittedBlocks(map(t.squares, t.slabs), irreps) for t in self._tensors]
        elif self._size >= _ROUGH_EXCHANGE_FROM:
            self._prepare_rough_exchange(claim)

    def _prepare_rough_exchange(self, claim: Callable[[int], bool]) -> None:
        close = self.pairs.close_ones()
        slabs = sum(slab_count(root.leading) for root in self.roots)
        if claim(np.dtype(np.float32).itemsize * SLAB * slabs * len(close)):
            tensors = [RoughTensor(tensor, close, self._workers) for tensor in self._tensors]
            self.rough_exchange = RoughExchange(
                double=FittedExchange(tensors, self._workers),
                single=FittedExchange(tensors, self._workers, np.float32),
            )

    def expect_gradient(self, store: Store, occupied_count: int) -> None:
        """Keep what a large molecule's nuclear gradient needs of the exact builds, given room."""
        if self._kept or not self.rough_exchange:
            return
        # Most states fill up to two orbitals more.
        size = DOUBLE_BYTES * sum(map(len, self.roots)) * (occupied_count + 2) ** 2 // 2
        # The gradient's own fits take nearly as much again, and matter more.
        if store.has_room(2 * _KEPT_BUILDS * size):
            store.claim(_KEPT_BUILDS * size)
            self._kept = [deque(maxlen=_KEPT_BUILDS) for _ in self.roots]

    def pair_coefficients(
        self, orbitals: Array, long_range: bool, is_packed: bool = False
    ) -> Array:
        """Expand the product of each two orbitals in the orthonormal functions, as (p, q, Q).

        If `is_packed`, there is one row for each p >= q instead.
        """
        if is_packed and self._kept:
            for place, (kept_orbitals, found) in enumerate(self._kept[long_range]):
                if np.array_equal(kept_orbitals, orbitals):
                    del self._kept[long_range][place]  # since the caller may overwrite it
                    return found
        tensor = self._tensors[long_range]
        count = orbitals.shape[1]
        wanted = np.tril(np.ones((count, count))) if is_packed else np.ones((count, count))
        firsts, seconds = np.nonzero(wanted)
        found = np.empty((len(firsts), len(tensor.root)))

        def work(slabs: Sequence[int]) -> None:
            transform = HalfTransformer(self.pairs, orbitals)
            ordered = orbitals[self.pairs.order]
            for slab in slabs:
                half = transform(tensor[slab]).reshape(self._size, -1)
                products = (ordered.T @ half).reshape(count, SLAB, count)
                target = found[:, slab * SLAB : (slab + 1) * SLAB]
                target[:] = products[firsts, : target.shape[1], seconds]

        self._workers.share(work, tensor.slabs)
        return found if is_packed else found.reshape(count, count, -1)

    def _packed(self, densities: Sequence[Density]) -> Array:
        """Return each density matrix as a row over the pairs of basis functions that overlap."""
        return np.array([self.pairs.pack(density.matrix()) for density in densities])

    def coefficients(self, densities: Sequence[Density]) -> Array:
        """Expand each density in the orthonormal fitting functions, as (densities, Q)."""
        packed = self._packed(densities)
        last_densities = getattr(self._last, "densities", packed[:0])
        if np.array_equal(last_densities[: len(packed)], packed):
            return np.array(self._last.fits[: len(packed)])
        tensor = self._tensors[0]
        by_slab = self._workers.map(lambda slab: packed @ tensor[slab][:-1], tensor.slabs)
        return np.ascontiguousarray(np.hstack(by_slab)[:, : len(tensor.root)])

    def potential(self, coefficients: Array) -> Array:
        """Build the J matrix of a sum of the orthonormal fitting functions."""
        tensor = self._tensors[0]
        by_slab = np.pad(coefficients, (0, -len(coefficients) % SLAB)).reshape(-1, SLAB)

        def work(slabs: Sequence[int]) -> Array:
            return np.sum([tensor[slab][:-1] @ by_slab[slab] for slab in slabs], axis=0)

        return self.pairs.unpack(tensor.sum(work))

    def _coulomb(self, densities: Sequence[Density], long_range: bool) -> list[Array]:
        """Build each density's J matrix: by symmetry blocks if they serve, else over the pairs."""
        if self._blocks and (by_symmetry := self._blocks[long_range].coulomb(densities)):
            return by_symmetry
        tensor = self._tensors[long_range]
        packed = self._packed(densities)
        count, pair_count = packed.shape
        fits = np.empty((len(tensor.slabs), count, SLAB))

        def work(slabs: Sequence[int]) -> Array:
            total = np.zeros_like(packed)
            for slab in slabs:
                integrals = tensor[slab][:-1]
                if count > _FEW_DENSITIES:
                    fits[slab] = packed @ integrals
                    total += fits[slab] @ integrals.T
                else:
                    arrays = packed, total, fits[slab]
                    native.call("elda_fitted_coulomb", pair_count, integrals, count, *arrays)
            return total

        potentials = tensor.sum(work)
        if not long_range:
            self._last.densities = packed
            self._last.fits = fits.swapaxes(0, 1).reshape(count, -1)[:, : len(tensor.root)]
        return [self.pairs.unpack(potential) for potential in potentials]

    def coulomb(self, densities: Sequence[Density], irreps: Irreps) -> list[Array]:
        return self._coulomb(densities, long_range=False) if densities else []

    def exchange(self, densities: Sequence[Density], long_range: bool = False) -> list[Array]:
        if self._blocks and (by_symmetry := self._blocks[long_range].exchange(densities)):
            return by_symmetry
        return self._whole.exchange(densities, long_range)

    def exchange_derivative(self, orbitals: Array, weights: Array, long_range: bool) -> Array:
        if self._blocks:
            by_symmetry = self._blocks[long_range].exchange_derivative(orbitals, weights)
            if by_symmetry is not None:
                return by_symmetry
        if not self._kept:
            return self._whole.exchange_derivative(orbitals, weights, long_range)
        count = orbitals.shape[1]
        pair_fits = np.empty((count * (count + 1) // 2, len(self.roots[long_range])))
        derivative = self._whole.exchange_derivative(orbitals, weights, long_range, pair_fits)
        self._kept[long_range].append((orbitals, pair_fits))
        return derivative

    def tensor_derivative(self, orbitals: Array, tensor: Array, long_range: bool) -> Array:
        return self._whole.tensor_derivative(orbitals, tensor, long_range)

    def orbital_operators(
        self, orbitals: Array, long_range: bool = False
    ) -> list[tuple[Array, Array]]:
        densities = [Density(column[:, None]) for column in orbitals.T]
        coulomb = self._coulomb(densities, long_range)
        # The long-range operators only shape the steps, and their rough fit serves cores too.
        builder = self.rough_exchange.single if self.rough_exchange and long_range else self
        exchange = builder.exchange(densities, long_range)
        return list(zip(coulomb, exchange, strict=True))
