"""Which promotion stands for which QUEST state. No method's energy enters the choice."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np

from psi4_elda.results.records import Orbital, State
from psi4_elda.results.result import Result
from psi4_elda.states.labels import promotion_text, spin_name
from psi4_elda.sweeps.quest.database import QuestEntry, ReferenceState
from psi4_elda.sweeps.quest.symmetry import component, group_of

# The growth of the electrons' summed <r^2>, in bohr^2. Between the two, a state may be either.
_SMALLEST_RYDBERG, _LARGEST_VALENCE = 5.0, 10.0
# Promotions computed beyond the number of QUEST states, since some will be of the other nature.
_SPARE_SINGLES, _SPARE_DOUBLES = 2, 1
_HIGHEST_HOLES, _LOWEST_PARTICLES = 10, 30
_SAME_LEVEL = 1e-5  # hartree
_NO_PROMOTION = "no low promotion is a pure term of this symmetry and character"


@dataclass(frozen=True)
class Pair:
    molecule: str
    reference: ReferenceState
    label: str | None = None  # of the eLDA state
    size_change: float | None = None  # that decided between valence and Rydberg
    problem: str = ""


def _is_cumulene(result: Result) -> bool:
    """A straight chain of three or more heavy atoms has π orbitals in its plane too."""
    atoms = zip(result.molecule.symbols, result.molecule.geometry, strict=True)
    heavy = np.array([position for symbol, position in atoms if symbol != "H"])
    return len(heavy) > 2 and bool(np.linalg.matrix_rank(heavy - heavy[0], tol=1e-3) == 1)


class _Promotions:
    def __init__(self, molecule: QuestEntry, result: Result) -> None:
        self._orbitals = result.orbitals
        self._group = group_of(orbital.mulliken_irrep for orbital in result.orbitals)
        # In water or ammonia the lone pair is the orbital out of the plane, so that tells nothing.
        self._has_pi_system = (
            bool(self._group.out_of_plane)
            and result.ground.term is None
            and not _is_cumulene(result)
            and any("pi" in state.type for state in molecule.states)
        )

    def request(self, reference: ReferenceState) -> tuple[int, str | None, int, bool | None]:
        """Spin, irrep, electrons moved, and whether the hole is a π orbital, if that is known."""
        is_known = self._has_pi_system and reference.type[:2].strip(".") != "n"
        is_pi = {"p": True, "n": False, "s": False}.get(reference.type[:1])
        return (
            reference.multiplicity,
            component(reference.symmetry, self._group),
            2 if reference.kind == "double" else 1,
            is_pi if is_known and "/" not in reference.type else None,
        )

    def _is_degenerate(self, orbital: Orbital) -> bool:
        return sum(abs(other.energy - orbital.energy) < _SAME_LEVEL for other in self._orbitals) > 1

    def _moves(self, moved: int) -> Iterator[tuple[int, tuple[int, ...]]]:
        holes = [k for k, orbital in enumerate(self._orbitals) if orbital.occupation]
        empty = [k for k, orbital in enumerate(self._orbitals) if not orbital.occupation]
        if moved == 2 and self._is_degenerate(self._orbitals[holes[-1]]):
            return iter(())  # the low doubles have two different holes, which no state label has
        particles = combinations_with_replacement(empty[:_LOWEST_PARTICLES], moved)
        return product(holes[-_HIGHEST_HOLES:], particles)

    def matching(self, spin: int, irrep: str | None, moved: int, is_pi: bool | None) -> list[str]:
        """State labels, smallest orbital gap first."""
        orbitals, gaps = self._orbitals, {}
        for hole, particles in self._moves(moved):
            involved = [orbitals[k] for k in (*[hole] * moved, *particles)]
            if (
                self._group.product(orbital.mulliken_irrep for orbital in involved) == irrep
                and is_pi in (None, involved[0].mulliken_irrep in self._group.out_of_plane)
                and (spin == 1 or len(set(particles)) == moved)
                # From one degenerate shell to another is never a pure term.
                and not (self._is_degenerate(involved[0]) and self._is_degenerate(involved[-1]))
            ):
                promotion = promotion_text([hole] * moved, particles, lambda k: orbitals[k].label)
                gap = sum(orbitals[k].energy - orbitals[hole].energy for k in particles)
                gaps[f"{spin_name(spin)} {promotion}"] = round(gap, 6)
        return sorted(gaps, key=gaps.__getitem__)


def _probe(label: str) -> str:
    """The state that shows a promotion's character. For a single it is the triplet: a singlet
    swells to escape a large K term, and eLDA's worst valence states would pass for Rydberg.
    """
    return label if "^2" in label else label.replace("singlet", "triplet")


def probes(molecule: QuestEntry, ground: Result) -> list[str]:
    """The states to compute before pairing."""
    if ground.molecule.multiplicity != 1 or not ground.ground.pure_term:
        return []
    promotions = _Promotions(molecule, ground)
    counts = Counter(promotions.request(state) for state in molecule.states if not state.problem)
    labels = []
    for request, count in counts.items():
        spare = _SPARE_DOUBLES if request[2] == 2 else _SPARE_SINGLES
        labels += promotions.matching(*request)[: count + spare]
    return list(dict.fromkeys(map(_probe, labels)))


def _fits(reference: ReferenceState, probe: State) -> bool:
    if not probe.pure_term or probe.term not in (None, reference.symmetry):
        return False
    if probe.term is None and bool(probe.degenerate_partners) != (reference.symmetry == "E"):
        return False
    # A failed probe has no size. It keeps its place, so that no higher one is passed off as it.
    if probe.size_change is None or probe.kind == "double" or reference.nature not in ("V", "R"):
        return True
    if reference.nature == "R":
        return probe.size_change > _SMALLEST_RYDBERG
    return probe.size_change < _LARGEST_VALENCE


def pair_states(molecule: QuestEntry, probed: Result | None) -> list[Pair]:
    """From the lowest up, each QUEST state takes the first free promotion that fits it."""
    references = sorted(molecule.states, key=lambda state: (state.multiplicity, state.energy))
    if probed is None or not probed.ground.pure_term:
        reason = "LDA's ground state is not a pure term" if probed else "the molecule failed"
        return [Pair(molecule.name, state, problem=state.problem or reason) for state in references]
    promotions, computed = _Promotions(molecule, probed), {s.requested: s for s in probed.states}
    pairs: list[Pair] = []
    for reference in references:
        pair = Pair(molecule.name, reference, problem=reference.problem or _NO_PROMOTION)
        taken = {earlier.label for earlier in pairs}
        for label in (
            [] if reference.problem else promotions.matching(*promotions.request(reference))
        ):
            probe = computed.get(_probe(label))
            if probe and label not in taken and _fits(reference, probe):
                problem = "" if probe.converged else f"{probe.label} failed"
                pair = Pair(molecule.name, reference, label, probe.size_change, problem)
                break
        pairs.append(pair)
    return pairs
