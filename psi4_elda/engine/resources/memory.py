"""How Psi4's memory setting is shared between work space, integrals and basis values."""

from __future__ import annotations

import math
from dataclasses import dataclass

from psi4_elda.engine.resources.signatures import SLAB
from psi4_elda.errors import ResourceError

MEBIBYTE = 2**20
DOUBLE_BYTES = 8
# The most grid points that are worked on together, and the fewest.
BLOCK_POINTS = 1024
_LEAST_BLOCK_POINTS = 256
_BLOCK_VALUES = 2**15  # points times functions: a block's basis values should stay in the cache
_SURFACE_MATRICES = 3  # of a solvent: the factors of S, and of L at each permittivity
_COUPLING_MATRICES = 20  # between promotions, alive at the peak
# Square matrices alive at the peak: Fock operators, rotations, history and their temporaries.
_MATRICES = 80
# Copies of one block's basis values that a thread holds while it works.
_BLOCK_COPIES = 32
# Numbers per grid point while the grid is put together.
_PER_POINT = 26
# Room beyond the integrals' own size, for the tables that index them.
_INTEGRAL_MARGIN = 1.05


@dataclass(frozen=True)
class MemoryPlan:
    """How the integrals are held, and the bytes that they and the grids may use."""

    algorithm: str
    integrals: int  # for Psi4's JK object
    spare: int  # for speed-ups, such as stored basis values
    needed: int  # by the work space and the integrals


def _refusal(least: int, total: int, functions: int, hint: str = "") -> ResourceError:
    """Make the error for a job that needs `least` bytes and has `total`. `hint` ends its advice."""
    return ResourceError(
        f"This job ({functions} basis functions) needs at least "
        f"{math.ceil(least / MEBIBYTE)} MiB, but Psi4's memory is {total // MEBIBYTE} MiB. "
        f"Raise it with `memory` or psi4.set_memory{hint}."
    )


def block_points(functions: int) -> int:
    """Return the number of points in a block of a grid, for a basis of this size."""
    fitting = _BLOCK_VALUES // functions // _LEAST_BLOCK_POINTS * _LEAST_BLOCK_POINTS
    return min(max(fitting, _LEAST_BLOCK_POINTS), BLOCK_POINTS)


def state_bytes(functions: int) -> int:
    """Return the size of one state's work space."""
    return DOUBLE_BYTES * _MATRICES * functions**2


def check_matrices_fit(total: int, functions: int) -> None:
    """Refuse early a molecule so large that even its set-up would take minutes."""
    if (least := state_bytes(functions)) > total:
        raise _refusal(least, total, functions)


def _solvent_bytes(surface_points: int, auxiliary_functions: int) -> int:
    """Return the size of a solvent's equations, and of its surface's integrals and their slopes."""
    per_point = _SURFACE_MATRICES * surface_points + 2 * auxiliary_functions
    return DOUBLE_BYTES * surface_points * per_point


def plan_memory(
    total: int,
    scf_type: str,
    *,
    functions: int,
    auxiliary_functions: int,
    in_core_integrals: int,
    points: int,
    threads: int,
    surface_points: int = 0,
) -> MemoryPlan:
    """Share out `total` bytes: work space first, then the integrals, then the basis values.

    `in_core_integrals` is the bytes that the integrals take if kept in memory, and `points` is the
    size of the grid. `surface_points` are those of a solvent's cavity. A job that cannot fit even
    with its integrals on disk is refused.
    """
    block_numbers = _BLOCK_COPIES * threads * block_points(functions) * functions
    work = state_bytes(functions) + DOUBLE_BYTES * (block_numbers + _PER_POINT * points)
    solvent = _solvent_bytes(surface_points, auxiliary_functions)
    work += solvent
    streamed = _streaming_bytes(functions, auxiliary_functions, threads)
    in_core = int(_INTEGRAL_MARGIN * in_core_integrals) + streamed
    cannot_stream = scf_type in ("MEM_DF", "CD")
    least = work + (in_core if cannot_stream else streamed)
    if least > total:
        hint = ", or set scf_type df to stream the integrals" if least > work + streamed else ""
        if solvent:
            hint += (
                f". The solvent's surface of {surface_points} points takes "
                f"{math.ceil(solvent / MEBIBYTE)} MiB of that"
            )
        raise _refusal(least, total, functions, hint)
    spare = total - work
    algorithm = scf_type
    if scf_type == "DF":
        algorithm = "MEM_DF" if in_core <= spare else "DISK_DF"
    if algorithm in ("MEM_DF", "CD") or (algorithm == "PK" and in_core <= spare):
        # The integrals are built before any basis value is stored, so they may use it all.
        return MemoryPlan(algorithm, integrals=spare, spare=spare - in_core, needed=work + in_core)
    # PK on disk gains from larger buffers, so it gets a quarter.
    integrals = streamed if algorithm in ("DIRECT", "DISK_DF") else max(streamed, spare // 4)
    return MemoryPlan(
        algorithm, integrals=integrals, spare=spare - integrals, needed=work + integrals
    )


def _streaming_bytes(functions: int, auxiliary_functions: int, threads: int) -> int:
    """Estimate the memory that the integrals need even if none of them is kept."""
    metric = 4 * auxiliary_functions**2  # with its inverse root and their temporaries
    integral_columns = 8 * threads * auxiliary_functions * functions
    square_matrices = 16
    if auxiliary_functions:
        square_matrices += SLAB * threads  # each thread reads a slab, and transforms it
    return DOUBLE_BYTES * (metric + integral_columns + square_matrices * functions**2)


def check_promotions_fit(total: int, functions: int, promotions: int) -> None:
    """Refuse a starting matrix whose work space would not fit in `total` bytes."""
    least = DOUBLE_BYTES * _COUPLING_MATRICES * promotions**2
    if least > total:
        hint = f", or ask for fewer or lower states: these need {promotions} promotions coupled"
        raise _refusal(least, total, functions, hint)
