"""Two-electron energies and matrices, whichever way the integrals are held."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cache, partial
from itertools import chain, islice
from typing import NamedTuple, Protocol

import numpy as np

from psi4_elda.arrays import Array, Indices
from psi4_elda.engine.symmetry.irreps import Irreps


@dataclass(frozen=True)
class Density:
    """The density matrix left @ right.T, which belongs to one irrep."""

    left: Array
    right: Array | None = None  # None: the same as left
    irrep: int = 0

    @classmethod
    def occupied(cls, orbitals: Array, occupations: Array) -> Density:
        """Return the density of these occupations. It is one-sided, and so faster, if it can be."""
        vectors = orbitals[:, occupations != 0]
        filling = occupations[occupations != 0]
        if (filling > 0).all():
            return cls(left=vectors * np.sqrt(filling))
        return cls(left=vectors * filling, right=vectors)

    @classmethod
    def of_matrix(cls, matrix: Array) -> Density:
        """Wrap a totally symmetric AO matrix whose factors are not known."""
        return cls(left=matrix, right=np.eye(len(matrix)))

    @property
    def sides(self) -> tuple[Array, Array]:
        """The left and the right factor, each as (basis functions, columns)."""
        return self.left, self.left if self.right is None else self.right

    def matrix(self) -> Array:
        left, right = self.sides
        return left @ right.T


class Operator(Enum):
    """A two-electron integral between the orbitals p and q."""

    J = "(pp|qq)"
    K = "(pq|pq)"
    LONG_RANGE_K = "(pq|erf(omega r)/r|pq)"


@dataclass(frozen=True)
class TwoElectron:
    """The energy sum_pq W_pq operator_pq / 2, with W = sum_k weights_k left_k right_k^T.

    W must be symmetric, unless each row names one orbital: then a row stands for both orders.
    """

    operator: Operator
    weights: Array  # (rows,)
    left: Array  # (rows, orbitals)
    right: Array

    @property
    def pairs(self) -> list[tuple[int, int, float]] | None:
        """Each p, q and coefficient of (pq|pq), if every row names two different orbitals."""
        counts = np.count_nonzero([self.left, self.right], axis=2)
        names_pairs = (counts == 1).all() and not (self.left * self.right).any()
        if self.operator is not Operator.K or not names_pairs:
            return None
        firsts = self.left.argmax(axis=1)
        seconds = self.right.argmax(axis=1)
        return list(zip(firsts, seconds, self.weights, strict=True))

    @property
    def matrix(self) -> Array:
        """The symmetric matrix W."""
        product: Array = self.left.T * self.weights @ self.right
        return product if self.pairs is None else product + product.T

    def compact_matrix(self) -> tuple[Indices, Array]:
        """Return the orbitals that enter the energy, and W among them."""
        matrix = self.matrix
        used = np.flatnonzero(matrix.any(axis=0))
        return used, matrix[np.ix_(used, used)]

    def densities(self, orbitals: Array, irreps: Indices) -> list[Density]:
        """List the densities whose J matrices give this energy. Empty if it needs a K build."""
        if self.operator is Operator.J:
            return [Density.occupied(orbitals, row) for row in self.right]
        return [
            Density(left=orbitals[:, [p]], right=orbitals[:, [q]], irrep=int(irreps[p] ^ irreps[q]))
            for p, q, _ in self.pairs or ()
        ]


@dataclass(frozen=True)
class Answer:
    """What the integrals give for one `TwoElectron`."""

    # Gives the energy's derivative by the orbitals' AO coefficients. Exchange is built only then.
    derivative: Callable[[], Array]
    coulomb: list[Array]  # the J matrices that go into it


class Exchange(Protocol):
    """What builds exchange, exactly or roughly. See `Integrals`."""

    def exchange(self, densities: Sequence[Density], long_range: bool = False) -> list[Array]: ...

    def exchange_derivative(self, orbitals: Array, weights: Array, long_range: bool) -> Array: ...

    def tensor_derivative(self, orbitals: Array, tensor: Array, long_range: bool) -> Array: ...


class RoughExchange(NamedTuple):
    """Exchange at a fifth of the cost, which misses a few per cent of any change in it."""

    double: Exchange
    single: Exchange  # the same, in single precision


class Integrals(ABC):
    """The two-electron integrals of one molecule."""

    algorithm: str  # as SCF_TYPE names it
    is_thread_safe = False
    # So many orbitals' operators cost little more than one's.
    batch = 1
    rough_exchange: RoughExchange | None = None  # if exact exchange is costly

    @abstractmethod
    def coulomb(self, densities: Sequence[Density], irreps: Irreps) -> list[Array]:
        """Build each density's J matrix."""

    @abstractmethod
    def exchange(self, densities: Sequence[Density], long_range: bool = False) -> list[Array]:
        """Build each density's K matrix, (mu left|nu right)."""

    @abstractmethod
    def orbital_operators(
        self, orbitals: Array, long_range: bool = False
    ) -> list[tuple[Array, Array]]:
        """Build J and K of each column's density. The long-range J may be approximate."""

    @abstractmethod
    def close(self) -> None:
        """Release the memory and the scratch files."""

    def prepare_exchange(self, claim: Callable[[int], bool], irreps: Irreps) -> None:  # noqa: B027
        """Spend memory on faster exchange, where that is possible."""

    def exchange_derivative(self, orbitals: Array, weights: Array, long_range: bool) -> Array:
        """Differentiate sum W_pq (pq|pq) / 2 by the orbitals' AO coefficients. W is `weights`.

        Orbitals with equal rows of W share one K matrix.
        """
        rows, row_of_orbital = np.unique(weights, axis=0, return_inverse=True)
        densities = [Density(orbitals[:, row_of_orbital.ravel() == k]) for k in range(len(rows))]
        matrices = self.exchange(densities, long_range)
        parts = [matrix @ orbitals * row for matrix, row in zip(matrices, rows, strict=True)]
        return 2 * np.sum(parts, axis=0)

    def tensor_derivative(self, orbitals: Array, tensor: Array, long_range: bool) -> Array:
        """Differentiate sum G_abcd (ab|cd) / 2 by a few orbitals' AO coefficients.

        The `tensor` G has the symmetry of the integrals.
        """
        size, count = orbitals.shape
        firsts, seconds = np.tril_indices(count)
        densities = [
            Density(left=orbitals[:, [b]], right=orbitals[:, [d]])
            for b, d in zip(firsts, seconds, strict=True)
        ]
        matrices = np.array(self.exchange(densities, long_range))
        integrals = np.empty((count, count, size, count))  # (mu b|c d), as (b, d, mu, c)
        integrals[firsts, seconds] = matrices @ orbitals
        integrals[seconds, firsts] = matrices.swapaxes(1, 2) @ orbitals
        return 2 * np.einsum("bdmc,abcd->ma", integrals, tensor)

    def answer(
        self, requests: Sequence[TwoElectron], orbitals: Array, irreps: Indices, group: Irreps
    ) -> list[Answer]:
        """Answer each request at these orbitals. All their J matrices come from one call.

        `irreps` has each orbital's irrep in the point group `group`.
        """
        densities_by_request = [request.densities(orbitals, irreps) for request in requests]
        all_densities = list(chain.from_iterable(densities_by_request))
        all_matrices = iter(self.coulomb(all_densities, group))
        answers = []
        for request, densities in zip(requests, densities_by_request, strict=True):
            coulomb = list(islice(all_matrices, len(densities)))
            if densities:
                derivative = partial(_from_coulomb, request, orbitals, coulomb)
            else:
                derivative = partial(from_exchange, request, orbitals, self)
            answers.append(Answer(derivative=cache(derivative), coulomb=coulomb))
        return answers


def _from_coulomb(request: TwoElectron, orbitals: Array, coulomb: list[Array]) -> Array:
    """Differentiate a request's energy, given the J matrices of its densities."""
    derivative = np.zeros_like(orbitals)
    if request.operator is Operator.J:
        for weight, row, matrix in zip(request.weights, request.left, coulomb, strict=True):
            filled = row != 0
            derivative[:, filled] += matrix @ orbitals[:, filled] * (2 * weight * row[filled])
        return derivative
    for (p, q, coefficient), matrix in zip(request.pairs or (), coulomb, strict=True):
        derivative[:, [p, q]] += 2 * coefficient * (matrix @ orbitals[:, [q, p]])
    return derivative


def from_exchange(request: TwoElectron, orbitals: Array, builder: Exchange) -> Array:
    """Differentiate the energy of a request that needs an exchange build."""
    used, weights = request.compact_matrix()
    long_range = request.operator is Operator.LONG_RANGE_K
    derivative = np.zeros_like(orbitals)
    derivative[:, used] = builder.exchange_derivative(orbitals[:, used], weights, long_range)
    return derivative
