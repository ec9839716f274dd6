"""Checks that searches are right, smooth, repeatable and cheap, on molecules of QUESTDB."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import psi4
from robust import parts
from robust.bench import Bench
from tqdm import tqdm

from psi4_elda.sweeps.timers import leave_no_timer_file

SYMMETRIC = """acetaldehyde acetylene ammonia BF BH carbon_monoxide CF2 cyclopropene diazirine
diazomethane dinitrogen ethylene formaldehyde formamide glyoxal HCN hydrogen_chloride
hydrogen_peroxide hydrogen_sulfide ketene methanimine nitrosomethane nitroxyl streptocyanine-c1
thioformaldehyde water"""
DISTORTED = """acetaldehyde acetylene acrolein ammonia benzene butadiene carbon_dioxide cyanogen
cyclopropene diazomethane ethylene formaldehyde formamide furan glyoxal HCN HCP hydrogen_sulfide
ketene methanimine nitrosomethane nitroxyl propynal thioformaldehyde water"""
# A hybrid takes minutes for any larger one.
SMALL = """acetylene ammonia carbon_dioxide diazomethane ethylene formaldehyde HCN HCP
hydrogen_sulfide ketene methanimine nitroxyl thioformaldehyde water"""


class Run(NamedTuple):
    check: Callable[[Bench, str], None]
    xc: str
    basis: str
    molecules: str


RUNS = [
    Run(parts.symmetric, "cofe", "aug-cc-pvdz", SYMMETRIC),
    Run(parts.nudged, "cofe", "cc-pvdz", DISTORTED),
    Run(parts.nudged, "pbe0", "6-31g", SMALL),
    Run(parts.distorted, "cofe", "cc-pvdz", DISTORTED),
    Run(parts.distorted, "pbe0", "6-31g", SMALL),
    Run(parts.builds, "cofe", "cc-pvdz", "propynal"),
    Run(parts.builds, "cam-b3lyp", "def2-svp", "heptazine"),
    Run(parts.dye, "cam-b3lyp", "def2-svp", "azulene nitroaniline"),
]


def main() -> int:
    names = list(dict.fromkeys(run.check.__name__ for run in RUNS))
    parser = argparse.ArgumentParser(prog="scripts/robustness", description=__doc__)
    parser.add_argument("questdb", type=Path, help="a checkout of QUESTDB")
    parser.add_argument("names", nargs="*", help="these closed-shell molecules instead")
    parser.add_argument("--only", nargs="+", choices=names, default=names, help="these parts")
    parser.add_argument("--xc", help="this functional instead")
    arguments = parser.parse_args()
    leave_no_timer_file()
    psi4.core.be_quiet()
    psi4.set_memory("6 GB")

    runs = [run for run in RUNS if run.check.__name__ in arguments.only]
    if arguments.xc:
        # Each part once: as it is listed for that functional, or else as it is first listed.
        runs.sort(key=lambda run: run.xc != arguments.xc)
        first_of_part = {run.check: run for run in reversed(runs)}
        runs = [run._replace(xc=arguments.xc) for run in first_of_part.values()]
    passed = True
    for run in runs:
        print(f"\n==> {run.check.__name__}, {run.xc}/{run.basis}", flush=True)
        bench = Bench(arguments.questdb, run.xc, run.basis)
        for name in tqdm(arguments.names or run.molecules.split(), leave=False, disable=None):
            run.check(bench, name)
        passed &= bench.report()
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
