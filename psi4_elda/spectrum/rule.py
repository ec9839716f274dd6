"""The matrix whose eigenvalues are the coupled states. The rule is ours, and detects no symmetry.

    triplets:  M = A
    singlets:  M = A + sqrt(r_I r_J) G,    r = <S> / <G_II>
    H = M + diag <E - M_II>

E is each promotion's relaxed energy, and S its singlet's less its triplet's. <.> is a mean over
the promotions that a slight distortion could turn it into. All that does not turn with the
orbitals is thus averaged over them. Even that mean depends on how far the orbitals are localised,
unless there is exact exchange, so E is first shifted to the mean over all turns.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from psi4_elda.arrays import Array, Indices, diagonal_elements, fade
from psi4_elda.energy.theory import Theory
from psi4_elda.session.session import Session
from psi4_elda.spectrum.elements import elements
from psi4_elda.spectrum.space import Pair, PromotionSpace
from psi4_elda.states.closeness import closeness
from psi4_elda.units import ELECTRONVOLT

# A coupling fades out between these differences of the two orbital gaps. What lies further away
# acts as screening, which the functional is taken to hold.
WINDOW = (3.0 * ELECTRONVOLT, 4.5 * ELECTRONVOLT)
# Triplets whose E - A_II differ by more are unlike, as a sigma hole and a pi hole are, and are not
# averaged however close their orbitals lie.
UNLIKE = (0.25 * ELECTRONVOLT, 0.6 * ELECTRONVOLT)
# Partners have equal kinetic energies. Orbitals that differ by more, as a share, are not partners.
_UNLIKE_ORBITALS = (0.03, 0.1)
# Without exact exchange, a relaxed energy holds about this share of its hole's and its particle's
# repulsion of themselves. It was fitted to 72 promotions of seven molecules.
LOCAL_SHARE = 0.11
# A promotion with a smaller G has too small a splitting to measure r by, and takes the usual one.
LEAST_SPLITTING = 0.05 * ELECTRONVOLT
# As multiples of the usual r. Beyond them, the singlet and the triplet are no longer one promotion.
_RATIO_RANGE = (0.55, 1.3)
# The usual r. It is 2 or GX24's 1.36 on frozen orbitals, and less once the singlet has relaxed.
_USUAL_ELDA_RATIO, _USUAL_ROKS_RATIO, _USUAL_GX24_RATIO = 1.6, 1.8, 1.25


@dataclass(frozen=True)
class Hamiltonian:
    """The matrix H between the promotions of one spin, with what went into it."""

    matrix: Array  # its eigenvalues are excitation energies
    means: Array  # each row holds the weights of one promotion's <.>
    ratios: Array  # each promotion's r, by which G is scaled; zero for triplets


def _usual_ratio(theory: Theory) -> float:
    """Return the typical r under this theory: a relaxed singlet-triplet splitting over G_II."""
    if theory.is_elda:
        return _USUAL_ELDA_RATIO
    return _USUAL_GX24_RATIO if theory.has_k_terms else _USUAL_ROKS_RATIO


def _partner_weights(session: Session) -> Array:
    """Return 1 for each two orbitals that are degenerate or nearly so, falling to 0 as they part.

    Their kinetic energies must agree too, which leaves out orbitals that lie close by accident.
    """
    kinetic = diagonal_elements(session.system.kinetic, session.orbitals.coefficients)
    differences = np.abs(np.log(kinetic[:, None] / kinetic))
    return closeness(session.orbitals) * fade(differences, _UNLIKE_ORBITALS)


def _excess_self_repulsion(repulsions: Array, partners: Array) -> Array:
    """Return each orbital's (pp|pp), less its mean over every way to turn it among its partners.

    It is zero for a lone orbital, and for the pi orbitals of a linear molecule or of benzene.
    Both arguments are (orbitals, orbitals). `repulsions` is (pp|qq) + 2 (pq|pq), or zero for an
    orbital in no promotion, and `partners` is from `_partner_weights`.
    """
    is_known = np.diag(repulsions) > 0
    weights = partners * is_known
    # Among n full partners, the mean is the sum of all their repulsions over n (n + 2).
    sums = np.sum(weights @ repulsions * weights, axis=1)
    counts = weights.sum(axis=1) ** 2 + 2 * np.square(weights).sum(axis=1)
    return np.diag(repulsions) / 3 - sums / np.where(is_known, counts, 1)


def _second_order(whole: Array, kept: Array) -> Array:
    """Estimate how far the couplings that are in `whole` but not in `kept` shift each promotion.

    Each gives V² / distance, as in perturbation theory, and their sizes are summed.
    """
    couplings_squared = np.square(whole - kept)
    distances = np.diag(whole)[:, None] - np.diag(whole)
    # Between close levels the shift is no more than the coupling itself.
    denominators = np.sqrt(distances**2 + couplings_squared) + np.finfo(float).eps
    return np.sum(couplings_squared / denominators, axis=1)


def _between_promotions(weights: Array, space: PromotionSpace) -> Array:
    """Multiply the weight between two promotions' holes by that between their particles."""
    between_holes = weights[np.ix_(space.holes, space.holes)]
    return between_holes * weights[np.ix_(space.particles, space.particles)]


class Rule:
    """The parts of the coupling matrix that the ground state alone decides.

    `triplet` and `splitting` are the matrices A and G of `elements`, less the couplings that
    relaxation already counts, and faded between promotions whose orbital gaps lie far apart.
    `neighbours` is 1 for two promotions that a slight distortion could turn into each other.

    With `listed`, those promotions are coupled in full however far apart they lie, and the space's
    other members only as far as they are close to one of them.
    """

    def __init__(self, space: PromotionSpace, listed: Collection[Pair] | None = None) -> None:
        self.space = space
        self.listed = listed
        ground = elements(space)
        self.self_energy = ground.self_energy
        session = space.session
        self.solvent_gains = session.solvent_gains(space.promotions[3])
        self.usual_ratio = _usual_ratio(session.theory)
        self._closeness = closeness(session.orbitals)
        self._partners = _partner_weights(session)
        # Added to each E, so that it depends less on how degenerate orbitals happen to be turned.
        self._turn_shifts = np.zeros(len(space))
        if not any(session.theory.exchange):
            excess = _excess_self_repulsion(ground.repulsions, self._partners)
            self._turn_shifts -= LOCAL_SHARE * (excess[space.holes] + excess[space.particles])
        self.neighbours = _between_promotions(self._partners, space)
        # `shares` is how much of each coupling is kept.
        if listed is None:
            shares = fade(np.abs(space.gaps[:, None] - space.gaps), WINDOW)
        else:
            presence = _between_promotions(self._closeness, space)[space.holds(listed)].max(axis=0)
            shares = np.outer(presence, presence)
        np.fill_diagonal(shares, 1)
        triplet = self._not_yet_counted(ground.triplet)
        splitting = self._not_yet_counted(ground.splitting)
        self.triplet = shares * triplet
        self.splitting = shares * splitting
        # How far relaxation is likely to move each promotion from the diagonal, by multiplicity.
        ground_singlet = ground.triplet + self.usual_ratio * ground.splitting
        self.relaxations = {
            1: _second_order(ground_singlet, triplet + self.usual_ratio * splitting),
            3: _second_order(ground.triplet, triplet),
        }

    def _not_yet_counted(self, matrix: Array) -> Array:
        """Return the matrix less the couplings between promotions that share a hole or a particle.

        Relaxing i -> a already mixes a with b, so its coupling to i -> b would count twice.
        """
        holes, particles = self.space.holes, self.space.particles
        with_same_hole = self._counted(matrix, shared=holes, turned=particles)
        with_same_particle = self._counted(matrix, shared=particles, turned=holes)
        return matrix - with_same_hole - with_same_particle

    def _counted(self, matrix: Array, shared: Indices, turned: Indices) -> Array:
        """Return the part of the matrix that relaxing each promotion's `turned` orbital counts.

        `shared` and `turned` give one orbital for each promotion: its hole and its particle, or the
        reverse. Only elements between promotions with the same `shared` orbital are not zero.

        Each is averaged over the shared orbital's partners, so that what is left still turns with
        them. Between close orbitals the rotation is held, so there it counts nothing.
        """
        shared_orbitals, shared_places = np.unique(shared, return_inverse=True)
        turned_orbitals, turned_places = np.unique(turned, return_inverse=True)
        rows, columns = np.nonzero(shared[:, None] == shared)
        # Lay the elements out by (shared, turned, turned), to average over the first axis.
        places = shared_places[rows], turned_places[rows], turned_places[columns]
        values = np.zeros((len(shared_orbitals), len(turned_orbitals), len(turned_orbitals)))
        is_present = np.zeros_like(values)
        values[places] = matrix[rows, columns]
        is_present[places] = 1

        partners = self._partners[np.ix_(shared_orbitals, shared_orbitals)]
        sums = np.tensordot(partners, values, 1)[places]
        weights = np.tensordot(partners, is_present, 1)[places]
        freedom = 1 - self._closeness[turned[rows], turned[columns]]
        counted = np.zeros_like(matrix)
        counted[rows, columns] = freedom * sums / weights
        return counted

    def unlikeness(self, triplets: Array) -> Array:
        """Return how far each two promotions differ in their triplet's correction, E - A_II.

        `triplets` has each one's excitation energy E. A large difference marks two kinds of state.
        """
        corrections = triplets - np.diag(self.triplet)
        return np.abs(corrections[:, None] - corrections)

    def hamiltonian(self, triplets: Array, singlets: Array | None = None) -> Hamiltonian:
        """Build the triplets' matrix H, or the singlets' if their energies are given too.

        The arguments hold each promotion's excitation energy. The module's docstring has the rule.
        """
        weights = self.neighbours * fade(self.unlikeness(triplets), UNLIKE)
        means = weights / weights.sum(axis=1, keepdims=True)
        energies, matrix = triplets, self.triplet
        ratios = np.zeros(len(triplets))
        if singlets is not None:
            splittings = means @ (singlets - triplets) + self.usual_ratio * LEAST_SPLITTING
            integrals = means @ np.diag(self.splitting) + LEAST_SPLITTING
            ratios = np.clip(splittings / integrals, *self.usual_ratio * np.array(_RATIO_RANGE))
            energies = singlets
            matrix = matrix + np.sqrt(np.outer(ratios, ratios)) * self.splitting
        corrections = means @ (energies + self._turn_shifts - np.diag(matrix))
        return Hamiltonian(matrix=matrix + np.diag(corrections), means=means, ratios=ratios)
