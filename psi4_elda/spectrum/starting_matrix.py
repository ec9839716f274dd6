"""The linear matrix between single promotions I = i -> a and J = j -> b, whose roots start states.

    triplets:  A = d_ij F_ab - d_ab F_ij + (ia|f|jb) - (ij|ab)_x + d_IJ e_I
    singlets:  A + c (ia|jb) where they have a K term, and A + 2 (ia|jb)_x - 2 (ia|f|jb) under ROKS

The orbitals are those of the functional's ground state, F is its Fock matrix, and f the kernel of
energy/spin_kernel.py. The subscript x stands for the functional's mix of exact exchange. The
estimate e is of what linear response misses of the charge that a promotion moves.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.spectrum.space import PromotionSpace, Roots
from psi4_elda.states.levels import SAME_LEVEL

# The estimate is a share of (ii|ii) + (aa|aa) - w (ii|aa), less what exact exchange cancels of it.
# The weight w and the shares were fitted to 217 promotions of seven molecules.
_ATTRACTION_WEIGHT = 2.4
_LOCAL_SHARE = 0.11
_HYBRID_SHARE = 0.04


@dataclass(frozen=True, kw_only=True, eq=False)
class Level:
    """A root of the matrix, with those that symmetry makes its equals."""

    matrix: StartingMatrix
    multiplicity: int
    number: int  # of its first root, counted from the lowest of this spin
    energy: float  # of the excitation
    term: str
    vectors: Array  # (components, promotions); the first component is the one to be solved

    @property
    def amplitudes(self) -> Array:
        """The first component, as (full orbitals, empty orbitals)."""
        return self.matrix.space.to_amplitudes(self.vectors[0])

    def weight_of(self, amplitudes: Array) -> float:
        """Return the share of some amplitudes that lies within this level."""
        return float(np.square(self.vectors @ self.matrix.space.to_vector(amplitudes)).sum())


class StartingMatrix:
    """Both spins' matrices over the promotions of `space`, for about two Fock builds."""

    def __init__(self, space: PromotionSpace) -> None:
        self.space = space
        session = space.session
        theory = session.theory
        short_range_share, long_range_share = theory.exchange
        integrals = session.engine.promotion_integrals(
            session.origin.coefficients, space.holes, space.particles, theory.omega
        )
        coulomb = integrals[0]
        exact = coulomb.times(short_range_share)
        if theory.omega:
            exact = exact.plus(integrals[1].times(long_range_share))
        kernel = _kernel_matrix(space)

        uncancelled = coulomb.plus(exact.times(-1))
        attraction = np.diag(uncancelled.direct)
        self_energy = uncancelled.self_repulsion - _ATTRACTION_WEIGHT * attraction
        share = _HYBRID_SHARE if any(theory.exchange) else _LOCAL_SHARE
        estimate = share * self_energy - session.solvent_gains(space.promotions(3))
        self._triplet = _fock_matrix(space) + kernel - exact.direct + np.diag(estimate)
        # What lifts the singlets above the triplets.
        if theory.has_k_terms:
            self.splitting = theory.k_coefficient * coulomb.exchange
        else:
            self.splitting = 2 * (exact.exchange - kernel)

    @cached_property
    def _singlet_roots(self) -> Roots:
        return self.space.roots(self._triplet + self.splitting)

    @cached_property
    def _triplet_roots(self) -> Roots:
        return self.space.roots(self._triplet)

    def roots(self, multiplicity: int) -> Roots:
        return self._singlet_roots if multiplicity == 1 else self._triplet_roots

    def levels(self, multiplicity: int) -> Iterator[Level]:
        """Yield the levels of one spin, lowest first."""
        roots = self.roots(multiplicity)
        is_taken = np.zeros(len(roots.energies), dtype=bool)
        for number, energy in enumerate(roots.energies.tolist()):
            if is_taken[number]:
                continue
            members = np.flatnonzero(np.abs(roots.energies - energy) < SAME_LEVEL)
            if len(members) > 1:
                is_partner = self.space.are_partners(roots.vectors[number], roots.vectors[members])
                members = members[is_partner]
            is_taken[members] = True
            yield Level(
                matrix=self,
                multiplicity=multiplicity,
                number=number,
                energy=energy,
                term=roots.terms[number],
                vectors=self.space.standard_components(roots.vectors[members]),
            )

    def nearest_level(self, multiplicity: int, amplitudes: Array) -> Level:
        """Return the level that holds the most of these amplitudes."""
        unseen = float(np.square(self.space.to_vector(amplitudes)).sum())
        weights: dict[Level, float] = {}
        for level in self.levels(multiplicity):
            weights[level] = level.weight_of(amplitudes)
            unseen -= weights[level]
            if max(weights.values()) >= unseen:
                break
        return max(weights, key=lambda level: weights[level])


def _kernel_matrix(space: PromotionSpace) -> Array:
    """Return (ia|f|jb) between each two promotions. The coarse grid serves for a start."""
    session = space.session
    vectors, irreps = session.origin.coefficients, session.origin.irreps
    grid = session.engine.coarse_grid
    both_irreps = irreps[np.concatenate([space.holes, space.particles])]
    kernel = session.reference.kernel.on(grid)
    return grid.pair_matrix(
        vectors[:, space.holes], vectors[:, space.particles], both_irreps, kernel
    )


def _fock_matrix(space: PromotionSpace) -> Array:
    """Return δ_ij F_ab - δ_ab F_ij."""
    fock = space.session.ground_fock
    holes, particles = space.holes[:, None], space.particles[:, None]
    by_particles = (holes == holes.T) * fock[particles, particles.T]
    by_holes = (particles == particles.T) * fock[holes, holes.T]
    return by_particles - by_holes
