"""A set of single promotions, and what the point group says of their mixtures."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from psi4_elda.arrays import Array, total
from psi4_elda.session.session import Session
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.orbitals import Orbitals

Pair = tuple[int, int]  # a hole and a particle
_TIE_DIGITS = 9  # roots that agree to so many decimals of a hartree keep the order of their terms


class Root(NamedTuple):
    """An eigenvalue of a coupling matrix, with its term, such as B2u, and its eigenvector."""

    energy: float
    term: str
    vector: Array  # an amplitude for each promotion of the space


def pair_of(single: Configuration) -> Pair:
    """Return the hole and the particle of a single promotion."""
    return single.holes[0], single.particles[0]


def _partners(orbitals: Orbitals, index: int) -> list[int]:
    """List the orbital and its degenerate partners of the same filling."""
    in_set = orbitals.degenerate_sets == orbitals.degenerate_sets[index]
    return np.flatnonzero(in_set & (orbitals.occupations == orbitals.occupations[index])).tolist()


def family_of(pair: Pair, orbitals: Orbitals) -> tuple[Pair, ...]:
    """Return every promotion between the same two sets of degenerate orbitals."""
    hole, particle = pair
    return tuple(product(_partners(orbitals, hole), _partners(orbitals, particle)))


class PromotionSpace:
    """The single promotions of a closed shell that a matrix's rows and columns stand for.

    They are `pairs` with their *families*: all promotions between the same two sets of degenerate
    orbitals. `holes`, `particles` and `gaps` have an entry for each, and `promotions` lists them as
    configurations, by multiplicity.
    """

    def __init__(self, session: Session, pairs: Iterable[Pair]) -> None:
        self.session = session
        orbitals = session.orbitals
        self._families = list(dict.fromkeys(family_of(pair, orbitals) for pair in pairs))
        self.pairs = [pair for family in self._families for pair in family]
        self.holes, self.particles = np.array(self.pairs).T
        self.gaps = orbitals.energies[self.particles] - orbitals.energies[self.holes]
        characters = orbitals.characters
        self._characters = (characters[:, self.holes] * characters[:, self.particles]).T
        self._group = session.system.symmetry.group
        # A partly filled set leaves the ground state less symmetry than the group.
        sets = orbitals.degenerate_sets
        is_split = np.isin(sets[orbitals.occupations == 2], sets[orbitals.occupations == 0]).any()
        self._uses_full_group = self._group.is_larger and not is_split
        self.promotions = {
            multiplicity: [Configuration(multiplicity, (i,), (a,)) for i, a in self.pairs]
            for multiplicity in (1, 3)
        }

    def __len__(self) -> int:
        return len(self.pairs)

    def holds(self, pairs: Iterable[Pair]) -> np.ndarray:
        """Return a mask that is true at these pairs."""
        wanted = set(pairs)
        return np.array([pair in wanted for pair in self.pairs])

    def _orbital_matrices(self, index: int) -> Array:
        """Return each symmetry operation's matrix among an orbital and its degenerate partners."""
        orbitals = self.session.orbitals
        number = orbitals.degenerate_sets[index]
        fillings = orbitals.occupations[orbitals.degenerate_sets == number]
        alike = fillings == orbitals.occupations[index]
        return self.session.representation(number)[:, alike][:, :, alike]

    @cached_property
    def _operations(self) -> Sequence[sparse.csr_array]:
        """Each symmetry operation's matrix among the promotions, with a block for each family."""
        blocks = []
        for family in self._families:
            on_holes, on_particles = map(self._orbital_matrices, family[0])
            block = np.einsum("gij,gab->giajb", on_holes, on_particles)
            blocks.append(block.reshape(len(block), -1))
        # The places of the blocks' elements, in the order in which they were flattened.
        owners = np.repeat(range(len(self._families)), [len(family) for family in self._families])
        places = np.nonzero(owners[:, None] == owners)
        shape = len(self), len(self)
        return [sparse.csr_array((values, places), shape) for values in np.hstack(blocks)]

    def averaged(self, matrix: Array) -> Array:
        """Average a symmetric matrix over the group."""
        if not self._uses_full_group:
            return matrix
        return total(
            weight * _transformed(operation, matrix)
            for weight, operation in zip(self._group.weights, self._operations, strict=True)
        )

    def averaged_vectors(self, vectors: Array) -> Array:
        """Average a dipole over the point group, turning its x, y and z along with the promotions.

        `vectors` is (3, promotions, promotions), or (3, promotions) for transition dipoles.
        """
        if not self._uses_full_group:
            return vectors
        mean = np.zeros_like(vectors)
        for weight, operation, in_space in zip(
            self._group.weights, self._operations, self._group.operations, strict=True
        ):
            moved = [_transformed(operation, component) for component in vectors]
            mean += weight * np.tensordot(in_space, moved, (0, 0))
        return mean

    @cached_property
    def _blocks(self) -> list[tuple[str, Array]]:
        """The mixtures of promotions that have each symmetry, as a term and orthonormal columns.

        The promotions are sorted by their characters under D2h or its subgroup. In a larger group,
        each such set is then split by the projectors on the terms.
        """
        projectors = {}
        if self._uses_full_group:
            for term, row in self._group.projectors.items():
                weighted = zip(row, self._operations, strict=True)
                projectors[term] = total(weight * operation for weight, operation in weighted)
        blocks = []
        for characters in np.unique(self._characters, axis=0)[::-1]:
            columns = np.eye(len(self))[:, (self._characters == characters).all(axis=1)]
            if not projectors:
                blocks.append((self.session.system.symmetry.frame.label(characters), columns))
            for term, projector in projectors.items():
                weights_in_term, vectors = np.linalg.eigh(columns.T @ (projector @ columns))
                # A projector's eigenvalues are 1 within its term, and 0 outside.
                blocks.append((term, columns @ vectors[:, weights_in_term > 0.5]))
        return [(term, columns) for term, columns in blocks if columns.size]

    def roots(self, matrix: Array) -> list[Root]:
        """Diagonalise a matrix within each term. Return the roots, lowest first."""
        roots = []
        for term, columns in self._blocks:
            values, mixes = np.linalg.eigh(columns.T @ matrix @ columns)
            for value, vector in zip(values, (columns @ mixes).T, strict=True):
                roots.append(Root(energy=float(value), term=term, vector=vector))
        return sorted(roots, key=lambda root: round(root.energy, _TIE_DIGITS))


def _transformed(operation: sparse.csr_array, array: Array) -> Array:
    """Apply an operation to a column, or to both sides of a symmetric matrix."""
    once = operation.T @ array
    return once if array.ndim == 1 else operation.T @ once.T
