"""A closed shell's lowest single promotions, and what symmetry says of their mixtures."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from psi4_elda.arrays import Array, Indices, total
from psi4_elda.ground.separate_molecules import orbital_owners
from psi4_elda.session.session import Session
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.orbitals import Orbitals

Pair = tuple[int, int]  # a hole and a particle
_TIE_DIGITS = 9  # roots that agree to so many decimals of a hartree keep the order of their terms
# A space holds so many promotions at least, so that few requests differ in their starting matrix.
LEAST_PROMOTIONS = 500
# Amplitudes with less weight outside one symmetry have that symmetry, but for rounding.
_IMPURITY = 0.01


class Roots(NamedTuple):
    """A matrix's eigenvalues, lowest first, with their terms, such as B2u, and eigenvectors."""

    energies: Array
    terms: list[str]
    vectors: Array  # (roots, promotions)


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


def orbital_gaps(orbitals: Orbitals) -> Array:
    """Return the gap of every single promotion, as (full orbitals, empty orbitals)."""
    full = orbitals.occupied_count
    return orbitals.energies[full:] - orbitals.energies[:full, None]


class PromotionSpace:
    """The promotions up to an orbital `gap`, and never fewer than LEAST_PROMOTIONS.

    They come in whole *families*: all promotions between the same two sets of degenerate orbitals.
    `holes`, `particles` and `gaps` have an entry for each. Every promotion up to `reach` is held.
    """

    def __init__(self, session: Session, gap: float) -> None:
        self.session = session
        orbitals = session.orbitals
        self._full = orbitals.occupied_count
        all_gaps = orbital_gaps(orbitals)
        self._shape = all_gaps.shape
        ordered = np.sort(all_gaps, axis=None)
        self.reach = max(gap, ordered[:LEAST_PROMOTIONS][-1])
        if self.reach >= ordered[-1]:
            self.reach = np.inf
        pairs = np.argwhere(all_gaps <= self.reach) + np.array([0, self._full])
        self._families = list(dict.fromkeys(family_of(pair, orbitals) for pair in pairs))
        self.pairs = [pair for family in self._families for pair in family]
        self.holes, self.particles = np.array(self.pairs).T
        self.gaps = self.to_vector(all_gaps)
        self._owners = orbital_owners(session.system, orbitals)
        self._group = session.system.symmetry.group
        # A partly filled set leaves the ground state less symmetry than the group.
        sets = orbitals.degenerate_sets
        is_split = np.isin(sets[: self._full], sets[self._full :]).any()
        self._uses_full_group = self._group.is_larger and not is_split

        # Promotions mix only if they have the same characters, and lie on the same molecules.
        characters = orbitals.characters
        self._characters = characters[:, self.holes] * characters[:, self.particles]
        owners = self._owners[self.holes], self._owners[self.particles]
        kinds = np.vstack([-self._characters, *owners])
        self._kinds = np.unique(kinds, axis=1, return_inverse=True)[1].ravel()

    def __len__(self) -> int:
        return len(self.pairs)

    def promotions(self, multiplicity: int) -> list[Configuration]:
        return [Configuration(multiplicity, (hole,), (particle,)) for hole, particle in self.pairs]

    def holds(self, pairs: Iterable[Pair]) -> np.ndarray:
        """Return a mask that is true at these pairs."""
        wanted = set(pairs)
        return np.array([pair in wanted for pair in self.pairs])

    def to_vector(self, amplitudes: Array) -> Array:
        """Pick this space's elements out of a matrix (full orbitals, empty orbitals)."""
        return amplitudes[self.holes, self.particles - self._full]

    def to_amplitudes(self, vector: Array) -> Array:
        """Spread an element for each promotion into a matrix (full orbitals, empty orbitals)."""
        amplitudes = np.zeros(self._shape)
        amplitudes[self.holes, self.particles - self._full] = vector
        return amplitudes

    @cached_property
    def _exact_characters(self) -> list[Array]:
        return self.session.system.symmetry.exact_characters(self.session.origin.coefficients)

    def free_elements(self, amplitudes: Array) -> tuple[np.ndarray, np.ndarray]:
        """Return the masks of the amplitudes and of the rotations that keep a state's symmetry.

        Psi4's point group may be smaller than the molecule's. What only the larger one forbids has
        no slope but noise, which a solver cannot converge.
        """
        full = self._full
        weights = np.square(amplitudes)

        def like_the_state(labels: np.ndarray) -> np.ndarray:
            return labels == labels.flat[weights.argmax()]

        irreps = self.session.orbitals.irreps
        products = irreps[:full, None] ^ irreps[full:]
        free_amplitudes, free_rotations = like_the_state(products), products == 0
        for characters in self._exact_characters:
            signs = np.outer(characters[:full], characters[full:])
            if weights[~like_the_state(signs)].sum() < _IMPURITY:
                free_amplitudes &= like_the_state(signs)
                free_rotations &= signs > 0
        molecules = self._owners[:full, None] * len(irreps) + self._owners[full:]
        if weights[~like_the_state(molecules)].sum() < _IMPURITY:
            free_amplitudes &= like_the_state(molecules)
        return free_amplitudes, free_rotations

    def _orbital_matrices(self, index: int) -> Array:
        """Return each symmetry operation's matrix among an orbital and its degenerate partners."""
        return self.session.terms.representation(self.session.orbitals.degenerate_sets[index])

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

    def images(self, vector: Array) -> Array:
        """Return what each operation of the full point group makes of a vector, as rows."""
        return np.array([operation @ vector for operation in self._operations])

    def are_partners(self, vector: Array, others: Array) -> np.ndarray:
        """Say which rows of `others` the point group mixes with the vector."""
        images = self.images(vector) if self._uses_full_group else vector[None]
        return np.square(images @ others.T).max(axis=0) > _IMPURITY

    def standard_components(self, vectors: Array) -> Array:
        """Order and turn a level's components, so that the first is the same in any orientation.

        It is the one that most operations keep or reverse. Of such, it is the one that most of them
        reverse, which has least in common with other terms: x² - y², and not z².
        """
        if len(vectors) == 1:
            return vectors
        kinds = self._kinds[np.abs(vectors).argmax(axis=1)]
        # Each operation's matrix among the components.
        matrices = np.stack([self.images(vector) @ vectors.T for vector in vectors], axis=1)
        mixes = np.eye(len(vectors))
        is_mirror = np.linalg.det(matrices) < 0
        if len(vectors) == 2 and kinds[0] == kinds[1] and is_mirror.any():
            _, mixes = np.linalg.eigh(matrices[is_mirror][0])  # a cubic group's E
        overlaps = np.einsum("ak,gab,bk->gk", mixes, matrices, mixes)
        is_kept = np.abs(overlaps) > 1 - _IMPURITY
        reversals = np.sum(is_kept & (overlaps < 0), axis=0)
        alike = (kinds[:, None] == kinds).sum(axis=1)
        order = np.lexsort([-kinds, -reversals, -is_kept.sum(axis=0), alike])
        return mixes[:, order].T @ vectors

    def _averaged(self, matrix: Array) -> Array:
        """Average a symmetric matrix over the group, which grids and rounded geometries lack."""
        if not self._uses_full_group:
            return matrix
        return total(
            weight * (operation.T @ (operation.T @ matrix).T)
            for weight, operation in zip(self._group.weights, self._operations, strict=True)
        )

    @cached_property
    def _blocks(self) -> list[tuple[str, Indices, Array]]:
        """The mixtures that have each symmetry: a term, some promotions, and orthonormal columns.

        The promotions are sorted by their characters under D2h or its subgroup. In a larger group,
        each such set is then split by the projectors on the terms.
        """
        projectors = {}
        if self._uses_full_group:
            for term, row in self._group.projectors.items():
                weighted = zip(row, self._operations, strict=True)
                projectors[term] = total(weight * operation for weight, operation in weighted)
        blocks: list[tuple[str, Indices, Array]] = []
        for kind in np.unique(self._kinds):
            members = np.flatnonzero(self._kinds == kind)
            if not projectors:
                term = self.session.system.symmetry.frame.label(self._characters[:, members[0]])
                blocks.append((term, members, np.eye(len(members))))
            for term, projector in projectors.items():
                within = projector[members][:, members]
                # A projector's eigenvalues are 1 within its term, and 0 outside.
                if within.diagonal().sum() > 0.5:
                    weights_in_term, vectors = np.linalg.eigh(within.toarray())
                    blocks.append((term, members, vectors[:, weights_in_term > 0.5]))
        return blocks

    def roots(self, matrix: Array) -> Roots:
        """Diagonalise a matrix within each term."""
        matrix = self._averaged(matrix)
        energies, terms, vectors = [], [], []
        for term, members, columns in self._blocks:
            values, mixes = np.linalg.eigh(columns.T @ matrix[np.ix_(members, members)] @ columns)
            rows = np.zeros((len(values), len(self)))
            rows[:, members] = (columns @ mixes).T
            energies += values.tolist()
            terms += [term] * len(values)
            vectors.append(rows)
        order = np.argsort(np.round(energies, _TIE_DIGITS), kind="stable")
        return Roots(
            energies=np.array(energies)[order],
            terms=[terms[place] for place in order],
            vectors=np.vstack(vectors)[order],
        )
