"""The best energy so far of each promotion in a matrix, with its likely error."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.spectrum.refining import Refiner
from psi4_elda.spectrum.rule import LEAST_SPLITTING, LOCAL_SHARE, Rule
from psi4_elda.units import ELECTRONVOLT

# Before any build, a triplet is taken to lie above A_II by a share of its `self_energy`. The
# shares were fitted to 217 promotions of seven molecules, which they meet within about 0.2 eV.
_HYBRID_SHARE = 0.04
_ERROR_SHARE = 0.03  # of the self-energy, in the likely error
_RELAXATION_SHARE = 0.4  # of the rule's `relaxations`, which reach 1 eV where a hole changes shape
_SOLVENT_SHARE = 0.3  # of what a solvent gains, which changes as the orbitals relax
_LEAST_ERROR = 0.15 * ELECTRONVOLT
_BLEND_POWER = 4  # so high that an energy with twice the error counts for only 6%
RATIO_ERROR = 0.25  # of the usual ratio r of a singlet's splitting to G


class Energies(NamedTuple):
    """The excitation energy of each promotion of one spin, and its likely error, in hartree."""

    values: Array
    errors: Array

    def or_else(self, other: Energies) -> Energies:
        """Take each energy from whichever knows it better, and blend them where that is close.

        The other's errors must be finite.
        """
        trust = 1 / (1 + (self.errors / other.errors) ** _BLEND_POWER)
        return Energies(
            values=trust * self.values + (1 - trust) * other.values,
            errors=np.minimum(self.errors, other.errors),
        )


def _unrefined_triplets(rule: Rule) -> Energies:
    """Estimate each triplet with no Fock build, from the diagonal of the triplet matrix A."""
    is_hybrid = any(rule.space.session.theory.exchange)
    share = _HYBRID_SHARE if is_hybrid else LOCAL_SHARE
    errors = _LEAST_ERROR + _ERROR_SHARE * np.abs(rule.self_energy)
    errors += _SOLVENT_SHARE * np.abs(rule.solvent_gains)
    return Energies(
        values=np.diag(rule.triplet) + share * rule.self_energy - rule.solvent_gains,
        errors=errors + _RELAXATION_SHARE * rule.relaxations[3],
    )


def _refined(rule: Rule, refiner: Refiner, multiplicity: int) -> Energies:
    """Return each promotion's excitation energy as the Fock builds so far give it.

    One that has had no build, or has turned into another state, has an infinite error.
    """
    values = np.zeros(len(rule.space))
    errors = np.full(len(rule.space), np.inf)
    for place, promotion in enumerate(rule.space.promotions[multiplicity]):
        latest = refiner.latest(promotion)
        if latest is not None and latest.keeps_identity:
            values[place] = latest.energy - refiner.session.ground_energy
            errors[place] = latest.error
    return Energies(values=values, errors=errors)


def best_energies(rule: Rule, refiner: Refiner) -> dict[int, Energies]:
    """Return the best excitation energies of the rule's promotions, by multiplicity.

    Each comes from its own Fock builds, from those of the other spin, or from the matrix's
    diagonal, whichever has the least error.
    """
    integrals = np.diag(rule.splitting)
    splitting_errors = RATIO_ERROR * (np.abs(integrals) + LEAST_SPLITTING)
    splitting_errors += _RELAXATION_SHARE * np.maximum(rule.relaxations[1], rule.relaxations[3])

    def other_spin(known: Energies, sign: int) -> Energies:
        """Add the usual singlet-triplet splitting (`sign` +1) or take it off (-1)."""
        return Energies(
            values=known.values + sign * rule.usual_ratio * integrals,
            errors=known.errors + splitting_errors,
        )

    singlets, triplets = _refined(rule, refiner, 1), _refined(rule, refiner, 3)
    unrefined = _unrefined_triplets(rule)
    guessed_triplets = other_spin(singlets, -1).or_else(unrefined)
    guessed_singlets = other_spin(triplets.or_else(unrefined), +1)
    return {1: singlets.or_else(guessed_singlets), 3: triplets.or_else(guessed_triplets)}
