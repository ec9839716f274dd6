"""The matrices between single promotions I = i -> a and J = j -> b, on the ground state's orbitals.

    triplet:    A = d_ij F_ab - d_ab F_ij + X - (ij|ab)_x,    X = (1 - a_x) (ia|f_aa - f_ab|jb)
    splitting:  G = (ia|jb) where singlets have a K term, and (ia|jb)_x - X under ROKS

F is the functional's Fock matrix, and f the kernel of Slater + PW92. The subscript x stands for the
functional's mix of exact exchange, and a_x for its share at short range. Turning degenerate
orbitals into each other turns these matrices with them, and changes no eigenvalue.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from psi4_elda import xc
from psi4_elda.arrays import Array
from psi4_elda.spectrum.space import PromotionSpace

_LEAST_DENSITY = 1e-10  # of one spin, per cubic bohr: the kernel diverges where there is none
# Of (ii|aa) beside (ii|ii) + (aa|aa). The bare Coulomb energy has 2, and this value was fitted.
_ATTRACTION_WEIGHT = 2.4


@dataclass(frozen=True)
class Elements:
    """What the ground state says of a space's promotions, in hartree."""

    triplet: Array  # A, (promotions, promotions)
    splitting: Array  # G, likewise
    # For each promotion, a measure of the Coulomb energy of the charge that it moves, less exact
    # exchange's share. Linear response misses a part of it.
    self_energy: Array
    repulsions: Array  # (pp|qq) + 2 (pq|pq) between orbitals, less exact exchange's share


def _spin_kernel(density: Array) -> Array:
    """Return the same-spin less the opposite-spin xc kernel at each point, capped at zero.

    `density` is that of either spin.
    """
    both_spins = {"rho": np.column_stack([density, density])}
    same_spin, opposite_spin, _ = xc.get("pw92").compute(both_spins, do_fxc=True)["v2rho2"].T
    return np.minimum(same_spin - opposite_spin, 0) * (density > _LEAST_DENSITY)


def _kernel_matrix(space: PromotionSpace) -> Array:
    """Return X, the xc kernel's part of the triplet matrix, between each two promotions.

    The coarse grid serves, since the diagonal is corrected in any case.
    """
    session = space.session
    vectors, irreps = session.origin.coefficients, session.origin.irreps
    grid = session.engine.coarse_grid
    (one_spin,) = grid.densities(session.origin.occupations[None] / 2, vectors, irreps)
    kernel = _spin_kernel(one_spin)
    both_irreps = irreps[np.concatenate([space.holes, space.particles])]
    matrix = grid.pair_matrix(
        vectors[:, space.holes], vectors[:, space.particles], both_irreps, kernel
    )
    short_range_share, _ = session.theory.exchange
    return (1 - short_range_share) * matrix


def _fock_matrix(space: PromotionSpace) -> Array:
    """Return the Fock matrix's part of the triplet matrix: δ_ij F_ab - δ_ab F_ij."""
    fock = space.session.ground_fock
    holes, particles = space.holes[:, None], space.particles[:, None]
    by_particles = (holes == holes.T) * fock[particles, particles.T]
    by_holes = (particles == particles.T) * fock[holes, holes.T]
    return by_particles - by_holes


def elements(space: PromotionSpace) -> Elements:
    """Compute A and G between the space's promotions, for about the cost of two Fock builds."""
    session = space.session
    short_range_share, long_range_share = session.theory.exchange
    integrals = session.engine.promotion_integrals(
        session.origin.coefficients, space.holes, space.particles, session.theory.omega
    )
    coulomb = integrals[0]
    exact = coulomb.times(short_range_share)
    if session.theory.omega:
        exact = exact.plus(integrals[1].times(long_range_share))
    kernel = _kernel_matrix(space)
    repulsions = coulomb.repulsions - exact.repulsions
    by_orbital = np.diag(repulsions) / 3  # the diagonal is 3 (pp|pp)
    self_repulsion = by_orbital[space.holes] + by_orbital[space.particles]
    attraction = np.diag(coulomb.direct - exact.direct)
    return Elements(
        triplet=_fock_matrix(space) + kernel - exact.direct,
        splitting=coulomb.exchange if session.theory.has_k_terms else exact.exchange - kernel,
        self_energy=self_repulsion - _ATTRACTION_WEIGHT * attraction,
        repulsions=repulsions,
    )
