"""Which promotion stands for which QUEST state. No method's energy enters the choice."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, product

import numpy as np

from psi4_elda.results.records import CoupledState, Orbital, State
from psi4_elda.results.result import Result
from psi4_elda.states.labels import promotion_text, spin_name
from psi4_elda.sweeps.quest.database import QuestEntry, ReferenceState
from psi4_elda.sweeps.quest.symmetry import Terms, in_mulliken_axes

# The growth of the electrons' summed <r^2>, in bohr^2. Between the two, a state may be either.
_SMALLEST_RYDBERG, _LARGEST_VALENCE = 5.0, 10.0
# Promotions computed beyond the number of QUEST states, since some will be of the other nature.
_SPARE_SINGLES, _SPARE_DOUBLES = 2, 1
_HIGHEST_HOLES, _LOWEST_PARTICLES = 10, 30
_SAME_LEVEL = 2e-3  # hartree, between degenerate orbitals
_LEAST_WEIGHT = 0.2  # of a promotion in the coupled state that stands for it
_NO_PROMOTION = "no low promotion has this term and character"
_MIXED = "its promotion mixes terms, and is of a kind that is not coupled"
_LEFT_OUT = "a promotion that the method leaves out lies lower in this term"
_NOT_LOWEST = "a radical's higher states may be promotions that the method leaves out"


@dataclass(frozen=True)
class Pair:
    molecule: str
    reference: ReferenceState
    label: str | None = None  # of the eLDA state
    size_change: float | None = None  # that decided between valence and Rydberg
    problem: str = ""
    family: tuple[str, ...] = ()  # the promotions between the same degenerate orbitals


def _is_cumulene(result: Result) -> bool:
    """A straight chain of three or more heavy atoms has π orbitals in its plane too."""
    atoms = zip(result.molecule.symbols, result.molecule.geometry, strict=True)
    heavy = np.array([position for symbol, position in atoms if symbol != "H"])
    return len(heavy) > 2 and bool(np.linalg.matrix_rank(heavy - heavy[0], tol=1e-3) == 1)


Kind = tuple[int, str, int, bool | None]  # spin, term, electrons moved, and whether the hole is π


class _Promotions:
    def __init__(self, molecule: QuestEntry, result: Result) -> None:
        self._orbitals, self._terms = result.orbitals, Terms(result.molecule)
        self._spin = result.molecule.multiplicity
        self._ground = (result.ground.term or result.ground.mulliken_irrep).split("/")[0]
        # In water or ammonia the lone pair is the orbital out of the plane, so that tells nothing.
        self._has_pi_system = (
            bool(self._terms.out_of_plane)
            and self._terms.group not in ("C∞v", "D∞h", "Kh")
            and not _is_cumulene(result)
            and any("pi" in state.type for state in molecule.states)
        )
        self.references = sorted(molecule.states, key=lambda s: (s.multiplicity, s.energy))
        if self._terms.group == "D2h":
            gaps = {term: self._families(3, term, 1, True)[:1] for term in ("B1u", "B2u")}
            lowest = sorted((term for term in gaps if gaps[term]), key=gaps.__getitem__)
            self.references = in_mulliken_axes(self.references, lowest)
        firsts = {(s.multiplicity, s.symmetry, s.nature): s for s in reversed(self.references)}
        if self._spin > 1:
            self.references = [
                s
                if s in firsts.values() and s.nature in ("V", "R")
                else replace(s, problem=_NOT_LOWEST)
                for s in self.references
            ]

    def kind(self, reference: ReferenceState) -> Kind:
        is_known = self._has_pi_system and reference.type[:2].strip(".") != "n"
        is_pi = {"p": True, "n": False, "s": False}.get(reference.type[:1])
        moved = 2 if reference.kind == "double" else 1
        return (
            reference.multiplicity,
            reference.symmetry,
            moved,
            is_pi if is_known and "/" not in reference.type else None,
        )

    def _level(self, index: int) -> int:
        """The first of the orbitals that are degenerate with this one."""
        own = self._orbitals[index]

        def is_partner(other: Orbital) -> bool:
            alike = (other.term, other.occupation) == (own.term, own.occupation)
            return (
                alike
                and other.mulliken_irrep != own.mulliken_irrep
                and abs(other.energy - own.energy) < _SAME_LEVEL
            )

        return min(
            [index, *(k for k in range(max(index - 4, 0), index) if is_partner(self._orbitals[k]))]
        )

    def _moves(self, spin: int, moved: int) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
        closed, single, empty = (
            [k for k, own in enumerate(self._orbitals) if own.occupation == n] for n in (2, 1, 0)
        )
        closed, empty = closed[-_HIGHEST_HOLES // moved :], empty[: _LOWEST_PARTICLES // moved**2]
        routes = (
            [(closed, single), (single, empty)]
            if single and spin == self._spin
            else [(closed, empty)]
        )
        for holes, particles in routes:
            for start, end in product(
                *(combinations_with_replacement(own, moved) for own in (holes, particles))
            ):
                if moved == 1 or len({*start, *end}) in ((2, 3) if spin == 1 else (3,)):
                    yield start, end

    def _families(
        self, spin: int, term: str, moved: int, is_pi: bool | None
    ) -> list[tuple[float, tuple[str, ...]]]:
        orbitals, found = self._orbitals, dict[tuple[int, ...], list[tuple[float, str]]]()
        for holes, particles in self._moves(spin, moved):
            factors = [self._ground, *(orbitals[k].term for k in holes + particles)]
            gap = sum(orbitals[k].energy for k in particles) - sum(
                orbitals[k].energy for k in holes
            )
            # Between the two halves of a radical's π shell, it is the ground state turned.
            is_turn = (
                term == self._ground
                and orbitals[holes[0]].term
                == orbitals[particles[0]].term
                != orbitals[holes[0]].mulliken_irrep
                and spin == self._spin > 1
                and abs(holes[0] - particles[0]) == 1
            )
            if (
                self._terms.holds(term, factors)
                and not is_turn
                and is_pi in (None, orbitals[holes[0]].mulliken_irrep in self._terms.out_of_plane)
            ):
                text = promotion_text(holes, particles, lambda k: orbitals[k].label)
                label = f"{spin_name(spin)} {text}"
                found.setdefault(tuple(map(self._level, holes + particles)), []).append(
                    (round(gap, 6), label)
                )
        return sorted((min(own)[0], tuple(label for _, label in own)) for own in found.values())

    def may_be_left_out(self, reference: ReferenceState, family: tuple[str, ...]) -> bool:
        """If a radical's promotion from a full orbital to an empty one has the smaller gap."""
        if self._spin == 1 or reference.multiplicity != self._spin:
            return False
        gap = next(gap for gap, own in self._families(*self.kind(reference)) if own == family)
        others = self._families(self._spin + 2, reference.symmetry, 1, None)
        return bool(others) and others[0][0] < gap

    def families(self, kind: Kind) -> list[tuple[str, ...]]:
        """State labels, smallest orbital gap first."""
        return [labels for _, labels in self._families(*kind)]


def _probe(label: str) -> str:
    """The state that shows a promotion's character. For a single it is the triplet: a singlet
    swells to escape a large K term, and eLDA's worst valence states would pass for Rydberg.
    """
    return label if "^2" in label else label.replace("singlet", "triplet")


def probes(molecule: QuestEntry, ground: Result) -> list[str]:
    """The states to compute before pairing."""
    if not ground.ground.pure_term:
        return []
    promotions = _Promotions(molecule, ground)
    counts = Counter(promotions.kind(state) for state in promotions.references if not state.problem)
    labels = [
        label
        for kind, count in counts.items()
        for family in promotions.families(kind)[
            : count + (_SPARE_DOUBLES if kind[2] == 2 else _SPARE_SINGLES)
        ]
        for label in family
    ]
    return list(dict.fromkeys(map(_probe, labels)))


def _terms(probe: State) -> list[str]:
    return (probe.term or probe.mulliken_irrep).split("/")


def _is_usable(probe: State) -> bool:
    """Only a closed shell's singles are coupled into their terms."""
    return len(_terms(probe)) == 1 or (probe.kind == "single" and probe.multiplicity % 2 == 1)


def _fits(reference: ReferenceState, probe: State) -> bool:
    if reference.symmetry not in _terms(probe):
        return False
    # A failed probe has no size. It keeps its place, so that no higher one is passed off as it.
    if probe.size_change is None or probe.kind == "double" or reference.nature not in ("V", "R"):
        return True
    if reference.nature == "R":
        return probe.size_change > _SMALLEST_RYDBERG
    return probe.size_change < _LARGEST_VALENCE


def pair_states(molecule: QuestEntry, probed: Result | None) -> list[Pair]:
    """From the lowest up, each QUEST state takes the first promotion with its term free."""
    if probed is None or not probed.ground.pure_term:
        reason = "LDA's ground state is not a pure term" if probed else "the molecule failed"
        return [
            Pair(molecule.name, state, problem=state.problem or reason) for state in molecule.states
        ]
    promotions, computed = _Promotions(molecule, probed), {s.requested: s for s in probed.states}
    pairs: list[Pair] = []
    for reference in promotions.references:
        pair = Pair(molecule.name, reference, problem=reference.problem or _NO_PROMOTION)
        taken = {own.family for own in pairs if own.reference.symmetry == reference.symmetry}
        for family in [] if reference.problem else promotions.families(promotions.kind(reference)):
            fitting = [
                (own, p)
                for own in family
                if (p := computed.get(_probe(own))) and _fits(reference, p)
            ]
            if fitting and family not in taken:
                label, probe = max(fitting, key=lambda own: _is_usable(own[1]))
                problem = "" if probe.converged else f"{probe.label} failed"
                problem = problem if _is_usable(probe) else _MIXED
                problem = _LEFT_OUT if promotions.may_be_left_out(reference, family) else problem
                pair = Pair(molecule.name, reference, label, probe.size_change, problem, family)
                break
        pairs.append(pair)
    return pairs


def coupled_states(pairs: Sequence[Pair], result: Result) -> dict[Pair, CoupledState]:
    """From the lowest up, each takes the lowest free level of its term that holds its promotion."""
    found: dict[Pair, CoupledState] = {}
    for pair in pairs:
        taken = [
            own.energy or 0
            for other, own in found.items()
            if (other.reference.multiplicity, other.reference.symmetry)
            == (pair.reference.multiplicity, pair.reference.symmetry)
        ]
        alike = [
            (sum(state.weights.get(label, 0) for label in pair.family), state)
            for state in result.coupled
            if state.term == pair.reference.symmetry
            and all(abs((state.energy or 1) - e) > 1e-7 for e in taken)
        ]
        # It must hold a fair part of what any holds.
        least = max(_LEAST_WEIGHT, max((weight for weight, _ in alike), default=0) / 2)
        if own := next((state for weight, state in alike if weight >= least), None):
            found[pair] = own
    return found
