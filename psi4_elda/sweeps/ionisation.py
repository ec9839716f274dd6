"""First ionisation energies of He to Ar."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qcelemental import periodictable

from psi4_elda.sweeps.folder import SweepFolder
from psi4_elda.sweeps.summary import Summary, against_experiment, difference
from psi4_elda.sweeps.tasks import Task, energy_task
from psi4_elda.units import HARTREE_IN_EV

# The standard tabulated values, in eV.
EXPERIMENT = {
    "He": 24.587, "Li": 5.392, "Be": 9.323, "B": 8.298, "C": 11.260, "N": 14.534,
    "O": 13.618, "F": 17.423, "Ne": 21.565, "Na": 5.139, "Mg": 7.646, "Al": 5.986,
    "Si": 8.152, "P": 10.487, "S": 10.360, "Cl": 12.968, "Ar": 15.760,
}  # fmt: skip
# Hund's rule, by the number of electrons beyond a noble gas.
_MULTIPLICITIES = (1, 2, 1, 2, 3, 4, 3, 2)
_KEYWORDS: dict[str, dict[str, Any]] = {"dwocc": {"compare": ["mom"]}, "wocc": {"xc": "cofe-wocc"}}
_HEADINGS = {
    "atom": "Atom",
    "experiment_ev": "Experiment",
    "dwocc_ev": "dwocc",
    "wocc_ev": "wocc",
    "lsda_ev": "LSDA",
}


def _task(atom: str, charge: int, basis: str, model: str) -> Task:
    electrons = periodictable.to_Z(atom) - charge
    molecule = {
        "symbols": [atom],
        "geometry": [0.0, 0.0, 0.0],
        "molecular_charge": charge,
        "molecular_multiplicity": _MULTIPLICITIES[(electrons - 2) % 8],
    }
    # Exact integrals: an atom is small, and several have no fitting basis.
    return energy_task(molecule, basis, scf_type="pk", **_KEYWORDS[model])


def sweep(folder: SweepFolder, basis: str, atoms: Sequence[str]) -> Summary:
    outcomes = folder.run(
        {
            f"{atom}{'+' * charge}_{model}": _task(atom, charge, basis, model)
            for atom in atoms
            for charge in (0, 1)
            for model in _KEYWORDS
        }
    )

    def ionisation(atom: str, model: str, field: str) -> float | None:
        results = (outcomes[f"{name}_{model}"].result for name in (f"{atom}+", atom))
        cation, neutral = (getattr(r.ground, field) if r else None for r in results)
        return difference(cation, neutral, HARTREE_IN_EV)

    rows = [
        {
            "atom": atom,
            "experiment_ev": EXPERIMENT[atom],
            "dwocc_ev": ionisation(atom, "dwocc", "energy"),
            "wocc_ev": ionisation(atom, "wocc", "energy"),
            "lsda_ev": ionisation(atom, "dwocc", "mom_energy"),
        }
        for atom in atoms
    ]
    return against_experiment(f"Ionisation energies [eV], {basis}", _HEADINGS, rows, digits=3)
