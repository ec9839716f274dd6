"""The running Psi4: whether it can be trusted, its output and its threads."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import psi4
from psi4 import core
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from psi4_elda.errors import InstallationError

VERSION: str = psi4.__version__
# Psi4 1.4 reworked variables, wavefunctions and the driver's finite differences.
IS_1_3 = VERSION.startswith("1.3")


def check_arrays() -> None:
    """Refuse a Psi4 whose arrays NumPy misreads, as NumPy 2 does for Debian's build."""
    matrix = core.Matrix(2, 2)
    matrix.set(0, 1, 1.0)
    if not np.array_equal(matrix.np, [[0.0, 1.0], [0.0, 0.0]]):
        raise InstallationError(
            f"NumPy {np.__version__} silently corrupts the arrays of this Psi4 {VERSION}. "
            "Run `pip install 'numpy<2'`, or use Psi4 from conda-forge."
        )


def print_out(text: str) -> None:
    core.print_out(text + "\n")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def threads_limited(count: int) -> Iterator[None]:
    """Limit every loaded BLAS and OpenMP, whose pools would otherwise fight our threads.

    Under an OpenMP OpenBLAS the two are one setting, and hold for this thread alone. So we always
    limit both, and lift the limits around Psi4's own work.
    """
    with _thread_pools().limit(limits=count):
        yield


@contextmanager
def psi4_threads() -> Iterator[None]:
    """Let Psi4 use all its threads inside the block, in the pools that `set_num_threads` sets.

    An OpenBLAS with threads of its own stays serial, since Psi4's threads would each call it.
    """
    pools = _thread_pools().select(internal_api=["openmp", "mkl"])
    with pools.limit(limits=core.get_num_threads()):
        yield


def thread_pool(count: int) -> ThreadPoolExecutor:
    """Make threads that each call a serial BLAS. For use inside `threads_limited(1)`."""
    return ThreadPoolExecutor(count, initializer=lambda: _thread_pools().limit(limits=1))


@contextmanager
def private_scratch_names() -> Iterator[None]:
    """Give Psi4's scratch files our name inside the block.

    They would have the active molecule's, and its files may be there already, in another size.
    """
    before = core.IO.get_default_namespace()
    core.IO.set_default_namespace("psi4_elda")
    try:
        yield
    finally:
        core.IO.set_default_namespace(before)


def progress_bar(unit: str, **settings: Any) -> tqdm:
    """Make a bar that shows on a terminal after a while, unless the output itself goes there."""
    hidden = True if core.get_output_file() == "stdout" else None  # None: unless on a terminal
    return tqdm(desc="eLDA", unit=unit, delay=3, leave=False, disable=hidden, **settings)


def share_bar() -> tqdm:
    """Make a progress bar that runs from 0 to 1, and shows no counts."""
    return progress_bar("", total=1.0, bar_format="{l_bar}{bar}| {elapsed}{postfix}")


def configure(output: Path, threads: int, memory: int) -> None:
    """Set Psi4 up in a process that we started. The output file is appended to."""
    core.set_output_file(str(output), True)
    core.set_num_threads(threads, quiet=True)
    core.set_memory_bytes(memory, True)
