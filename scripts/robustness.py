"""The lowest states of each small QUESTDB molecule, in its own point group and in C1.

Usage: scripts/robustness QUESTDB [NAME ...]
"""

from __future__ import annotations

import argparse
import re
import sys
from collections import Counter
from pathlib import Path

import psi4

from psi4_elda.api import execute
from psi4_elda.properties.state_function import StateFunction, transition
from psi4_elda.results.result import Result
from psi4_elda.search.candidates import Estimator
from psi4_elda.solving.solution import Solution
from psi4_elda.units import HARTREE_IN_EV
from psi4_elda.workflow.calculation import Calculation
from psi4_elda.workflow.request import Request

KEYWORDS = {"basis": "aug-cc-pvdz", "singlets": 6, "triplets": 6, "doubles": 2}
MAX_HEAVY_ATOMS = 4
AGREEMENT_EV = 0.01

shortfalls = {1: 0.0, 3: 0.0}


def wrong_states(calculation: Calculation) -> list[str]:
    """By many-electron overlaps, which the solver's own test does not use.

    A state is wrong if it is more like the ground state or another listed promotion than like
    its own, or if it is mostly another converged state.
    """
    session, ground = calculation.session, calculation.session.orbitals
    promoted = [session.ground_configuration, *(s.configuration for s in calculation.states)]
    frozen = {c: StateFunction(c, ground.coefficients, ground) for c in promoted}
    relaxed = {
        c: StateFunction(c, session.coefficients({c: 1.0}, state.outcome), ground)
        for state in calculation.states
        if isinstance(state.outcome, Solution)
        for c in [state.configuration]
    }
    wrong = []
    for own, state in relaxed.items():
        overlaps = {c: transition(session.system, f, state)[0] for c, f in frozen.items()}
        others = [transition(session.system, f, state)[0] for c, f in relaxed.items() if c != own]
        if max(overlaps, key=overlaps.get) != own or max(others) ** 2 > 0.5:
            wrong.append(own.label(ground))
    return wrong


def note_shortfalls(calculation: Calculation) -> None:
    """How far states lie below the search's estimates, which its margins must cover."""
    session, estimator = calculation.session, Estimator(calculation.session)
    for state in calculation.states:
        own = state.configuration
        if isinstance(state.outcome, Solution):
            gap = (
                own.occupations(session.orbitals) - session.orbitals.occupations
            ) @ session.orbitals.energies
            estimate = session.ground.solution.energy + gap + estimator.correction(own)
            shortfall = (estimate - state.outcome.energy) * HARTREE_IN_EV
            shortfalls[own.multiplicity] = max(shortfalls[own.multiplicity], shortfall)


def solve(molecule: str) -> tuple[Result, list[str]]:
    with execute(molecule, Request.from_keywords(KEYWORDS)) as (result, calculation):
        note_shortfalls(calculation)
        return result, wrong_states(calculation)


def check(name: str, molecule: str, counts: Counter[str]) -> float:
    runs = {"own group": solve(molecule), "C1": solve(molecule + "\nsymmetry c1")}
    for group, (result, wrong) in runs.items():
        counts[f"states, {group}"] += len(result.states)
        counts[f"converged, {group}"] += sum(state.converged for state in result.states)
        counts["wrong but called converged"] += len(wrong)
        counts["Fock builds of listed states"] += sum(state.fock_builds for state in result.states)
        for label in wrong:
            print(f"  {name}, {group}: WRONG STATE {label}")
        for state in result.states:
            if not state.converged:
                print(f"  {name}, {group}: reported as failed: {state.label}")
    symmetric, plain = ({s.label: s.energy for s in result.states} for result, _ in runs.values())
    worst = 0.0
    for label in symmetric | plain:
        first, second = symmetric.get(label), plain.get(label)
        if first is None and second is None:
            continue
        difference = abs(first - second) * HARTREE_IN_EV if first and second else float("inf")
        counts["compared"] += 1
        counts[f"agree within {AGREEMENT_EV} eV"] += difference <= AGREEMENT_EV
        worst = max(worst, difference)
        if difference > AGREEMENT_EV:
            print(f"  {name}: {label} differs in C1: {first} and {second}")
    return worst


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("questdb", type=Path, help="a checkout of QUESTDB")
    parser.add_argument("names", nargs="*", help="only these geometry files, without .xyz")
    arguments = parser.parse_args()
    psi4.core.be_quiet()
    psi4.set_memory("4 GB")
    counts: Counter[str] = Counter()
    for path in sorted((arguments.questdb / "geometries" / "xyz").glob("*.xyz")):
        _, comment, *atoms = path.read_text().strip().splitlines()
        is_small = sum(atom.split()[0] != "H" for atom in atoms) <= MAX_HEAVY_ATOMS
        if is_small and path.stem in (arguments.names or [path.stem]):
            charge = re.search(r"Charge: *([+-]?\d)", comment)
            header = f"{int(charge[1])} 1\n" if charge else ""
            worst = check(path.stem, header + "\n".join(atoms), counts)
            counts["molecules"] += 1
            print(f"{path.stem}: the two runs agree within {worst:.1e} eV", flush=True)
    if not counts:
        parser.error(f"found no such geometries in {arguments.questdb}/geometries/xyz")
    print("\n".join(f"{name}: {count}" for name, count in counts.items()))
    print(f"most below the estimate: singlets {shortfalls[1]:.2f}, triplets {shortfalls[3]:.2f} eV")
    converged = counts["converged, own group"] + counts["converged, C1"]
    enough = converged >= 0.99 * (counts["states, own group"] + counts["states, C1"])
    agree = counts["compared"] == counts[f"agree within {AGREEMENT_EV} eV"]
    return 0 if enough and agree and not counts["wrong but called converged"] else 1


if __name__ == "__main__":
    sys.exit(main())
