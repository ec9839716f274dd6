"""The low promotions of a molecule that have a QUEST state's spin, term and character."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement, product
from typing import NamedTuple

from psi4_elda.benchmarks.quest.axes import contradicts, has_pi_system
from psi4_elda.benchmarks.quest.database import QuestEntry, ReferenceState
from psi4_elda.benchmarks.quest.symmetry import Terms
from psi4_elda.results.records import Orbital
from psi4_elda.results.result import Result
from psi4_elda.states.labels import promotion_text, spin_name
from psi4_elda.states.routes import is_allowed_double, promotion_routes

# How many orbitals on each side of the gap are tried, by the number of electrons moved. A double
# gets fewer, since the count of its promotions grows as the square.
_HIGHEST_HOLES = {1: 10, 2: 5}
_LOWEST_PARTICLES = {1: 30, 2: 7}
# In hartree. Orbitals of one term that lie closer than this are taken for degenerate partners.
_DEGENERATE_ORBITAL_GAP = 2e-3
# How far down the list of orbitals a partner may lie: a level has at most five, as a d shell has.
_MOST_PARTNERS = 4
# Of a gap in hartree. Gaps that agree to these decimals are tied, and their labels order them.
_GAP_DECIMALS = 6
_PLANAR_SUBGROUPS = ("Cs", "C2h", "C2v", "D2h")

Indices = tuple[int, ...]


class Kind(NamedTuple):
    """What a promotion must be like to stand for a QUEST state."""

    multiplicity: int
    term: str
    moved: int  # electrons
    has_pi_hole: bool | None  # None if either will do


class Family(NamedTuple):
    """The promotions between the same two sets of degenerate orbitals."""

    gap: float  # the least of their orbital gaps, in hartree
    labels: tuple[str, ...]


def first_partner(orbitals: Sequence[Orbital], index: int) -> int:
    """Return the first of the orbitals that are degenerate with this one, or else itself."""
    orbital = orbitals[index]
    for lower in range(max(index - _MOST_PARTNERS, 0), index):
        other = orbitals[lower]
        if (
            other.term == orbital.term
            and other.occupation == orbital.occupation
            and other.mulliken_irrep != orbital.mulliken_irrep
            and abs(other.energy - orbital.energy) < _DEGENERATE_ORBITAL_GAP
        ):
            return lower
    return index


class Promotions:
    """Lists promotions from the orbitals of a result's ground state, and solves none."""

    def __init__(self, molecule: QuestEntry, result: Result) -> None:
        self.terms = Terms(result.molecule.symbols, result.molecule.geometry)
        self.multiplicity = result.molecule.multiplicity
        self._orbitals = result.orbitals
        self._ground_term = (result.ground.term or result.ground.mulliken_irrep).split("/")[0]
        self._has_pi_system = has_pi_system(molecule.states, self.terms)

    def _needs_pi_in_plane(self, reference: ReferenceState) -> bool:
        """Say whether a state's type fits its term only if one of its π orbitals is in the plane.

        So it is with propynal's A'' π → π* state, whose hole is in the triple bond.
        """
        # A degenerate term, or one of a larger group, is not among the subgroup's irreps.
        is_judged = self._has_pi_system and self.terms.group in _PLANAR_SUBGROUPS
        return is_judged and contradicts(reference, self.terms.out_of_plane)

    def is_mislabelled(self, reference: ReferenceState) -> bool:
        """Say whether no promotion of this molecule can have both the state's type and its term."""
        return self._needs_pi_in_plane(reference) and not self.terms.may_have_pi_in_plane

    def _has_pi_hole(self, reference: ReferenceState) -> bool | None:
        """Say whether the hole is out of the plane, by QUEST's type. None if that does not tell.

        A type such as "ppi", "n3s" or "spi" starts with the hole: p for π, n for a lone pair, and s
        for σ.
        """
        is_vague = reference.type[:2].strip(".") == "n" or "/" in reference.type  # as "n.d." is
        if is_vague or not self._has_pi_system or self._needs_pi_in_plane(reference):
            return None
        return {"p": True, "n": False, "s": False}.get(reference.type[:1])

    def kind(self, reference: ReferenceState) -> Kind:
        """Say what a promotion must be like to stand for this QUEST state."""
        return Kind(
            multiplicity=reference.multiplicity,
            term=reference.symmetry,
            moved=2 if reference.kind == "double" else 1,
            has_pi_hole=self._has_pi_hole(reference),
        )

    def _with_occupation(self, occupation: int) -> list[int]:
        return [k for k, orbital in enumerate(self._orbitals) if orbital.occupation == occupation]

    def _moves(self, multiplicity: int, moved: int) -> Iterator[tuple[Indices, Indices]]:
        """Yield the holes and the particles of each promotion near the gap that has this spin.

        `moved` is the number of electrons, 1 or 2. Holes and particles are orbitals' indices.
        """
        routes = promotion_routes(
            closed=self._with_occupation(2)[-_HIGHEST_HOLES[moved] :],
            single=self._with_occupation(1),
            empty=self._with_occupation(0)[: _LOWEST_PARTICLES[moved]],
            multiplicity=multiplicity,
        )
        for route in routes:
            all_holes = combinations_with_replacement(route.holes, moved)
            all_particles = combinations_with_replacement(route.particles, moved)
            for holes, particles in product(all_holes, all_particles):
                if moved == 1 or is_allowed_double(holes, particles, multiplicity):
                    yield holes, particles

    def _only_turns_ground(self, kind: Kind, hole: int, particle: int) -> bool:
        """Say whether a promotion only moves a radical's electron within one π shell.

        That gives the ground state's degenerate partner, and no excited state.
        """
        is_like_ground = kind.term == self._ground_term and kind.multiplicity == self.multiplicity
        start, end = self._orbitals[hole], self._orbitals[particle]
        # A degenerate orbital's term, such as Π, differs from its irrep in the subgroup.
        is_degenerate = start.term != start.mulliken_irrep
        is_one_shell = is_degenerate and start.term == end.term and abs(hole - particle) == 1
        return self.multiplicity > 1 and is_like_ground and is_one_shell

    def _is_of_kind(self, kind: Kind, holes: Indices, particles: Indices) -> bool:
        """Say whether the promotion can give the kind's term, and has its sort of hole."""
        factors = [self._ground_term, *(self._orbitals[k].term for k in holes + particles)]
        has_pi_hole = self._orbitals[holes[0]].mulliken_irrep in self.terms.out_of_plane
        return (
            self.terms.holds(kind.term, factors)
            and not self._only_turns_ground(kind, holes[0], particles[0])
            and kind.has_pi_hole in (None, has_pi_hole)
        )

    def _gap(self, holes: Indices, particles: Indices) -> float:
        """Return the particles' orbital energies less the holes', in hartree."""
        entered = sum(self._orbitals[k].energy for k in particles)
        left = sum(self._orbitals[k].energy for k in holes)
        return round(entered - left, _GAP_DECIMALS)

    def families(self, kind: Kind) -> list[Family]:
        """Return the families of promotions of this kind, smallest orbital gap first."""
        # Each label's gap, grouped by the sets of degenerate orbitals that it joins.
        by_sets: dict[Indices, dict[str, float]] = {}
        for holes, particles in self._moves(kind.multiplicity, kind.moved):
            if not self._is_of_kind(kind, holes, particles):
                continue
            text = promotion_text(holes, particles, lambda k: self._orbitals[k].label)
            label = f"{spin_name(kind.multiplicity)} {text}"
            sets = tuple(first_partner(self._orbitals, k) for k in holes + particles)
            by_sets.setdefault(sets, {})[label] = self._gap(holes, particles)
        return sorted(
            Family(gap=min(gaps.values()), labels=tuple(gaps)) for gaps in by_sets.values()
        )

    def lies_above_one_left_out(self, kind: Kind, family: Family) -> bool:
        """Say whether a promotion that we cannot compute has this term, and a smaller gap.

        In a radical, one from a full to an empty orbital is described only with the higher spin. If
        it lies below `family`, it may be the state that QUEST means.
        """
        if self.multiplicity == 1 or kind.multiplicity != self.multiplicity:
            return False
        high_spin = Kind(self.multiplicity + 2, kind.term, moved=1, has_pi_hole=None)
        left_out = self.families(high_spin)
        return bool(left_out) and left_out[0].gap < family.gap
