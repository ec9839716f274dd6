"""Makes the values of independent.py again, with PySCF, and compares. About 15 minutes."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path

import independent
from pyscf import dft, gto
from pyscf_elda import Elda, molecule

from psi4_elda.benchmarks.ts12 import SYSTEMS
from psi4_elda.sweeps.timers import leave_no_timer_file
from psi4_elda.units import HARTREE_IN_EV, HARTREE_IN_KCAL_PER_MOL

_GEOMETRIES = Path(__file__).parents[2] / "input_files" / "geometries"
Check = tuple[str, float, float, float]  # name, computed, stored, tolerance


def spectra() -> Iterator[Check]:
    for name, (basis, stored) in independent.GROUND.items():
        elda = Elda(molecule(str(_GEOMETRIES / f"{name}.xyz"), basis))
        yield f"{name} ground", elda.ground_energy, stored, independent.GROUND_TOLERANCE
        for label, (value, tolerance, _) in independent.STATES[name].items():
            excitation = (elda.energy(label) - elda.ground_energy) * HARTREE_IN_EV
            yield f"{name} {label}", excitation, value, tolerance


def ts12() -> Iterator[Check]:
    for name, system in SYSTEMS.items():
        solved = {}
        for bond in {system.triplet_bond, system.singlet_bond}:
            atoms = ";".join(f"{s} 0 0 {k * bond}" for k, s in enumerate(system.symbols))
            solved[bond] = Elda(molecule(atoms, "aug-cc-pvqz", system.charge, 3))
        gap = (
            solved[system.singlet_bond].energy("singlet")
            - solved[system.triplet_bond].ground_energy
        )
        yield (
            name,
            gap * HARTREE_IN_KCAL_PER_MOL,
            independent.TS12[name],
            independent.TS12_TOLERANCE,
        )


def _atom_energies(symbol: str, charge: int) -> list[float]:
    """The energies of an atom or ion up to argon: with dwocc, with wocc, and by LSDA."""
    outer_electrons = (gto.charge(symbol) - charge - 2) % 8
    multiplicity = (1, 2, 1, 2, 3, 4, 3, 2)[outer_electrons]  # by Hund's rule
    atom = molecule(f"{symbol} 0 0 0", "aug-cc-pvqz", charge, multiplicity)
    lsda = dft.UKS(atom, xc="slater,pw")
    lsda.irrep_nelec = atom.ROHF().run(conv_tol=1e-5).get_irrep_nelec()
    return [Elda(atom, False, power).ground_energy for power in (1 / 3, 1)] + [lsda.kernel()]


def ip() -> Iterator[Check]:
    for symbol, values in independent.IONISATION.items():
        methods = ("dwocc", "wocc", "lsda")
        cations = _atom_energies(symbol, charge=1)
        neutrals = _atom_energies(symbol, charge=0)
        for method, cation, neutral, stored in zip(methods, cations, neutrals, values, strict=True):
            value = (cation - neutral) * HARTREE_IN_EV
            yield f"{symbol} {method}", value, stored, independent.IONISATION_TOLERANCE


def main(names: list[str]) -> int:
    leave_no_timer_file()
    wrong = 0
    for part in (spectra, ts12, ip):
        if names and part.__name__ not in names:
            continue
        for name, value, stored, tolerance in part():
            agrees = abs(value - stored) <= tolerance
            if not agrees:
                wrong += 1
            verdict = "" if agrees else "  DIFFERS"
            print(f"{name:45}{value:14.5f}{stored:14.5f}{verdict}", flush=True)
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
