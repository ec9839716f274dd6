"""A state as plain data: what its energy is made of, and which of its orbitals may mix."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.states.configuration import Configuration, KTerms, Members
from psi4_elda.states.orbitals import Orbitals

_GX24_SCREENING = 0.32


class Determinant(NamedTuple):
    """Its xc energy, exact exchange included, counts `weight` times."""

    weight: float
    alpha: Array  # occupations
    beta: Array

    @classmethod
    def high_spin(cls, weight: float, occupations: Array) -> Determinant:
        return cls(weight, np.minimum(occupations, 1), np.maximum(occupations - 1, 0))


@dataclass(frozen=True)
class EnergyForm:
    """The rotations between equal occupations are frozen. A pure state has one member."""

    weights: Array  # (members,)
    member_occupations: Array  # (members, orbitals)
    determinants: tuple[Determinant, ...]
    k_terms: KTerms
    # The orbitals that are open in a member, or differ from the ground state's filling.
    active: tuple[int, ...]

    @property
    def occupations(self) -> Array:
        return self.weights @ self.member_occupations

    @classmethod
    def of(cls, members: Members, ground: Orbitals) -> EnergyForm:
        """eLDA's form."""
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
        weights = np.array(list(members.values()), dtype=float)
        alpha = weights @ np.minimum(occupations, 1)
        return cls(
            weights,
            occupations,
            (Determinant(1.0, alpha, weights @ np.maximum(occupations - 1, 0)),),
            tuple((p, q, c) for (p, q), c in sorted(coefficients.items())),
            tuple(np.flatnonzero(active).tolist()),
        )


def roks_form(state: Configuration, ground: Orbitals) -> EnergyForm:
    """Its high-spin determinant; for an open-shell singlet, twice the mixed one less that."""
    form = replace(EnergyForm.of({state: 1.0}, ground), k_terms=())
    if not state.is_low_spin(ground):
        return form
    (own,) = form.determinants
    flip = np.eye(len(ground))[state.open_orbitals(ground)[0]]
    mixed = Determinant(2.0, own.alpha - flip, own.beta + flip)
    return replace(form, determinants=(mixed, own._replace(weight=-1.0)))


def gx24_form(state: Configuration, ground: Orbitals) -> EnergyForm:
    form = replace(EnergyForm.of({state: 1.0}, ground), k_terms=())
    coefficient = 2 * (1 - _GX24_SCREENING)
    if state.is_low_spin(ground):
        first, second = state.open_orbitals(ground)
        return replace(form, k_terms=((first, second, coefficient),))
    if len(state.holes) < 2 or state.open_orbitals(ground):
        return form
    triplet = Determinant.high_spin(2.0, (form.occupations + ground.occupations) / 2)
    return replace(
        form,
        determinants=(triplet, Determinant.high_spin(-1.0, ground.occupations)),
        k_terms=((state.holes[0], state.particles[0], coefficient),),
    )


def unrestricted_form(occupations: Array, active: tuple[int, ...]) -> EnergyForm:
    """One determinant, over the alpha orbitals followed by as many beta orbitals."""
    is_beta = np.arange(len(occupations)) >= len(occupations) // 2
    own = Determinant(1.0, occupations * ~is_beta, occupations * is_beta)
    return EnergyForm(np.ones(1), occupations[None], (own,), (), active)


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
