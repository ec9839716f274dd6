"""The timed jobs of scripts/benchmark. Each runs in a process of its own, and prints JSON."""

from __future__ import annotations

import json
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

GEOMETRIES = Path(__file__).parents[1] / "input_files" / "geometries"
GRID = (75, 302)
GRADIENT, ENERGY = 1e-5, 1e-6
MEMORY_GB = 12
# How far below the homo, and how far above the lumo.
PROMOTIONS = [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1)]


def atoms(name: str) -> str:
    return "\n".join((GEOMETRIES / f"{name}.xyz").read_text().splitlines()[2:])


def timed(job: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    value = job()
    return time.perf_counter() - start, value


def psi4_molecule(name: str, basis: str, symmetry: bool, threads: int) -> Any:
    import psi4

    psi4.core.be_quiet()
    psi4.set_memory(f"{MEMORY_GB} GB")
    psi4.set_num_threads(threads)
    grid = {"dft_radial_points": GRID[0], "dft_spherical_points": GRID[1]}
    psi4.set_options({"basis": basis, "scf_type": "df"} | grid)
    return psi4.geometry(atoms(name) + ("" if symmetry else "\nsymmetry c1"))


def elda(name: str, basis: str, symmetry: bool, threads: int, states: int) -> dict[str, Any]:
    """The ground state from nothing, then further singlets with their properties."""
    from psi4_elda.api import execute
    from psi4_elda.states.configuration import Configuration
    from psi4_elda.workflow.calculation import Found
    from psi4_elda.workflow.collect import Collector
    from psi4_elda.workflow.request import Request

    molecule = psi4_molecule(name, basis, symmetry, threads)
    start = time.perf_counter()
    with execute(molecule, Request()) as (result, calculation):
        ground = time.perf_counter() - start
        lumo = calculation.session.orbitals.occupied_count
        for below, above in PROMOTIONS[:states]:
            own = Configuration(1, (lumo - 1 - below,), (lumo + above,))
            calculation.states.append(Found(own, calculation.session.solve(own), None))
        result = Collector(calculation).result()
        per_state = (time.perf_counter() - start - ground) / states
    result.check()
    return {
        "ground": ground,
        "per_state": per_state,
        "builds": float(np.mean([state.fock_builds for state in result.states])),
        "functions": result.basis_functions,
        "energies": [state.energy for state in (result.ground, *result.states)],
    }


def elda_spectrum(name: str, basis: str) -> dict[str, Any]:
    import psi4_elda

    molecule = psi4_molecule(name, basis, True, 1)
    seconds, result = timed(lambda: psi4_elda.run(molecule, singlets=10, doubles=2))
    result.check()
    builds = [state.fock_builds for state in result.states if state.kind == "single"]
    return {"seconds": seconds, "builds": float(np.mean(builds))}


def psi4_scf(name: str, basis: str, symmetry: bool) -> dict[str, Any]:
    import psi4

    molecule = psi4_molecule(name, basis, symmetry, 1)
    functional = {"name": "s", "x_functionals": {"LDA_X": {}}, "c_functionals": {"LDA_C_PW": {}}}
    seconds, (_, wavefunction) = timed(
        lambda: psi4.energy("scf", dft_functional=functional, molecule=molecule, return_wfn=True)
    )
    return {"seconds": seconds, "builds": wavefunction.iteration_}


def pyscf(name: str, basis: str) -> dict[str, Any]:
    from pyscf import dft, gto, scf, tdscf

    def is_converged(state: dict[str, Any]) -> bool:
        """Our test. PySCF's gradient is half the derivative of the energy."""
        gradient = state["mf"].get_grad(state["mo_coeff"], state["mo_occ"], state["fock"])
        change = state["e_tot"] - state["last_hf_e"]
        return bool(2 * np.abs(gradient).max() < GRADIENT and abs(change) < ENERGY)

    molecule = gto.M(atom=atoms(name), basis=basis, verbose=0, max_memory=1000 * MEMORY_GB)
    ground = dft.RKS(molecule, xc="slater,pw").density_fit(f"{basis}-jkfit")
    ground.grids.atom_grid, ground.grids.prune = GRID, None
    ground.check_convergence, ground.conv_check = is_converged, False
    # Left alone, PySCF would compute the fitted integrals again in every J build.
    times = {"scf": timed(ground.with_df.build)[0] + timed(ground.kernel)[0]}
    seconds, builds, lumo = [], [], molecule.nelectron // 2
    for below, above in PROMOTIONS:
        excited = ground.to_uks()  # shares the grid and the fitted integrals
        excited.check_convergence, excited.conv_check = is_converged, False
        orbitals, occupations = excited.mo_coeff, np.array(excited.mo_occ)
        occupations[0, [lumo - 1 - below, lumo + above]] = 0, 1
        scf.addons.mom_occ(excited, orbitals, occupations)
        density = excited.make_rdm1(orbitals, occupations)
        own = timed(lambda: excited.kernel(density))[0]  # noqa: B023
        if excited.converged:
            seconds.append(own)
            builds.append(excited.cycles + 1)
    times["tdlda"] = timed(lambda: tdscf.TDDFT(ground).kernel(nstates=10))[0]
    return times | {"mom": np.mean(seconds), "builds": np.mean(builds), "converged": len(seconds)}


def kernels() -> dict[str, Any]:
    """Nanoseconds a point for the energy and potential, the best of five passes."""
    from pyscf.dft import libxc

    from psi4_elda import xc

    rho = 10 ** np.random.default_rng(0).uniform(-8, 2, (200_000, 2))
    by_spin = np.ascontiguousarray(rho.T)
    jobs = {
        "cofe": lambda: xc.get("cofe").compute({"rho": rho}),
        "libxc": lambda: libxc.eval_xc("slater,pw", by_spin, spin=1),
    }
    return {key: min(timed(job)[0] for _ in range(5)) / len(rho) * 1e9 for key, job in jobs.items()}


def bare_products() -> dict[str, Any]:
    """The gain of two threads on a C1 grid pass's matrix products alone: the machine's limit."""
    rng = np.random.default_rng(0)
    orbitals, blocks = rng.random((29, 98)), rng.random((120, 98, 2048))

    def products(own: np.ndarray) -> None:
        for values in own:
            values @ (orbitals @ values).T

    with ThreadPoolExecutor(2) as pool:
        jobs = (lambda: products(blocks), lambda: list(pool.map(products, np.split(blocks, 2))))
        one, two = np.median([[timed(job)[0] for job in jobs] for _ in range(25)], axis=0)
    return {"one": one, "two": two}


if __name__ == "__main__":
    found = globals()[sys.argv[1]](**json.loads(sys.argv[2]))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps(found | {"megabytes": megabytes / (1024 if sys.platform == "darwin" else 1)}))
