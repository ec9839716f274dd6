"""psi4_elda's jobs."""

from __future__ import annotations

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


def spectrum(name: str, basis: str, symmetry: bool, **keywords: Any) -> dict[str, Any]:
    """A search for states, from nothing."""
    import psi4_elda

    molecule = psi4_molecule(name, basis, symmetry)
    seconds, result = timed(lambda: psi4_elda.run(molecule, **keywords))
    result.check()
    builds = [state.fock_builds for state in result.states if state.kind == "single"]
    return {"seconds": seconds, "builds": float(np.mean(builds))}


def derivative(
    name: str, basis: str, state: str, route: str, gigabytes: float = MEMORY_GB
) -> dict[str, Any]:
    """From nothing, in C1. The route is "energy", "analytic" or "differences"."""
    import psi4

    from psi4_elda.nuclear import analytic

    if route == "differences":
        analytic.obstacle = lambda *_: "the benchmark asks for them"
    molecule = psi4_molecule(name, basis, False, gigabytes=gigabytes)
    driver = psi4.energy if route == "energy" else psi4.gradient
    seconds, value = timed(lambda: driver("elda", molecule=molecule, state=state))
    return {"seconds": seconds, "value": np.array(value).tolist()}
