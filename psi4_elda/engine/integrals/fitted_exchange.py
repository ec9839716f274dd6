"""Exchange from the fitted integrals, with no symmetry."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from psi4_elda.arrays import Array, total
from psi4_elda.engine.integrals.base import Density
from psi4_elda.engine.integrals.tensor import HalfTransformer, RoughTensor, Tensor
from psi4_elda.engine.resources.signatures import SLAB
from psi4_elda.engine.resources.workers import Workers, per_thread

_LEAST_COEFFICIENT = 1e-12  # in single precision, products of less would be subnormal, and slow


class FittedExchange:
    """Builds exchange from these `tensors`, in this `precision`. `long_range` is an index."""

    def __init__(
        self, tensors: Sequence[Tensor | RoughTensor], workers: Workers, precision: type = float
    ) -> None:
        self._tensors = tensors
        self._workers = workers
        self._precision = precision

    def _rounded(self, orbitals: Array) -> Array:
        if self._precision is float:
            return orbitals
        return np.where(np.abs(orbitals) > _LEAST_COEFFICIENT, orbitals, 0).astype(self._precision)

    def exchange(self, densities: Sequence[Density], long_range: bool = False) -> list[Array]:
        """Build each density's K matrix, (mu left|nu right)."""
        tensor = self._tensors[long_range]
        size = len(tensor.pairs.places)
        # Each density's columns among all the orbitals: those of its left side, and of its right.
        sides: list[Array] = []
        columns = []
        for density in densities:
            start = sum(side.shape[1] for side in sides)
            count = density.left.shape[1]
            sides += [density.left] if density.right is None else density.sides
            right_start = start if density.right is None else start + count
            columns.append((slice(start, start + count), slice(right_start, right_start + count)))
        orbitals = self._rounded(np.hstack(sides))
        transformer = per_thread(lambda: HalfTransformer(tensor.pairs, orbitals))

        def work(slabs: Sequence[int]) -> Array:
            transform = transformer()
            totals = np.zeros((len(densities), size, size))
            for slab in slabs:
                half = transform(tensor[slab])
                for summed, (left, right) in zip(totals, columns, strict=True):
                    first = np.ascontiguousarray(half[:, :, left]).reshape(size, -1)
                    second = first if left == right else half[:, :, right].reshape(size, -1)
                    summed += first @ second.T
            return totals

        places = np.argsort(tensor.pairs.order)
        matrices = total(self._workers.share(work, tensor.slabs))
        return list(matrices.take(places, axis=1).take(places, axis=2))

    def exchange_derivative(
        self, orbitals: Array, weights: Array, long_range: bool, pair_fits: Array | None = None
    ) -> Array:
        """Differentiate sum W_pq (pq|pq) / 2 in the given orbitals alone, with no K matrix.

        On the way it fills any `pair_fits` with (pq|Q), in a row for each p >= q.
        """
        weights = self._rounded(weights)
        firsts, seconds = np.tril_indices(len(weights))

        def weighted(slab: int, products: Array) -> Array:
            if pair_fits is not None:
                target = pair_fits[:, slab * SLAB : (slab + 1) * SLAB]
                target[:] = products[firsts, : target.shape[1], seconds]
            products *= weights[:, None]
            return products

        return self._derivative(orbitals, weighted, long_range)

    def tensor_derivative(self, orbitals: Array, tensor: Array, long_range: bool) -> Array:
        """Differentiate sum G_abcd (ab|cd) / 2 in the given orbitals. G is the `tensor`."""

        def weighted(slab: int, products: Array) -> Array:
            return np.tensordot(tensor, products, ([2, 3], [0, 2])).swapaxes(1, 2)

        return self._derivative(orbitals, weighted, long_range)

    def _derivative(
        self, orbitals: Array, weighted: Callable[[int, Array], Array], long_range: bool
    ) -> Array:
        """Return 2 sum (mu q|Q) V_pQq, where `weighted` makes V of a slab's (pq|Q) as (p, Q, q)."""
        tensor = self._tensors[long_range]
        size, count = orbitals.shape
        orbitals = self._rounded(orbitals)
        ordered = orbitals[tensor.pairs.order]
        transformer = per_thread(lambda: HalfTransformer(tensor.pairs, orbitals))

        def work(slabs: Sequence[int]) -> Array:
            transform = transformer()
            summed = np.zeros((size, count))
            for slab in slabs:
                half = transform(tensor[slab]).reshape(size, -1)
                products = (ordered.T @ half).reshape(count, -1, count)
                summed += half @ weighted(slab, products).reshape(count, -1).T
            return summed

        return 2 * total(self._workers.share(work, tensor.slabs))[np.argsort(tensor.pairs.order)]
