"""Which orbitals a pass over a grid takes one by one, and which as one density matrix."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from psi4_elda.arrays import Array, Indices
from psi4_elda.engine.quadrature.blocks import Blocks
from psi4_elda.engine.quadrature.local_model import LocalModel
from psi4_elda.engine.resources import native

# By a density's components: what a density matrix costs for each function of a block, in orbitals.
_MATRIX_COSTS = {1: 1.1, 4: 0.4, 5: 1.1}


def irrep_runs(irreps: Indices) -> list[tuple[int, int, int]]:
    """List the irrep, start and end of each run of equal irreps. Sorted orbitals give few."""
    edges = np.flatnonzero(np.diff(irreps, prepend=-1, append=-1))
    return [(int(irreps[start]), start, end) for start, end in pairwise(edges)]


class Split(NamedTuple):
    """The orbitals that are taken one by one, and the bulk."""

    separate: Indices
    bulk: Indices
    bulk_shares: Array | None  # how much of the bulk each density holds

    @classmethod
    def of(cls, model: LocalModel, irreps: Indices, blocks: Blocks) -> Split:
        """Set the orbitals that the model holds alike apart, if their density matrix is quicker."""
        used = model.used_orbitals(irreps)
        least_bulk = _MATRIX_COSTS[model.components] * blocks.mean_functions
        if len(used) > least_bulk:
            # The closed shell's, where that has most of the orbitals.
            shares = np.median(model.weights[:, used], axis=1)
            is_bulk = (model.weights[:, used] == shares[:, None]).all(axis=0)
            if is_bulk.sum() > least_bulk:
                return cls(separate=used[~is_bulk], bulk=used[is_bulk], bulk_shares=shares)
        return cls(separate=used, bulk=used[:0], bulk_shares=None)

    def struct(self, coefficients: Array, irreps: Indices) -> native.Struct:
        """Return C's `orbital_set`, from all orbitals' `coefficients` in the grid's functions."""
        runs = irrep_runs(irreps[self.separate])
        bulk = coefficients[:, self.bulk]
        return native.Struct(
            "orbital_set",
            coefficients=native.doubles(coefficients[:, self.separate]),
            runs=native.integers(runs).reshape(-1, 3),
            run_count=len(runs),
            bulk=native.doubles(bulk @ bulk.T) if bulk.size else None,
            bulk_shares=self.bulk_shares,
        )
