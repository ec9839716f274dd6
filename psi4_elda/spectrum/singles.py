"""The solved single excitations of a closed shell: which levels are wanted, and each one once."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import takewhile

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.ground.separate_molecules import separated_session
from psi4_elda.properties.cautions import is_steep
from psi4_elda.session import printing
from psi4_elda.session.session import Session
from psi4_elda.session.solution import Failure, Outcome, OutOfRange, Solution, rank_energy
from psi4_elda.spectrum import solving
from psi4_elda.spectrum.components import first_component, leading_promotion
from psi4_elda.spectrum.landscape import STIFFNESS
from psi4_elda.spectrum.mixture import Mixture
from psi4_elda.spectrum.space import Pair, PromotionSpace, family_of, orbital_gaps
from psi4_elda.spectrum.starting_matrix import Level, StartingMatrix
from psi4_elda.units import ELECTRONVOLT, HARTREE_IN_EV

# The matrix must hold the roots that a hold acts on, and a root may lie this far below its gap.
_REACH = STIFFNESS + 1.0 * ELECTRONVOLT
# No state lies further below its root than this, plus this share of what lifts it above a triplet.
# scripts/robustness measures it. An exhaustive search allows so many times as much.
_FALL = 1.0 * ELECTRONVOLT
_FALL_PER_SPLITTING = 0.5
_EXHAUSTIVE_WIDENING = 2
# A level stands for the listed promotions if they have this share of one of its components.
_LISTED_WEIGHT = 0.15
_TIE_DIGITS = 6  # weights that agree to so many decimals keep the order of their levels

Held = dict[Level, Solution | Failure]


@dataclass(frozen=True)
class Goal:
    """The lowest `count` components of one spin and of `terms`, or as many levels if `by_level`."""

    multiplicity: int
    count: int
    terms: Sequence[str] | None = None
    by_level: bool = False

    def admits(self, term: str) -> bool:
        return self.terms is None or term in self.terms

    def admitted(self, matrix: StartingMatrix) -> Iterator[Level]:
        """Yield the matrix's levels of this spin and these terms, lowest first."""
        levels = matrix.levels(self.multiplicity)
        return (level for level in levels if self.admits(level.term))

    def first_of(self, levels: Iterable[Level]) -> list[Level] | None:
        """Return the first levels that make up the count, or None if all are too few."""
        taken = []
        missing = self.count
        for level in levels:
            taken.append(level)
            missing -= 1 if self.by_level else len(level.vectors)
            if missing <= 0:
                return taken
        return None


def most_fall(level: Level) -> float:
    """Return how far the level's state may lie below its root."""
    if level.multiplicity != 1:
        return _FALL
    vector = level.vectors[0]
    return _FALL + _FALL_PER_SPLITTING * abs(float(vector @ level.matrix.splitting @ vector))


class Singles:
    """Finds a closed shell's solved states. Both spins share a matrix, which grows as needed.

    `rank` overrides each state's number of pairs. If it `is_exhaustive`, a search solves every
    level within a wider margin, and gives none up.
    """

    def __init__(
        self, whole: Session, is_exhaustive: bool = False, rank: int | None = None
    ) -> None:
        self._whole = whole
        self._is_exhaustive = is_exhaustive
        self.rank = rank
        self._matrix: StartingMatrix | None = None
        self._solved: dict[Level, Solution] = {}  # every level that was held to the end

    @cached_property
    def session(self) -> Session:
        """The session whose orbitals the amplitudes refer to."""
        return separated_session(self._whole)

    @cached_property
    def gaps(self) -> Array:
        return orbital_gaps(self.session.orbitals)

    def matrix_for(self, excitation: float) -> StartingMatrix:
        """Return a matrix that is large enough for the states up to this excitation energy."""
        if self._matrix is None or self._matrix.space.reach < excitation + _REACH:
            self._matrix = StartingMatrix(PromotionSpace(self.session, excitation + _REACH))
        return self._matrix

    def _name(self, level: Level, kind: str) -> str:
        size = len(level.matrix.space)
        pairs = self.rank or "own"
        return self.session.store.solved_name(level.multiplicity, size, level.number, pairs, kind)

    def _held_below(self, level: Level, ceiling: float, is_rough: bool) -> Outcome:
        """Solve a level held to its root, unless it is known or lies above a total energy."""
        store = self.session.store
        name = self._name(level, "rough" if is_rough else "held")
        outcome = store.recall(name, solving.title_of(level), ceiling)
        if outcome is None:
            outcome = solving.held(level, self.rank, is_rough=is_rough, ceiling=ceiling)
            store.keep(name, outcome)
        if isinstance(outcome, Solution):
            self._solved[level] = outcome
        return outcome

    def held(self, level: Level, is_rough: bool = False) -> Solution | Failure:
        """Solve a level held to its root, however high it lies."""
        outcome = self._held_below(level, np.inf, is_rough)
        assert not isinstance(outcome, OutOfRange)
        return outcome

    def _all_held(self, levels: Sequence[Level], is_rough: bool = False) -> Held:
        """Solve several levels, side by side if there are threads."""
        hold = printing.in_one_piece(partial(self.held, is_rough=is_rough))
        self.session.side_by_side(hold, levels)
        return {level: self.held(level, is_rough) for level in levels}

    def _first_roots(self, goal: Goal, excitation: float) -> list[Level]:
        """Return the goal's lowest roots, from a matrix large enough for them and `excitation`."""
        while True:
            matrix = self.matrix_for(excitation)
            levels = goal.first_of(goal.admitted(matrix))
            if levels is None and matrix.space.reach == np.inf:
                return list(goal.admitted(matrix))
            excitation = levels[-1].energy if levels else 2 * matrix.space.reach
            if levels and excitation + _REACH <= matrix.space.reach:
                return levels

    def lowest(self, goal: Goal, is_rough: bool = False) -> Held:
        """Return the goal's levels with their held outcomes, lowest first.

        A level that fails keeps its place, so that no higher one is passed off as it.
        """
        if not self.gaps.size:
            return {}
        highest = float(self.gaps.min())
        while first := self._first_roots(goal, highest):
            found = self._search(goal, first, is_rough)
            highest = max(map(rank_energy, found.values())) - self.session.ground_energy
            # Unless the states have risen so far that the matrix could lack one below them.
            if highest + _REACH / 2 < first[0].matrix.space.reach:
                return found
        return {}

    def _search(self, goal: Goal, first: list[Level], is_rough: bool) -> Held:
        """Solve the `first` levels, and then each other one until it is sure to lie above them."""
        ground_energy = self.session.ground_energy
        widening = _EXHAUSTIVE_WIDENING if self._is_exhaustive else 1
        found = _lowest_of(self._all_held(first, is_rough), goal)
        ceiling = max(map(rank_energy, found.values()))
        highest_root = ceiling - ground_energy + widening * STIFFNESS
        admitted = goal.admitted(first[0].matrix)
        candidates = list(takewhile(lambda level: level.energy < highest_root, admitted))
        for level in candidates[len(first) :]:
            if ground_energy + level.energy - widening * most_fall(level) > ceiling:
                continue
            outcome = self._held_below(level, np.inf if self._is_exhaustive else ceiling, is_rough)
            if not isinstance(outcome, OutOfRange):
                found = _lowest_of(found | {level: outcome}, goal)
                ceiling = max(map(rank_energy, found.values()))
        return found

    def listed(self, multiplicity: int, pairs: Collection[Pair], is_open: bool) -> Held:
        """Return the levels that these promotions make up, with their held outcomes.

        They are those with most weight on the promotions and their degenerate partners, and have
        as many components. If the list `is_open`, they are all in which it has a good share.
        """
        orbitals = self.session.orbitals
        family = {member for pair in pairs for member in family_of(pair, orbitals)}
        energies = orbitals.energies
        excitation = max(energies[particle] - energies[hole] for hole, particle in family)
        while True:
            matrix = self.matrix_for(excitation)
            is_listed = matrix.space.holds(pairs if is_open else family)
            weights = {
                level: float(np.square(level.vectors[:, is_listed]).sum(axis=1).max())
                for level in matrix.levels(multiplicity)
            }
            ranked = sorted(weights, key=lambda level: -round(weights[level], _TIE_DIGITS))
            levels = [level for level in ranked if weights[level] >= _LISTED_WEIGHT]
            if not (is_open and levels):
                levels = Goal(multiplicity, len(family)).first_of(ranked) or ranked
            excitation = max(level.energy for level in levels)
            if excitation + _REACH <= matrix.space.reach:
                return self._all_held(sorted(levels, key=lambda level: level.number))

    def released(self, level: Level, held: Solution | Failure, is_lowest: bool) -> Mixture:
        """Release a held level. With no stationary point of its own, it keeps its held energy.

        If it `is_lowest` of the states that it can turn into, it has a minimum at least.
        """
        if isinstance(held, Failure):
            return first_component(level, held)
        store, name = self.session.store, self._name(level, "released")
        outcome = store.recall(name, solving.title_of(level))
        if not isinstance(outcome, Solution):
            outcome, last_amplitudes = solving.released(level, held, is_lowest)
            store.keep(name, outcome)
            if isinstance(outcome, Failure):
                return replace(self.unreleased(level, last_amplitudes), is_lowest=is_lowest)
        return replace(first_component(level, outcome), is_released=True, is_lowest=is_lowest)

    def unreleased(self, level: Level, last_amplitudes: Array) -> Mixture:
        """Return the held state of a level whose release has failed, at these amplitudes."""
        state = first_component(level, self.held(level))
        if isinstance(state.outcome, Failure):
            return state
        return replace(state, neighbour=self._neighbour(level, last_amplitudes))

    def _neighbour(self, level: Level, amplitudes: Array) -> str:
        """Describe the other state that a level's release has taken in most of."""
        levels = level.matrix.levels(level.multiplicity)
        others = (other for other in levels if other.number != level.number)
        nearest = max(others, key=lambda other: other.weight_of(amplitudes), default=level)
        return self._described(nearest, rank_energy(self.held(nearest, is_rough=True)))

    def rival(self, goal: Goal, found: Held) -> str | None:
        """Describe a level that a search has left above those `found`, and that may be too high."""
        if not found:
            return None
        matrix = next(iter(found)).matrix
        for level, solution in self._solved.items():
            is_wanted = level.multiplicity == goal.multiplicity and goal.admits(level.term)
            is_left = level.matrix is matrix and is_wanted and level not in found
            excitation = solution.energy - self.session.ground_energy
            if is_left and is_steep(solution.frozen_slope, excitation):
                return self._described(level, solution.energy)
        return None

    def _described(self, level: Level, energy: float) -> str:
        excitation = (energy - self.session.ground_energy) * HARTREE_IN_EV
        label = leading_promotion(level).label(self.session.orbitals)
        return f"the {level.term} at {excitation:.2f} eV that is mostly '{label}'"


def is_lowest_of_kind(level: Level, found: Held, terms: Sequence[str] | None) -> bool:
    """Say whether a level has none below it that its own symmetry lets it turn into.

    `found` is a search's lowest levels of these `terms`. Other terms have only their roots.
    """
    space = level.matrix.space
    is_free, _ = space.free_elements(level.amplitudes)
    lower = list(takewhile(lambda other: other is not level, found))
    if terms is not None:
        excitation = rank_energy(found[level]) - space.session.ground_energy
        levels = level.matrix.levels(level.multiplicity)
        near = takewhile(lambda other: other.energy < excitation + STIFFNESS, levels)
        unsolved = (other for other in near if other.term not in terms)
        lower += [other for other in unsolved if other.energy - most_fall(other) < excitation]
    return not any(other.vectors[:, space.to_vector(is_free)].any() for other in lower)


def _lowest_of(outcomes: Held, goal: Goal) -> Held:
    """Keep as many of the levels as the goal counts, by their held energies."""
    ordered = sorted(outcomes, key=lambda level: rank_energy(outcomes[level]))
    return {level: outcomes[level] for level in goal.first_of(ordered) or ordered}
