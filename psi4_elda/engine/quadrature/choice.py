"""Which grids a molecule gets, how they are screened, and whether their values are stored."""

from __future__ import annotations

from typing import NamedTuple

from psi4_elda.engine.quadrature.atomic import Layout
from psi4_elda.engine.quadrature.blocks import Blocks
from psi4_elda.engine.resources.memory import MEBIBYTE
from psi4_elda.engine.resources.store import Store
from psi4_elda.engine.system import System


class GridChoice(NamedTuple):
    layout: Layout
    threshold: float  # a basis function is left out of a block where its norm is below this


# No reported energy is integrated on these two. They are rough, so their thresholds are loose.
# The first serves the steps between exact ones, and the second the approximate Hessian.
COARSE = GridChoice(Layout((30, 86), thinning=((0.15, 14), (0.45, 38))), threshold=1e-5)
CURVATURE = GridChoice(Layout((20, 50)), threshold=1e-4)

# If the user has set no grid, a molecule of so many atoms has Psi4's default one, thinned.
_THINNED_FROM = 13
_THINNING = ((0.1, 26), (0.25, 50), (0.45, 110), (0.7, 194))
# The threshold on a function's norm, over DFT_BASIS_TOLERANCE, which is Psi4's bound on its value.
_NORM_OVER_VALUE = 1e3
_THINNED_NORM_OVER_VALUE = 2e5
# With no symmetry, basis values are computed almost as fast as they are read. So their slopes are
# never stored, and no grid's values that take more than this.
_MOST_STORED_BYTES = 200 * MEBIBYTE


def has_thinned_grid(system: System) -> bool:
    """Tell whether the grid of reported energies has fewer points near the nuclei than Psi4's."""
    return not system.options.is_grid_set and len(system.symbols) >= _THINNED_FROM


def full_grid(system: System) -> GridChoice:
    """Choose the grid of reported energies."""
    tolerance = system.options.basis_tolerance
    if not has_thinned_grid(system):
        return GridChoice(Layout(), threshold=_NORM_OVER_VALUE * tolerance)
    counts = dict(system.options.grid)
    size = counts["DFT_RADIAL_POINTS"], counts["DFT_SPHERICAL_POINTS"]
    return GridChoice(Layout(size, _THINNING), threshold=_THINNED_NORM_OVER_VALUE * tolerance)


def store_if_worthwhile(blocks: Blocks, store: Store, has_symmetry: bool, has_slopes: bool) -> None:
    """Keep a grid's basis values in memory, if that saves time and there is room."""
    size = blocks.value_bytes
    if has_symmetry and has_slopes and store.claim(4 * size):
        blocks.store(derivatives=4)
    elif (has_symmetry or size < _MOST_STORED_BYTES) and store.claim(size):
        blocks.store(derivatives=1)
