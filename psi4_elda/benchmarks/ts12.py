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
    """An atom or a diatomic molecule with a triplet ground state, and its measured gap."""

    symbols: tuple[str, ...]
    experiment: float  # kcal/mol
    triplet_bond: float = 0.0  # angstrom
    singlet_bond: float = 0.0
    charge: int = 0

    def molecule(self, bond: float, multiplicity: int) -> dict[str, Any]:
        """Return it as QCSchema, with this bond in angstrom if it has two atoms."""
        geometry = [0.0, 0.0, 0.0]
        if len(self.symbols) == 2:
            # Rounded as QCElemental would round it.
            geometry += [0.0, 0.0, round(bond / constants.bohr2angstroms, 8)]
        return {
            "symbols": list(self.symbols),
            "geometry": geometry,
            "molecular_charge": self.charge,
            "molecular_multiplicity": multiplicity,
        }


SYSTEMS = {
    "C": System(("C",), experiment=29.14),
    "O": System(("O",), experiment=45.37),
    "Si": System(("Si",), experiment=18.01),
    "S": System(("S",), experiment=26.41),
    "NH": System(("N", "H"), experiment=35.93, triplet_bond=1.034, singlet_bond=1.0362),
    "NF": System(("N", "F"), experiment=34.32, triplet_bond=1.31698, singlet_bond=1.3079),
    "NO-": System(("N", "O"), experiment=17.30, triplet_bond=1.258, singlet_bond=1.262, charge=-1),
    "O2": System(("O", "O"), experiment=22.64, triplet_bond=1.20752, singlet_bond=1.2156),
    "PH": System(("P", "H"), experiment=21.90, triplet_bond=1.4223, singlet_bond=1.4302),
    "PF": System(("P", "F"), experiment=20.27, triplet_bond=1.5897, singlet_bond=1.5849),
    "SO": System(("S", "O"), experiment=18.16, triplet_bond=1.481087, singlet_bond=1.49197),
    "S2": System(("S", "S"), experiment=13.44, triplet_bond=1.8892, singlet_bond=1.8983),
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
    """Return a system's tasks by name: its triplet, and its open- and closed-shell singlets.

    An atom has no bond to change, so its triplet's task gives the open-shell singlet too.
    """
    system = SYSTEMS[name]
    triplet = system.molecule(system.triplet_bond, 3)
    # The open-shell singlet is a state of the triplet molecule, here with the singlet's bond.
    relaxed = system.molecule(system.singlet_bond, 3)
    closed_shell = system.molecule(system.singlet_bond, 1)
    states = ["singlet"]
    if len(system.symbols) == 1:
        states += _FOR_MORE_ROOTS
    tasks = {
        f"{name}_triplet": energy_task(triplet, basis, states=states, compare=["mom", "tdlda"]),
        f"{name}_restricted": energy_task(closed_shell, basis, xc="pw92"),
    }
    if relaxed != triplet:
        tasks[f"{name}_singlet"] = energy_task(relaxed, basis, states=["singlet"], compare=["mom"])
    return tasks


def _row(name: str, outcomes: Mapping[str, TaskReport]) -> Row:
    """Return a system's gaps in kcal/mol. One whose task failed is None."""
    triplet = outcomes[f"{name}_triplet"].result
    restricted = outcomes[f"{name}_restricted"].result
    singlet = outcomes.get(f"{name}_singlet", outcomes[f"{name}_triplet"]).result
    row: dict[str, Any] = dict.fromkeys(_HEADINGS)
    row |= {"system": name, "experiment_kcal_mol": SYSTEMS[name].experiment}
    if triplet is None:
        return row
    energies = {}  # by method: the singlet's, and the triplet's
    if singlet:
        energies["elda"] = singlet.states[0].energy, triplet.ground.energy
        energies["unrestricted"] = singlet.states[0].mom_energy, triplet.ground.mom_energy
    if restricted:
        energies["restricted"] = restricted.ground.energy, triplet.ground.mom_energy
    if triplet.tdlda and triplet.tdlda.unrestricted:
        # The highest root computed: the only one, or an atom's third (see _FOR_MORE_ROOTS).
        energies["tdlda"] = triplet.tdlda.unrestricted[-1].excitation_energy, 0.0
    return row | {
        f"{method}_kcal_mol": difference(*pair, HARTREE_IN_KCAL_PER_MOL)
        for method, pair in energies.items()
    }


def sweep(folder: SweepFolder, basis: str, systems: Sequence[str]) -> Summary:
    """Compute the systems' gaps by each method, and compare with experiment."""
    tasks: dict[str, Task] = {}
    for name in systems:
        tasks |= _tasks(name, basis)
    outcomes = folder.run(tasks)
    rows = [_row(name, outcomes) for name in systems]
    return against_experiment(f"Singlet − triplet [kcal/mol], {basis}", _HEADINGS, rows, digits=2)
