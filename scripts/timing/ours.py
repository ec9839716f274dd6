"""psi4_elda's jobs."""

from __future__ import annotations

import sys
import time
from typing import Any

import numpy as np

from timing.settings import MEMORY_GB, PROMOTIONS, psi4_molecule, timed


def states(
    name: str,
    basis: str,
    symmetry: bool,
    threads: int = 1,
    count: int = 5,
    xc: str = "cofe",
    gigabytes: float = MEMORY_GB,
) -> dict[str, Any]:
    """The ground state from nothing, then further singlets with their properties."""
    from dataclasses import replace

    from psi4_elda.api import execute
    from psi4_elda.workflow.collect import collect
    from psi4_elda.workflow.request import Request

    molecule = psi4_molecule(name, basis, symmetry, threads, gigabytes)
    labels = [f"singlet homo-{below} -> lumo+{above}" for below, above in PROMOTIONS[:count]]
    start = time.perf_counter()
    with execute(molecule, Request(xc=xc)) as (result, calculation):
        ground = time.perf_counter() - start
        calculation = replace(calculation, request=Request.from_keywords({"states": labels}))
        calculation.solve()
        result = collect(calculation)
        per_state = (time.perf_counter() - start - ground) / count
    result.check()
    return {
        "ground": ground,
        "per_state": per_state,
        "builds": float(np.mean([state.fock_builds for state in result.states])),
        "functions": result.basis_functions,
        "energies": [state.energy for state in (result.ground, *result.states)],
    }


def spectrum(
    name: str, basis: str, symmetry: bool, release: str = "", **keywords: Any
) -> dict[str, Any]:
    """From nothing. `release` is a folder that holds another version of the package."""
    if release:
        # An editable install would be found first.
        sys.meta_path[:] = [own for own in sys.meta_path if "psi4_elda" not in own.__module__]
        sys.path.insert(0, release)
    import psi4_elda

    assert psi4_elda.__file__.startswith(release)
    molecule = psi4_molecule(name, basis, symmetry)
    seconds, result = timed(lambda: psi4_elda.run(molecule, **keywords))
    result.check()
    return {
        "seconds": seconds,
        "builds": float(np.mean([s.fock_builds for s in result.states if s.kind == "single"])),
        "energies": [state.energy for state in result.states],
    }


def derivative(
    name: str, basis: str, state: str, route: str, gigabytes: float = MEMORY_GB
) -> dict[str, Any]:
    """From nothing, in C1. The route is "energy", "analytic" or "differences"."""
    import psi4

    from psi4_elda.nuclear import surface

    if route == "differences":
        surface.obstacle = lambda *_: "the benchmark asks for them"
    molecule = psi4_molecule(name, basis, False, gigabytes=gigabytes)
    driver = psi4.energy if route == "energy" else psi4.gradient
    seconds, value = timed(lambda: driver("elda", molecule=molecule, state=state))
    return {"seconds": seconds, "value": np.array(value).tolist()}


def grid_pass(name: str, basis: str) -> dict[str, Any]:
    """GFLOP/s of the whole pass in C1, and of large matrix products in the same BLAS."""
    from scipy.linalg.blas import dgemm

    from psi4_elda.api import execute
    from psi4_elda.workflow.request import Request

    with execute(psi4_molecule(name, basis, False), Request()) as (_, calculation):
        grid, count = (
            calculation.session.engine.grid,
            calculation.session.orbitals.occupied_count + 1,
        )
        shares = np.ones((2, count))
        shares[1, -2:] = 0
        place = calculation.session.orbitals.coefficients[:, :count], np.zeros(count, dtype=int)
        seconds = min(
            timed(lambda: grid.project_built_in(*place, "cofe", shares))[0] for _ in range(9)
        )
        values = sum(block.values().size for block in grid._blocks)
    square = np.asfortranarray(np.random.default_rng(0).random((1500, 1500)))
    bare = min(timed(lambda: dgemm(1.0, square, square))[0] for _ in range(5))
    return {"pass": 4e-9 * count * values / seconds, "bare": 2e-9 * 1500**3 / bare}
