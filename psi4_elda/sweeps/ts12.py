"""The TS12 set of adiabatic singlet-triplet gaps (Lee and Head-Gordon, 2019)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from qcelemental import constants

from psi4_elda.sweeps.folder import SweepFolder
from psi4_elda.sweeps.summary import Row, Summary, against_experiment, difference
from psi4_elda.sweeps.tasks import Task, TaskReport, energy_task
from psi4_elda.units import HARTREE_IN_KCAL_PER_MOL


@dataclass(frozen=True)
class System:
    symbols: tuple[str, ...]
    experiment: float  # kcal/mol
    triplet_bond: float = 0.0  # angstrom
    singlet_bond: float = 0.0
    charge: int = 0

    def molecule(self, bond: float, multiplicity: int) -> dict[str, Any]:
        heights = (0.0, round(bond / constants.bohr2angstroms, 8))[: len(self.symbols)]
        return {
            "symbols": list(self.symbols),
            "geometry": [value for z in heights for value in (0.0, 0.0, z)],
            "molecular_charge": self.charge,
            "molecular_multiplicity": multiplicity,
        }


SYSTEMS = {
    "C": System(("C",), 29.14),
    "O": System(("O",), 45.37),
    "Si": System(("Si",), 18.01),
    "S": System(("S",), 26.41),
    "NH": System(("N", "H"), 35.93, 1.034, 1.0362),
    "NF": System(("N", "F"), 34.32, 1.31698, 1.3079),
    "NO-": System(("N", "O"), 17.30, 1.258, 1.262, charge=-1),
    "O2": System(("O", "O"), 22.64, 1.20752, 1.2156),
    "PH": System(("P", "H"), 21.90, 1.4223, 1.4302),
    "PF": System(("P", "F"), 20.27, 1.5897, 1.5849),
    "SO": System(("S", "O"), 18.16, 1.481087, 1.49197),
    "S2": System(("S", "S"), 13.44, 1.8892, 1.8983),
}
# An atom's two lowest TDLDA roots only turn its open p shell, and lie at zero. There are as many
# roots as states, so these two states bring the third.
_FOR_MORE_ROOTS = ("ground", "triplet homo -> lumo")
_HEADINGS = {
    "system": "System",
    "experiment_kcal_mol": "Experiment",
    "elda_kcal_mol": "eLDA",
    "unrestricted_kcal_mol": "Unrestricted LSDA",
    "restricted_kcal_mol": "Restricted LSDA",
    "tdlda_kcal_mol": "TDLDA",
}


def _tasks(name: str, basis: str) -> dict[str, Task]:
    system = SYSTEMS[name]
    triplet, relaxed = (system.molecule(b, 3) for b in (system.triplet_bond, system.singlet_bond))
    closed_shell = system.molecule(system.singlet_bond, 1)
    states = ["singlet", *(_FOR_MORE_ROOTS if len(system.symbols) == 1 else ())]
    tasks = {
        f"{name}_triplet": energy_task(triplet, basis, states=states, compare=["mom", "tdlda"]),
        f"{name}_restricted": energy_task(closed_shell, basis, xc="pw92"),
    }
    if relaxed != triplet:
        tasks[f"{name}_singlet"] = energy_task(relaxed, basis, states=["singlet"], compare=["mom"])
    return tasks


def _row(name: str, outcomes: Mapping[str, TaskReport]) -> Row:
    triplet, restricted = (outcomes[f"{name}_{key}"].result for key in ("triplet", "restricted"))
    singlet = outcomes.get(f"{name}_singlet", outcomes[f"{name}_triplet"]).result
    row: dict[str, Any] = dict.fromkeys(_HEADINGS)
    row |= {"system": name, "experiment_kcal_mol": SYSTEMS[name].experiment}
    if triplet is None:
        return row
    energies = {}
    if singlet:
        energies["elda"] = singlet.states[0].energy, triplet.ground.energy
        energies["unrestricted"] = singlet.states[0].mom_energy, triplet.ground.mom_energy
    if restricted:
        energies["restricted"] = restricted.ground.energy, triplet.ground.mom_energy
    if triplet.tdlda and triplet.tdlda.unrestricted:
        energies["tdlda"] = triplet.tdlda.unrestricted[-1].excitation_energy, 0.0
    return row | {
        f"{method}_kcal_mol": difference(*pair, HARTREE_IN_KCAL_PER_MOL)
        for method, pair in energies.items()
    }


def sweep(folder: SweepFolder, basis: str, systems: Sequence[str]) -> Summary:
    outcomes = folder.run({k: v for name in systems for k, v in _tasks(name, basis).items()})
    rows = [_row(name, outcomes) for name in systems]
    return against_experiment(f"Singlet − triplet [kcal/mol], {basis}", _HEADINGS, rows, digits=2)
