"""Which promotion stands for which QUEST state. No method's excitation energy enters the choice.

The rules are frozen, since the held-out molecules are judged by them: see `RULES`.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from psi4_elda.benchmarks.quest.axes import in_our_axes
from psi4_elda.benchmarks.quest.database import QuestEntry, ReferenceState
from psi4_elda.benchmarks.quest.promotions import Promotions
from psi4_elda.results.records import CoupledState, State
from psi4_elda.results.result import Result
from psi4_elda.states.levels import SAME_LEVEL

# Every row of a summary carries this. Raise it with any change in this package that could alter a
# pair. A summary without it was made by rules 1, which turned D2h labels to suit our orbital gaps.
RULES = 2
# In bohr², the growth of the electrons' summed <r²>. A Rydberg state grows by more than this...
_SMALLEST_RYDBERG = 5.0
# ...and a valence state by less than this. Between the two, a state may be either.
_LARGEST_VALENCE = 10.0
# Families computed beyond the number of QUEST states, by the number of electrons moved, since
# some will be of the other nature.
_SPARE_FAMILIES = {1: 2, 2: 1}
# A coupled state with a smaller share of a promotion does not stand for it.
_LEAST_WEIGHT = 0.2
# Nor does one with less than this part of the largest share that any free state has.
_LEAST_PART_OF_BEST = 0.5
_NO_PROMOTION = "no low promotion has this term and character"
_MIXED = "its promotion mixes terms, and is of a kind that is not coupled"
_MISLABELLED = "its type and its term contradict each other"
_LEFT_OUT = "a promotion that the method leaves out lies lower in this term"
_NOT_LOWEST = "a radical's higher states may be promotions that the method leaves out"


@dataclass(frozen=True, kw_only=True)
class Pair:
    """A QUEST state, with the promotion that stands for it or the reason that none does."""

    molecule: str
    reference: ReferenceState
    label: str | None = None  # of the eLDA state
    size_change: float | None = None  # that decided between valence and Rydberg
    problem: str = ""
    family: tuple[str, ...] = ()  # the promotions between the same degenerate orbitals


def _references(molecule: QuestEntry, promotions: Promotions) -> list[ReferenceState]:
    """Return the QUEST states in our axes, in the order in which they are to be paired.

    That is by spin, then by energy. Of a radical, only the lowest state of each term and nature
    can be paired, and none of mixed nature. Those that cannot be paired get a `problem`.
    """
    states = sorted(molecule.states, key=lambda state: (state.multiplicity, state.energy))
    lowest: dict[tuple[int, str, str], ReferenceState] = {}
    marked = []
    for state in in_our_axes(states, promotions.terms):
        problem = state.problem
        if not problem and promotions.is_mislabelled(state):
            problem = _MISLABELLED
        if not problem and promotions.multiplicity > 1:
            first = lowest.setdefault((state.multiplicity, state.symmetry, state.nature), state)
            if state != first or state.nature == "M":
                problem = _NOT_LOWEST
        marked.append(replace(state, problem=problem))
    return marked


def _probe(label: str) -> str:
    """Return the label of the state that shows a promotion's character.

    For a single it is the triplet: a singlet swells to escape a large K term, and eLDA's worst
    valence states would pass for Rydberg.
    """
    return label if "^2" in label else label.replace("singlet", "triplet")


def probes(molecule: QuestEntry, ground: Result) -> list[str]:
    """Return the labels of the probes: the states whose terms and sizes decide the pairing.

    For each kind of QUEST state, they are the promotions of least orbital gap in the result
    `ground`, with a few to spare. There are none if the ground state is not a pure term.
    """
    if not ground.ground.pure_term:
        return []
    promotions = Promotions(molecule, ground)
    references = _references(molecule, promotions)
    counts = Counter(promotions.kind(state) for state in references if not state.problem)
    labels: list[str] = []
    for kind, count in counts.items():
        for family in promotions.families(kind)[: count + _SPARE_FAMILIES[kind.moved]]:
            labels += map(_probe, family.labels)
    return list(dict.fromkeys(labels))


def _terms(probe: State) -> list[str]:
    """Return the terms that a state holds. "Σ+/Δ" is two."""
    return (probe.term or probe.mulliken_irrep).split("/")


def _is_usable(probe: State) -> bool:
    """Say whether a promotion can give the energy of one term.

    It can if it has only one, or if it is a closed shell's single, which coupling splits into its
    terms.
    """
    return len(_terms(probe)) == 1 or (probe.kind == "single" and probe.multiplicity % 2 == 1)


def _fits(reference: ReferenceState, probe: State) -> bool:
    """Say whether a computed state has the QUEST state's term, and a size that suits its nature.

    The nature is "R" for Rydberg or "V" for valence. Any size suits other states, or a double.
    """
    if reference.symmetry not in _terms(probe):
        return False
    # A failed probe has no size. It keeps its place, so that no higher one is passed off as it.
    if probe.size_change is None or probe.kind == "double" or reference.nature not in ("V", "R"):
        return True
    if reference.nature == "R":
        return probe.size_change > _SMALLEST_RYDBERG
    return probe.size_change < _LARGEST_VALENCE


def _pair(
    molecule: str,
    reference: ReferenceState,
    promotions: Promotions,
    computed: Mapping[str | None, State],
    taken: Collection[tuple[str, ...]],
) -> Pair:
    """Pair a QUEST state with the first family that fits it, and whose term is not `taken`.

    A family is the promotions between the same degenerate orbitals, and they are tried by orbital
    gap. `computed` holds the solved probes by label. `taken` holds the labels of each family that
    already stands for a state of this term.
    """
    if reference.problem:
        return Pair(molecule=molecule, reference=reference, problem=reference.problem)
    kind = promotions.kind(reference)
    for family in promotions.families(kind):
        fitting = {}
        for label in family.labels:
            probe = computed.get(_probe(label))
            if probe and _fits(reference, probe):
                fitting[label] = probe
        if not fitting or family.labels in taken:
            continue
        usable = [label for label in fitting if _is_usable(fitting[label])]
        label = next(iter(usable or fitting))
        probe = fitting[label]
        if promotions.lies_above_one_left_out(kind, family):
            problem = _LEFT_OUT
        elif not usable:
            problem = _MIXED
        else:
            problem = "" if probe.converged else f"{probe.label} failed"
        return Pair(
            molecule=molecule,
            reference=reference,
            label=label,
            size_change=probe.size_change,
            problem=problem,
            family=family.labels,
        )
    return Pair(molecule=molecule, reference=reference, problem=_NO_PROMOTION)


def pair_states(molecule: QuestEntry, probed: Result | None) -> list[Pair]:
    """Pair the QUEST states, from the lowest up, given the result of the molecule's `probes`."""
    if probed is None or not probed.ground.pure_term:
        reason = "LDA's ground state is not a pure term" if probed else "the molecule failed"
        return [
            Pair(molecule=molecule.name, reference=state, problem=state.problem or reason)
            for state in molecule.states
        ]
    promotions = Promotions(molecule, probed)
    computed = {state.requested: state for state in probed.states}
    pairs: list[Pair] = []
    for reference in _references(molecule, promotions):
        taken = {pair.family for pair in pairs if pair.reference.symmetry == reference.symmetry}
        pairs.append(_pair(molecule.name, reference, promotions, computed, taken))
    return pairs


def _is_taken(state: CoupledState, taken: Sequence[CoupledState]) -> bool:
    """Say whether a state's level is that of one already paired. A failed state has no level."""
    return state.energy is not None and any(
        other.energy is not None and abs(state.energy - other.energy) <= SAME_LEVEL
        for other in taken
    )


def coupled_states(pairs: Sequence[Pair], result: Result) -> dict[Pair, CoupledState]:
    """Find the coupled state of `result` that stands for each pair's QUEST state.

    Each pair in turn takes the lowest level of its term that no earlier pair took, and in which
    its promotions have enough weight. A pair with no such level is left out.
    """
    found: dict[Pair, CoupledState] = {}
    taken_by_term: dict[tuple[int, str], list[CoupledState]] = {}
    for pair in pairs:
        term = pair.reference.symmetry
        taken = taken_by_term.setdefault((pair.reference.multiplicity, term), [])
        free = [
            state for state in result.coupled if state.term == term and not _is_taken(state, taken)
        ]
        shares = [sum(state.weights.get(label, 0) for label in pair.family) for state in free]
        least = max(_LEAST_WEIGHT, _LEAST_PART_OF_BEST * max(shares, default=0))
        for state, share in zip(free, shares, strict=True):
            if share >= least:
                found[pair] = state
                taken.append(state)
                break
    return found
