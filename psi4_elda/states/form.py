"""A state as plain data: what its energy is made of, and which of its orbitals may mix."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.states.configuration import Configuration, KTerms, Members
from psi4_elda.states.natural_pairs import Columns
from psi4_elda.states.orbitals import Orbitals

_GX24_SCREENING = 0.32  # the functional's parameter xi: the share of a K term that is screened
GX24_K_COEFFICIENT = 2 * (1 - _GX24_SCREENING)


class Determinant(NamedTuple):
    """A determinant whose xc energy, exact exchange included, counts `weight` times."""

    weight: float
    alpha: Array  # occupations
    beta: Array

    @classmethod
    def high_spin(cls, weight: float, occupations: Array) -> Determinant:
        """The determinant in which every unpaired electron has alpha spin."""
        alpha, beta = _high_spin_fillings(occupations)
        return cls(weight=weight, alpha=alpha, beta=beta)


def _high_spin_fillings(occupations: Array) -> tuple[Array, Array]:
    """Split occupations of 0, 1 or 2 into alpha and beta ones, filling alpha first."""
    return np.minimum(occupations, 1), np.maximum(occupations - 1, 0)


@dataclass(frozen=True)
class EnergyForm:
    """The occupations, determinants and K terms that make up the energy of a state or an ensemble.

    A pure state has one member. Rotations between orbitals of equal occupation are frozen.
    """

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
        """eLDA's form for these states with these weights."""
        members = {member: weight for member, weight in members.items() if weight > 0}
        weights = np.array(list(members.values()), dtype=float)
        occupations = np.array([member.occupations(ground) for member in members])
        alpha, beta = _high_spin_fillings(occupations)
        is_active = (occupations == 1) | (occupations != ground.occupations)
        return cls(
            weights=weights,
            member_occupations=occupations,
            determinants=(Determinant(weight=1.0, alpha=weights @ alpha, beta=weights @ beta),),
            k_terms=_ensemble_k_terms(members, ground),
            active=tuple(np.flatnonzero(is_active.any(axis=0)).tolist()),
        )


def roks_form(state: Configuration, ground: Orbitals) -> EnergyForm:
    """ROKS's form: the high-spin determinant T, or 2 M - T for an open-shell singlet.

    M is T with the spin of one open orbital turned over.
    """
    form = replace(EnergyForm.of({state: 1.0}, ground), k_terms=())
    if not state.is_low_spin(ground):
        return form
    (triplet,) = form.determinants
    flipped = np.zeros(len(ground))
    flipped[state.open_orbitals(ground)[0]] = 1
    mixed = Determinant(weight=2.0, alpha=triplet.alpha - flipped, beta=triplet.beta + flipped)
    return replace(form, determinants=(mixed, triplet._replace(weight=-1.0)))


def gx24_form(state: Configuration, ground: Orbitals) -> EnergyForm:
    """GX24's form: the high-spin determinant, or 2 T - G for i² → a². Singlets add a K term.

    T is the triplet i → a, and G has the ground state's filling.
    """
    form = replace(EnergyForm.of({state: 1.0}, ground), k_terms=())
    if state.is_low_spin(ground):
        first, second = state.open_orbitals(ground)
        return replace(form, k_terms=((first, second, GX24_K_COEFFICIENT),))
    is_closed_double = len(state.holes) == 2 and not state.open_orbitals(ground)
    if not is_closed_double:
        return form
    triplet = Determinant.high_spin(2.0, (form.occupations + ground.occupations) / 2)
    return replace(
        form,
        determinants=(triplet, Determinant.high_spin(-1.0, ground.occupations)),
        k_terms=((state.holes[0], state.particles[0], GX24_K_COEFFICIENT),),
    )


def pair_form(columns: Columns, is_roks_singlet: bool, k_coefficient: float) -> EnergyForm:
    """The form of a solved state, over its columns: T, or 2 M - T for a singlet under ROKS.

    T moves the hole's electron from beta to alpha spin, and M keeps its spin. The K term of
    several pairs is not of this form, and is left out.
    """
    closed, holes, remainders, particles = columns
    triplet = Determinant(
        weight=1.0,
        alpha=columns.marking(closed, holes, particles),
        beta=columns.marking(closed, remainders),
    )
    mixed = Determinant(
        weight=2.0,
        alpha=columns.marking(closed, remainders, particles),
        beta=columns.marking(closed, holes),
    )
    has_k_term = k_coefficient and len(holes) == 1
    return EnergyForm(
        weights=np.ones(1),
        member_occupations=(triplet.alpha + triplet.beta)[None],
        determinants=(mixed, triplet._replace(weight=-1.0)) if is_roks_singlet else (triplet,),
        k_terms=((holes[0], particles[0], k_coefficient),) if has_k_term else (),
        active=(),
    )


def unrestricted_form(occupations: Array, active: tuple[int, ...]) -> EnergyForm:
    """The form of one determinant, over the alpha orbitals followed by as many beta orbitals."""
    is_beta = np.arange(len(occupations)) >= len(occupations) // 2
    determinant = Determinant(
        weight=1.0,
        alpha=np.where(is_beta, 0, occupations),
        beta=np.where(is_beta, occupations, 0),
    )
    return EnergyForm(
        weights=np.ones(1),
        member_occupations=occupations[None],
        determinants=(determinant,),
        k_terms=(),
        active=active,
    )


def _ensemble_k_terms(members: Members, ground: Orbitals) -> KTerms:
    """Each member's K terms by its weight, and those between two members by the smaller weight."""
    coefficients: dict[tuple[int, int], float] = defaultdict(float)
    for member, weight in members.items():
        for p, q, coefficient in member.k_terms(ground):
            coefficients[p, q] += weight * coefficient
    for first, second in combinations(members, 2):
        for p, q, coefficient in _term_between(first, second, ground):
            coefficients[p, q] += min(members[first], members[second]) * coefficient
    return tuple((p, q, coefficient) for (p, q), coefficient in sorted(coefficients.items()))


def _term_between(first: Configuration, second: Configuration, ground: Orbitals) -> KTerms:
    """Return the K term between two members of an ensemble, from their transition density.

    There is one if they have one spin and differ by moving one electron, unless either member
    counts that pair of orbitals already.
    """
    change = second.occupations(ground) - first.occupations(ground)
    moves_one_electron = np.abs(change).sum() == 2
    if first.multiplicity != second.multiplicity or not moves_one_electron:
        return ()
    p, q = np.flatnonzero(change).tolist()
    counted = first.k_terms(ground) + second.k_terms(ground)
    if any((p, q) == term[:2] for term in counted):
        return ()
    # Making or breaking a pair moves either spin, which doubles the term.
    pairs_change = len(first.open_orbitals(ground)) != len(second.open_orbitals(ground))
    return ((p, q, 2 if pairs_change else 1),)
