"""From a case of a file in tests/data to its values."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path
from typing import Any

from paper.pyscf_elda import Elda, molecule
from pyscf.data.nist import HARTREE2EV

from reference.pyscf_functionals import Functional
from reference.pyscf_solved import Solved

ROOT = Path(__file__).parents[2]
Case = dict[str, Any]


@lru_cache(maxsize=1)  # the cases of one molecule stand together
def _elda(atoms: str, basis: str) -> Elda:
    return Elda(molecule(atoms, basis))


def elda_of(case: Case) -> Elda:
    """eLDA for the case's own atoms, or else for the example geometry that it names."""
    example = ROOT / "input_files" / "geometries" / f"{case['geometry']}.xyz"
    return _elda(case.get("atoms", str(example)), case["basis"])


def functional_values(case: Case) -> Case:
    """The ground energy in hartree, and the excitation energy of each state in eV."""
    functional = Functional(elda_of(case), case["xc"])
    ground = functional.ground.energy
    excitations = {}
    for label in case["ev"]:
        solution = functional.solve(functional.elda.state(label))
        excitations[label] = round((solution.energy - ground) * HARTREE2EV, 3)
    return {"ground": round(ground, 5), "ev": excitations}


def solved_values(case: Case) -> Case:
    """In eV, the held states of the lowest roots of each spin, and the lowest one released."""
    solved = Solved(case["atoms"], case["basis"], case["xc"])
    values = {}
    for spin, multiplicity in (("singlets", 1), ("triplets", 3)):
        # One root more than is wanted, since it may fall below the last.
        roots = range(case["count"] + 1)
        held = [solved.excitation(multiplicity, number, is_held=True) for number in roots]
        lowest = held.index(min(held))
        released, _ = solved.excitation(multiplicity, lowest, is_held=False)
        values[spin] = {
            "held": [round(energy, 3) for energy, _ in sorted(held)[:-1]],
            "pairs": [rank for _, rank in sorted(held)[:-1]],
            "released": round(released, 3),
        }
    return values
