"""The coupled single excitations of a closed shell."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product, takewhile

import numpy as np

from psi4_elda.session import printing
from psi4_elda.session.session import Session
from psi4_elda.spectrum import selection
from psi4_elda.spectrum.candidates import orbital_gap, promotions
from psi4_elda.spectrum.estimates import best_energies
from psi4_elda.spectrum.mixing import mixtures, named_roots
from psi4_elda.spectrum.mixture import Mixture
from psi4_elda.spectrum.refining import Refiner
from psi4_elda.spectrum.rule import WINDOW, Rule
from psi4_elda.spectrum.screening import SAFETY, margin
from psi4_elda.spectrum.selection import Goal
from psi4_elda.spectrum.space import Pair, PromotionSpace, Root, family_of, pair_of
from psi4_elda.states.configuration import Configuration
from psi4_elda.units import ELECTRONVOLT

_MAIN_WEIGHT = 0.05  # a promotion with this much of a wanted state needs all of its partners
# An estimate knows its error only if the matrix holds the promotions this far above it too.
_RELAXATION_REACH = 3.0 * ELECTRONVOLT
_SPARE_GAP = 1.0 * ELECTRONVOLT  # the matrix grows by this much more than it must, so seldom


class Singles:
    """Finds a closed shell's coupled single excitations, with as few Fock builds as will do.

    Both spins share one matrix of all promotions up to an orbital gap, which grows as needed.
    If it `is_exhaustive`, every promotion in the matrix is converged.
    """

    def __init__(self, session: Session, is_exhaustive: bool = False) -> None:
        self.session = session
        self.refiner = Refiner(session)
        self._is_exhaustive = is_exhaustive
        self._gap = -np.inf
        self._rule: Rule | None = None
        self._bounds: dict[Configuration, float] = {}  # from the present rule

    def _rule_reaching(self, gap: float) -> Rule:
        """Return the rule on a space that holds every promotion up to this gap."""
        orbitals = self.session.orbitals
        if self._rule is None or gap > self._gap:
            self._gap = gap + _SPARE_GAP
            self._bounds.clear()
            stream = takewhile(lambda found: found[0] <= self._gap, promotions(orbitals, 3, 1))
            self._rule = Rule(PromotionSpace(self.session, [pair_of(p) for _, p in stream]))
        return self._rule

    @property
    def _least_gap(self) -> float:
        """The smallest orbital gap of any promotion. It is infinite if there are none."""
        gap, _ = next(promotions(self.session.orbitals, 3, 1), (np.inf, None))
        return gap

    def lower_bound(self, single: Configuration) -> float:
        """Bound a promotion's total energy from below, by the matrix's diagonal."""
        gap = orbital_gap(single, self.session.orbitals)
        rule = self._rule_reaching(max(gap + _RELAXATION_REACH, self._least_gap + WINDOW[1]))
        if single not in self._bounds:
            for multiplicity, known in best_energies(rule, self.refiner).items():
                bounds = self.session.ground_energy + known.values - SAFETY * known.errors
                members = rule.space.promotions[multiplicity]
                self._bounds.update(zip(members, bounds.tolist(), strict=True))
        return self._bounds[single]

    def states(self, goal: Goal) -> list[Mixture]:
        """Return the wanted states, each with whatever partners matter to it."""
        if self._least_gap == np.inf:
            return []
        energies = self.session.orbitals.energies
        gaps = [energies[particle] - energies[hole] for hole, particle in goal.listed]
        rule = self._rule_reaching(max([self._least_gap, *gaps]) + WINDOW[1])
        while True:
            roots = self._refine(rule, goal)
            wider = self._rule_reaching(self._needed_gap(rule.space, goal, roots))
            if wider is rule:
                return self._wanted(rule, goal)
            rule = wider

    def _needed_gap(self, space: PromotionSpace, goal: Goal, roots: Sequence[Root]) -> float:
        """Return the orbital gap up to which the matrix must hold every promotion.

        It must hold all that couple to a wanted state's main promotions, and all that might lie
        below the last wanted state.
        """
        vectors = np.array([root.vector for root in roots])[goal.wanted(space, roots)]
        is_main = (np.square(vectors) > _MAIN_WEIGHT).any(axis=0)
        for_partners = space.gaps[is_main].max(initial=0) + WINDOW[1]
        for_order = goal.top(roots) + margin(self.session, goal.multiplicity) + _RELAXATION_REACH
        # With too few roots so far, there is no telling how far to go.
        needed = max(for_partners, min(for_order, 2 * self._gap))
        return min(needed, float(np.ptp(self.session.orbitals.energies)))

    def _refine(self, rule: Rule, goal: Goal) -> list[Root]:
        """Spend builds until the wanted roots of this matrix are sure, and return all its roots.

        It returns early if they show that the matrix needs more promotions.
        """
        while True:
            current = selection.hamiltonian(rule, self.refiner, goal.multiplicity)
            roots = rule.space.roots(current.matrix)
            if rule.listed is None and self._needed_gap(rule.space, goal, roots) > self._gap:
                return roots  # the matrix must grow first
            if self._is_exhaustive:
                urgent = selection.unfinished(rule, self.refiner, goal.multiplicity)
            else:
                urgent = selection.most_urgent(rule, self.refiner, goal, current, roots)
            if not urgent:
                return roots
            self.refiner.advance(urgent)

    def _wanted(self, rule: Rule, goal: Goal) -> list[Mixture]:
        """Return the goal's states from the energies so far, and print how many were relaxed."""
        current = selection.hamiltonian(rule, self.refiner, goal.multiplicity)
        roots = named_roots(rule.space, current.matrix)
        is_wanted = goal.wanted(rule.space, roots)
        self._report(rule, goal.multiplicity)
        wanted = [root for root, kept in zip(roots, is_wanted, strict=True) if kept]
        return mixtures(rule, self.refiner, goal.multiplicity, wanted)

    def _report(self, rule: Rule, multiplicity: int) -> None:
        members = rule.space.promotions[multiplicity]
        refined = sum(self.refiner.latest(member) is not None for member in members)
        spin = "singlet" if multiplicity == 1 else "triplet"
        printing.note(f"Coupled {len(members)} {spin} promotions, of which {refined} were relaxed.")

    def of_list(self, singles: Sequence[Configuration]) -> list[Mixture]:
        """Couple these promotions of one spin and their degenerate partners, into as many states.

        Promotions between nearly the same orbital energies join the matrix too. The roots that are
        kept are those with the most weight on the list and its partners.
        """
        orbitals = self.session.orbitals
        multiplicity = singles[0].multiplicity
        listed = list(dict.fromkeys(p for s in singles for p in family_of(pair_of(s), orbitals)))
        neighbours = [pair for member in listed for pair in self._neighbours(member)]
        rule = Rule(PromotionSpace(self.session, [*listed, *neighbours]), listed)
        self._refine(rule, Goal(multiplicity, listed=listed))
        current = selection.hamiltonian(rule, self.refiner, multiplicity)
        roots = named_roots(rule.space, current.matrix)
        listed_weights = np.square([root.vector for root in roots]) @ rule.space.holds(listed)
        kept = np.sort(np.argsort(-listed_weights.round(6), kind="stable")[: len(listed)])
        return mixtures(rule, self.refiner, multiplicity, [roots[k] for k in kept])

    def _neighbours(self, pair: Pair) -> list[Pair]:
        """List the promotions whose hole and particle are both close to this one's."""
        holes, particles = (np.flatnonzero(self.refiner.closeness[k]).tolist() for k in pair)
        return list(product(holes, particles))

    def unrefined_states(self, pairs: Sequence[Pair], goal: Goal) -> list[Mixture]:
        """Return the wanted states of the matrix over just these `pairs`, refining none further."""
        return self._wanted(Rule(PromotionSpace(self.session, pairs)), goal)
