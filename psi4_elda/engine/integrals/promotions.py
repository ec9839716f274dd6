"""The two-electron integrals between single promotions I = i -> a and J = j -> b."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from psi4_elda.arrays import Array, Indices
from psi4_elda.engine.integrals.fitted import Fitted

_HOLES_AT_ONCE = 8  # bounds the memory of (ij|ab)


class PromotionIntegrals(NamedTuple):
    exchange: Array  # (ia|jb)
    direct: Array  # (ij|ab)
    self_repulsion: Array  # (ii|ii) + (aa|aa), for each promotion

    def times(self, factor: float) -> PromotionIntegrals:
        return PromotionIntegrals._make(factor * part for part in self)

    def plus(self, other: PromotionIntegrals) -> PromotionIntegrals:
        return PromotionIntegrals._make(map(np.add, self, other))


def _packed(first: Indices, second: Indices) -> Indices:
    """Return the row of each pair of orbitals, where there is one row for each p >= q."""
    larger = np.maximum(first, second)
    return larger * (larger + 1) // 2 + np.minimum(first, second)


def promotion_integrals(
    fitted: Fitted, orbitals: Array, holes: Indices, particles: Indices, long_range: bool
) -> PromotionIntegrals:
    """Compute the integrals between the promotions from `holes[I]` to `particles[I]`.

    Those are numbers of the columns of `orbitals`, which holds AO coefficients.
    """
    used, places = np.unique(np.concatenate([holes, particles]), return_inverse=True)
    holes, particles = np.split(places, 2)
    # Each product of two orbitals in orthonormal fitting functions, so an integral is a sum over Q.
    products = fitted.pair_coefficients(orbitals[:, used], long_range, is_packed=True)
    transitions = products[_packed(holes, particles)]
    every = np.arange(len(used))
    by_orbital = np.square(products[_packed(every, every)]).sum(axis=1)

    direct = np.empty((len(holes), len(holes)))
    for group in np.unique(holes // _HOLES_AT_ONCE):
        rows = np.flatnonzero(holes // _HOLES_AT_ONCE == group)
        hole_rows = _packed(holes[rows, None], holes)
        of_holes, hole_places = np.unique(hole_rows, return_inverse=True)
        with_all = products[of_holes] @ products.T
        particle_rows = _packed(particles[rows, None], particles)
        direct[rows] = with_all[hole_places.reshape(hole_rows.shape), particle_rows]
    return PromotionIntegrals(
        exchange=transitions @ transitions.T,
        direct=direct,
        self_repulsion=by_orbital[holes] + by_orbital[particles],
    )
