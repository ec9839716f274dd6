"""psi4_elda beside Psi4's SCF, PySCF and LibXC. Run it on an idle machine."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from psi4_elda.results.report import format_table

MOLECULE = {"name": "benzoquinone", "basis": "cc-pvdz"}
REPEATS = 5  # PySCF takes minutes, and runs once
SERIES = [
    ("glyoxal", "cc-pvdz"),
    ("benzoquinone", "cc-pvdz"),
    ("anthracene", "cc-pvdz"),
    ("naphthalene", "cc-pvtz"),
    ("naphthalene", "aug-cc-pvtz"),
]


def blas_kernel() -> dict[str, str]:
    """PySCF's wheel has an OpenBLAS too old to know new processors. Tell it what NumPy's found."""
    nearest = {
        "SkylakeX": ("SkylakeX", "Cooperlake", "SapphireRapids"),
        "Haswell": ("Haswell", "Zen"),
    }
    found = {library.get("architecture") for library in threadpool_info()}
    return next(({"OPENBLAS_CORETYPE": k} for k, v in nearest.items() if found & set(v)), {})


def measure(job: str, **arguments: Any) -> dict[str, Any]:
    print(f"running {job} {arguments}", file=sys.stderr, flush=True)
    threads = str(arguments.get("threads", 1))
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), threads)
    if job == "pyscf":
        limits |= blas_kernel()
    script = Path(__file__).resolve().with_name("benchmark_jobs.py")
    command = [sys.executable, str(script), job, json.dumps(arguments)]
    with tempfile.TemporaryDirectory() as folder:
        output = subprocess.check_output(command, cwd=folder, env=os.environ | limits, text=True)
    return json.loads(output.splitlines()[-1])


def medians(*jobs: Callable[[], dict[str, Any]]) -> list[dict[str, Any]]:
    """The jobs take turns, so that a slow minute on the machine touches them all."""
    rounds = [[job() for job in jobs] for _ in range(REPEATS)]
    return [
        {key: np.median([run[key] for run in runs], axis=0) for key in runs[0]}
        for runs in zip(*rounds, strict=True)
    ]


def targets() -> None:
    d2h, c1, c1_two, psi4, psi4_c1, spectrum, kernels, bare = medians(
        partial(measure, "elda", **MOLECULE, symmetry=True, threads=1, states=5),
        partial(measure, "elda", **MOLECULE, symmetry=False, threads=1, states=5),
        partial(measure, "elda", **MOLECULE, symmetry=False, threads=2, states=5),
        partial(measure, "psi4_scf", **MOLECULE, symmetry=True),
        partial(measure, "psi4_scf", **MOLECULE, symmetry=False),
        partial(measure, "elda_spectrum", **MOLECULE),
        partial(measure, "kernels"),
        partial(measure, "bare_products"),
    )
    pyscf = measure("pyscf", **MOLECULE)
    whole_c1 = [job["ground"] + 5 * job["per_state"] for job in (c1_two, c1)]
    tdlda = pyscf["scf"] + pyscf["tdlda"]
    comparisons = [
        ("One more state in D2h / PySCF MOM [s]", d2h["per_state"], pyscf["mom"], "20"),
        ("One more state in C1 / PySCF MOM [s]", c1["per_state"], pyscf["mom"], "4"),
        ("Ground state in D2h / Psi4 SCF [s]", d2h["ground"], psi4["seconds"], "2"),
        ("Ground state in C1 / Psi4 SCF [s]", c1["ground"], psi4_c1["seconds"], ""),
        ("10 singlets, 2 doubles / PySCF TDLDA [s]", spectrum["seconds"], tdlda, "5"),
        ("A state in C1: two threads / one [s]", c1_two["per_state"], c1["per_state"], "1.6"),
        ("Ground and 5 states in C1: two threads / one [s]", *whole_c1, ""),
        ("Bare matrix products: two threads / one [ms]", 1e3 * bare["two"], 1e3 * bare["one"], ""),
        ("cofe / LibXC's Slater + PW92 [ns a point]", kernels["cofe"], kernels["libxc"], "1"),
        ("Fock builds: 10 lowest singlets / PySCF MOM", spectrum["builds"], pyscf["builds"], ""),
        ("Peak memory in D2h / Psi4 SCF [MB]", d2h["megabytes"], psi4["megabytes"], ""),
        ("Peak memory in C1 / PySCF [MB]", c1["megabytes"], pyscf["megabytes"], ""),
    ]
    rows = [
        [name, f"{a:.2f}", f"{b:.2f}", f"{b / a:.2f}", goal] for name, a, b, goal in comparisons
    ]
    print(
        format_table(
            "Benzoquinone/cc-pVDZ", ("Ours / peer", "Ours", "Peer", "Ratio", "Target"), rows, 1
        )
    )
    spread = np.ptp([job["energies"] for job in (d2h, c1, c1_two)], axis=0).max()
    print(f"\n    Our energies in D2h, in C1 and on two threads agree within {spread:.0e} hartree.")
    print(
        f"    PySCF's MOM converged {pyscf['converged']} of 5 states; the others are not timed.\n"
    )


def scaling() -> None:
    table = []
    for name, basis in SERIES:
        ours = measure("elda", name=name, basis=basis, symmetry=True, threads=1, states=2)
        peer = measure("psi4_scf", name=name, basis=basis, symmetry=True)
        own = [ours[key] for key in ("functions", "builds", "ground", "per_state")]
        table.append([*own, peer["seconds"], ours["megabytes"], peer["megabytes"]])
    digits = (0, 1, 1, 2, 1, 0, 0)
    rows = [
        ["/".join(job), *(f"{value:.{n}f}" for value, n in zip(row, digits, strict=True))]
        for job, row in zip(SERIES, table, strict=True)
    ]
    logarithms = np.log(table)
    powers = np.polyfit(logarithms[:, 0], logarithms[:, 2:], 1)[0]
    rows.append(["fitted power of N", "", "", *(f"{power:.2f}" for power in powers)])
    header = (
        "Molecule",
        "N",
        "Builds",
        "Ground [s]",
        "State [s]",
        "Psi4 [s]",
        "Ours [MB]",
        "Psi4 [MB]",
    )
    print(format_table("Scaling", header, rows, 1))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--only", choices=("targets", "scaling"))
    only = parser.parse_args().only
    for part in (targets, scaling):
        if only in (None, part.__name__):
            part()
