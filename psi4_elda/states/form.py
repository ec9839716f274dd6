"""A weighted set of configurations on one set of orbitals. A pure state has one member."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.states.configuration import Configuration, KTerms, Members
from psi4_elda.states.orbitals import Orbitals


@dataclass(frozen=True)
class EnergyForm:
    weights: Array  # (members,)
    member_occupations: Array  # (members, orbitals)
    k_terms: KTerms
    # The orbitals that are open in a member, or differ from the ground state's filling.
    active: tuple[int, ...]

    @property
    def occupations(self) -> Array:
        return self.weights @ self.member_occupations

    @classmethod
    def of(cls, members: Members, ground: Orbitals) -> EnergyForm:
        members = {member: weight for member, weight in members.items() if weight > 0}
        occupations = np.array([member.occupations(ground) for member in members])
        coefficients: dict[tuple[int, int], float] = defaultdict(float)
        for member, weight in members.items():
            for p, q, coefficient in member.k_terms(ground):
                coefficients[p, q] += weight * coefficient
        for first, second in combinations(members, 2):
            for p, q, coefficient in _term_between(first, second, ground):
                coefficients[p, q] += min(members[first], members[second]) * coefficient
        active = ((occupations == 1) | (occupations != ground.occupations)).any(axis=0)
        return cls(
            np.array(list(members.values()), dtype=float),
            occupations,
            tuple((p, q, c) for (p, q), c in sorted(coefficients.items())),
            tuple(np.flatnonzero(active).tolist()),
        )


def _term_between(first: Configuration, second: Configuration, ground: Orbitals) -> KTerms:
    """The transition density of two members, unless the state table has counted it already."""
    change = second.occupations(ground) - first.occupations(ground)
    if first.multiplicity != second.multiplicity or np.abs(change).sum() != 2:
        return ()
    p, q = np.flatnonzero(change).tolist()
    counted = first.k_terms(ground) + second.k_terms(ground)
    if any((p, q) == term[:2] for term in counted):
        return ()
    # Making or breaking a pair moves either spin, which doubles the term.
    pairs_change = len(first.open_orbitals(ground)) != len(second.open_orbitals(ground))
    return ((p, q, 2 if pairs_change else 1),)
