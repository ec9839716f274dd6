"""First ionisation energies of He to Ar."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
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
    """Build the task for an atom's or an ion's ground state.

    `model` is "dwocc", eLDA's default way to find the local occupation factor, or "wocc".
    """
    electrons = periodictable.to_Z(atom) - charge
    beyond_noble_gas = (electrons - 2) % len(_MULTIPLICITIES)
    molecule = {
        "symbols": [atom],
        "geometry": [0.0, 0.0, 0.0],
        "molecular_charge": charge,
        "molecular_multiplicity": _MULTIPLICITIES[beyond_noble_gas],
    }
    # Exact integrals: an atom is small, and several have no fitting basis.
    return energy_task(molecule, basis, scf_type="pk", **_KEYWORDS[model])


def _task_name(atom: str, charge: int, model: str) -> str:
    return f"{atom}+_{model}" if charge else f"{atom}_{model}"


def sweep(folder: SweepFolder, basis: str, atoms: Sequence[str]) -> Summary:
    """Compute each atom and its cation in both models, and compare with experiment."""
    tasks = {
        _task_name(atom, charge, model): _task(atom, charge, basis, model)
        for atom, charge, model in product(atoms, (0, 1), _KEYWORDS)
    }
    outcomes = folder.run(tasks)

    def ionisation(atom: str, model: str, field: str) -> float | None:
        """Return the cation's energy less the atom's in eV, or None if either is missing.

        `field` names the ground state's energy to use: "energy", or "mom_energy" for LSDA's.
        """
        neutral = outcomes[_task_name(atom, 0, model)].result
        cation = outcomes[_task_name(atom, 1, model)].result
        if neutral is None or cation is None:
            return None
        return difference(
            getattr(cation.ground, field), getattr(neutral.ground, field), HARTREE_IN_EV
        )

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
