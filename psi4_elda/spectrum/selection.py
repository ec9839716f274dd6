"""Which promotions are refined, and how far: only while they could move a wanted state."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from psi4_elda.spectrum.estimates import best_energies
from psi4_elda.spectrum.refining import Refiner
from psi4_elda.spectrum.rule import Hamiltonian, Rule
from psi4_elda.spectrum.screening import SAFETY
from psi4_elda.spectrum.sensitivity import Sensitivity
from psi4_elda.spectrum.space import Pair, PromotionSpace, Root
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.levels import SAME_LEVEL
from psi4_elda.units import ELECTRONVOLT

# The likely error that is left in a wanted state.
# It shrinks with a tighter D_CONVERGENCE, as derivatives set.
_TOLERANCE = 0.01 * ELECTRONVOLT
_USUAL_GRADIENT = 1e-5  # the solver's threshold at Psi4's default D_CONVERGENCE
# Errors add as squares. Many small ones tend to have one sign, so this share of their sum counts.
_ALIKE_SHARE = 0.4
# Promotions whose effects are within this share of the largest are refined in one round. So
# rounding never chooses between partners.
_ROUND_SHARE = 0.6
# Roots of one term that are this close count as one level until the group has named them.
SAME_LEVEL_UNNAMED = 0.01 * ELECTRONVOLT


@dataclass(frozen=True)
class Goal:
    """The states wanted of one spin.

    They are the lowest `count` components of `terms`, or as many levels if `by_level`; and every
    state in which the `listed` promotions have `least_weight` together.
    """

    multiplicity: int
    count: int = 0
    terms: Sequence[str] | None = None
    by_level: bool = False
    listed: Collection[Pair] = ()
    least_weight: float = 0.15

    def admits(self, root: Root) -> bool:
        """Say whether the root has one of the terms asked for."""
        return self.terms is None or root.term in self.terms

    def top(self, roots: Sequence[Root], same_level: float = SAME_LEVEL) -> float:
        """Return the energy of the `count`-th root, or level, of the terms asked for.

        `roots` are lowest first. It is infinite if they are too few, and -inf with no `count`.
        """
        if not self.count:
            return -np.inf
        energies = np.array([root.energy for root in roots if self.admits(root)])
        if self.by_level:
            energies = energies[np.diff(energies, prepend=-np.inf) > same_level]
        return float(energies[self.count - 1]) if len(energies) >= self.count else np.inf

    def wanted(
        self, space: PromotionSpace, roots: Sequence[Root], same_level: float = SAME_LEVEL
    ) -> np.ndarray:
        """Return a mask of the wanted roots. A degenerate level is never cut short."""
        energies = np.array([root.energy for root in roots])
        is_admitted = np.array([self.admits(root) for root in roots])
        is_low = is_admitted & (energies <= self.top(roots, same_level) + same_level)
        listed_weights = np.square([root.vector for root in roots]) @ space.holds(self.listed)
        listed_energies = energies[listed_weights >= self.least_weight]
        is_listed = (np.abs(energies[:, None] - listed_energies) < same_level).any(axis=1)
        return is_low | is_listed


def hamiltonian(rule: Rule, refiner: Refiner, multiplicity: int) -> Hamiltonian:
    """Build the coupling matrix of one spin from the promotions' best energies so far."""
    energies = best_energies(rule, refiner)
    singlets = energies[1].values if multiplicity == 1 else None
    return rule.hamiltonian(energies[3].values, singlets)


def most_urgent(
    rule: Rule, refiner: Refiner, goal: Goal, current: Hamiltonian, roots: Sequence[Root]
) -> list[Configuration]:
    """Return the promotions whose errors most need another Fock build.

    `roots` are those of the `current` matrix. The list is empty once every root that is wanted, or
    might be within its error, is known to the tolerance.
    """
    space = rule.space
    sensitivity = Sensitivity(rule, best_energies(rule, refiner), current, goal.multiplicity)
    is_wanted = goal.wanted(space, roots, SAME_LEVEL_UNNAMED)
    least_energies = [root.energy for root in roots] - SAFETY * sensitivity.spreads(roots).sum(
        axis=1
    )
    is_admitted = np.array([goal.admits(root) for root in roots])
    may_be_wanted = is_admitted & (least_energies < goal.top(roots, SAME_LEVEL_UNNAMED))
    watched = [root for root, kept in zip(roots, is_wanted | may_be_wanted, strict=True) if kept]
    if not watched:
        return []

    by_spin = sensitivity.effects(watched)
    promotions = [promotion for spin in by_spin for promotion in space.promotions[spin]]
    can_improve = [not refiner.is_finished(promotion) for promotion in promotions]
    # A row for each watched root, and a column for each promotion.
    effects = np.hstack(list(by_spin.values())) * can_improve
    tightening = min(space.session.system.options.gradient_tolerance / _USUAL_GRADIENT, 1)
    errors = np.maximum(np.linalg.norm(effects, axis=1), _ALIKE_SHARE * effects.sum(axis=1))
    is_unsure = errors > _TOLERANCE * tightening
    if not is_unsure.any():
        return []
    urgencies = np.linalg.norm(effects[is_unsure], axis=0)
    return [promotions[k] for k in np.flatnonzero(urgencies >= _ROUND_SHARE * urgencies.max())]


def unfinished(rule: Rule, refiner: Refiner, multiplicity: int) -> list[Configuration]:
    """Return every promotion that H depends on and that a build could improve."""
    promotions = [p for spin in {multiplicity, 3} for p in rule.space.promotions[spin]]
    return [promotion for promotion in promotions if not refiner.is_finished(promotion)]
