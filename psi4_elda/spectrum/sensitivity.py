"""How far the error of each promotion's energy could move each root."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from psi4_elda.arrays import Array, fade
from psi4_elda.spectrum.estimates import RATIO_ERROR, Energies
from psi4_elda.spectrum.rule import LEAST_SPLITTING, UNLIKE, Hamiltonian, Rule
from psi4_elda.spectrum.screening import SAFETY
from psi4_elda.spectrum.space import Root

# How far a singlet's mean moves, for each eV of error in a triplet that decides the mean's weights.
_THROUGH_WEIGHTS = 0.25


class Sensitivity:
    """Carries the errors of the promotions' `energies` over to the roots of one Hamiltonian.

    Its methods return arrays with a row for each root and a column for each promotion.
    """

    def __init__(
        self,
        rule: Rule,
        energies: Mapping[int, Energies],
        hamiltonian: Hamiltonian,
        multiplicity: int,
    ) -> None:
        self._rule = rule
        self._hamiltonian = hamiltonian
        self._multiplicity = multiplicity
        self._errors = {spin: known.errors for spin, known in energies.items()}
        # Two neighbours count as alike until their triplets show that they are not.
        unlikeness = rule.unlikeness(energies[3].values)
        doubt = SAFETY * np.hypot.outer(self._errors[3], self._errors[3])
        at_most = rule.neighbours * fade(unlikeness - doubt, UNLIKE)
        at_least = rule.neighbours * fade(unlikeness + doubt, UNLIKE)
        np.fill_diagonal(at_least, 1)
        # The weights of the rule's means at their widest, and the part of them still in doubt.
        self._means = at_most / at_most.sum(axis=1, keepdims=True)
        self._undecided = (at_most - at_least) / at_most.sum(axis=1, keepdims=True)

    def spreads(self, roots: Sequence[Root]) -> Array:
        """Return each promotion's part in each root's likely error, to first order."""
        weights = np.square([root.vector for root in roots])
        return weights @ self._means * self._errors[self._multiplicity]

    def effects(self, roots: Sequence[Root]) -> dict[int, Array]:
        """Return, for each spin, how far each promotion's error is likely to move each root."""
        vectors = np.array([root.vector for root in roots])
        weights = self._possible_weights(roots, vectors)
        direct = weights @ self._means * self._errors[self._multiplicity]
        if self._multiplicity == 3:
            return {3: direct}

        # A singlet needs triplets too: for its splitting, and for the weights of its mean.
        integrals = np.abs(np.diag(self._rule.splitting))
        largest_error = RATIO_ERROR * integrals
        by_splitting = np.abs(self._slopes_by_splitting(vectors))
        undecided = weights @ self._undecided + weights * self._undecided.sum(axis=1)
        by_weights = _THROUGH_WEIGHTS * undecided * self._errors[3]
        return {
            1: direct + by_splitting * np.minimum(self._errors[1], largest_error),
            3: by_weights + by_splitting * np.minimum(self._errors[3], largest_error),
        }

    def _possible_weights(self, roots: Sequence[Root], vectors: Array) -> Array:
        """Return each promotion's weight in each root, were it nearer to the root by its error.

        `vectors` has the roots' amplitudes as rows. No weight falls below the present one.
        """
        matrix = self._hamiltonian.matrix
        levels = np.diag(matrix)
        # Between each promotion and the rest of each root.
        couplings = vectors @ matrix - vectors * levels
        distances = np.abs(levels - np.array([[root.energy] for root in roots]))
        errors = self._means @ self._errors[self._multiplicity]
        nearer = np.maximum(distances - errors, 0)
        # As in a pair of levels, where neither has more than half of the other's root.
        spread = nearer**2 + 2 * couplings**2 + errors**2 / 4
        mixed = np.divide(couplings**2, spread, out=np.zeros_like(spread), where=spread > 0)
        return np.maximum(vectors**2, np.where(errors < distances, 0, mixed))

    def _slopes_by_splitting(self, vectors: Array) -> Array:
        """Return the derivative of each root by each promotion's singlet-triplet splitting S.

        The singlets' energies are fixed, so S acts only through the ratio r that scales G.
        """
        splitting, means = self._rule.splitting, self._hamiltonian.means
        integrals = np.diag(splitting)
        # A larger r raises the root through r G, and the diagonal's correction takes some back.
        through_matrix = vectors * (vectors @ splitting)
        through_corrections = vectors**2 @ means * integrals
        by_ratio = through_matrix - through_corrections
        return by_ratio / (means @ integrals + LEAST_SPLITTING) @ means
