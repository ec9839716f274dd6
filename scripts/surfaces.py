"""Walks on the surfaces of states that mix several promotions, by Psi4's driver and ASE.

It prints the figures of docs/robustness.md, and exits with status 1 if a limit is broken.
"""

from __future__ import annotations

import argparse
import sys
import time
from pathlib import Path

import numpy as np
import psi4
from ase import Atoms, units
from ase.io import read
from ase.md.velocitydistribution import MaxwellBoltzmannDistribution
from ase.md.verlet import VelocityVerlet
from ase.optimize import BFGS

import psi4_elda
from psi4_elda.arrays import Array
from psi4_elda.results.records import State
from psi4_elda.sweeps.timers import leave_no_timer_file
from psi4_elda.units import HARTREE_IN_EV

GRID = {"dft_radial_points": 50, "dft_spherical_points": 194}
_SAME_LENGTH = 2e-3  # Å
_LONGEST_BOND = 1.6  # Å
_STACKING = 3.3  # Å
_TIME_STEP, _DURATION = 0.5, 50  # fs
_MOST_STRAY = 0.01  # eV


def _carbon_bonds(symbols: list[str], positions: Array) -> Array:
    """Return the C-C bond lengths, shortest first."""
    carbons = positions[np.array(symbols) == "C"]
    distances = np.linalg.norm(carbons[:, None] - carbons, axis=2)
    pairs = distances[np.triu_indices(len(carbons), 1)]
    return np.sort(pairs[pairs < _LONGEST_BOND])


def _is_regular(door: str, symbols: list[str], positions: Array) -> bool:
    """Print a ring's bonds, and say whether it is flat and they are equal."""
    bonds = _carbon_bonds(symbols, positions)
    *_, normal = np.linalg.svd(positions - positions.mean(axis=0))[2]
    pucker = np.ptp(positions @ normal)
    print(f"  {door}: C-C {bonds[0]:.4f} to {bonds[-1]:.4f} Å, puckered by {pucker:.4f} Å")
    return bool(np.ptp(bonds) < _SAME_LENGTH and pucker < 10 * _SAME_LENGTH)


def _text(atoms: Atoms) -> str:
    rows = zip(atoms.get_chemical_symbols(), atoms.positions, strict=True)
    return "\n".join(f"{symbol} {x} {y} {z}" for symbol, (x, y, z) in rows)


def _describe(state: State) -> str:
    assert state.excitation_energy is not None and state.pair_weights
    weights = ", ".join(f"{weight:.2f}" for weight in state.pair_weights)
    return (
        f"{state.term} at {state.excitation_energy * HARTREE_IN_EV:.3f} eV, "
        f"f = {state.oscillator_strength:.4f}, pairs {weights}"
    )


def _optimised(atoms: Atoms, name: str, xc: str) -> tuple[Array, bool]:
    """Relax a state by Psi4's optimiser. Return its positions, and whether it has several pairs."""
    molecule = psi4.geometry(_text(atoms))
    start = psi4_elda.run(molecule, states=name, xc=xc)
    _, wavefunction, history = psi4.optimize(
        "elda", state=name, xc=xc, molecule=molecule, return_wfn=True, return_history=True
    )
    end = psi4_elda.run(wavefunction.molecule(), follow=wavefunction, xc=xc)
    print(f"  From {_describe(start.states[0])}")
    print(f"  in {len(history['energy'])} steps to {_describe(end.states[0])}")
    return np.array(end.molecule.geometry) * units.Bohr, len(end.states[0].pair_weights or ()) > 1


def benzene(geometries: Path) -> bool:
    """S1 under PBE0 must relax to a regular hexagon by Psi4 and by ASE, and be a minimum."""
    atoms = read(geometries / "benzene.xyz")
    symbols = atoms.get_chemical_symbols()
    positions, _ = _optimised(atoms, "S1", "pbe0")
    passed = _is_regular("optimize", symbols, positions)

    molecule = psi4.geometry(_text(Atoms(symbols, positions)))
    _, wavefunction = psi4.frequency(
        "elda", state="S1", xc="pbe0", molecule=molecule, return_wfn=True
    )
    analysis = wavefunction.frequency_analysis
    frequencies = analysis["omega"].data[np.array(analysis["TRV"].data) == "V"]
    lowest = np.min(frequencies.real - frequencies.imag)
    print(f"  The lowest of its {len(frequencies)} frequencies is {lowest:.0f} cm-1")

    atoms.rattle(0.01, seed=1)
    atoms.calc = psi4_elda.ase.Calculator(state="S1", xc="pbe0")
    BFGS(atoms, logfile=None).run(fmax=0.02)
    passed &= _is_regular("ASE, from a shaken ring", symbols, atoms.positions)
    return passed and lowest > 0


def naphthalene(geometries: Path) -> bool:
    """The dark singlet, which is two promotions in equal parts, must relax."""
    atoms = read(geometries / "naphthalene.xyz")
    positions, is_mixed = _optimised(atoms, "1B2u", "pbe0")
    print("  C-C", np.unique(_carbon_bonds(atoms.get_chemical_symbols(), positions).round(3)))
    return is_mixed


def excimer(geometries: Path) -> bool:
    """S1 of two stacked benzenes must relax to an excimer."""
    atoms = read(geometries / "benzene.xyz")
    *_, normal = np.linalg.svd(atoms.positions - atoms.positions.mean(axis=0))[2]
    upper = atoms.copy()
    upper.translate(_STACKING * normal)
    positions, is_mixed = _optimised(atoms + upper, "S1", "pbe0")
    first, second = np.split(positions, 2)
    distance = np.linalg.norm(first.mean(axis=0) - second.mean(axis=0))
    print(f"  The rings are {distance:.3f} Å apart")
    return is_mixed and distance < _STACKING


def pyridine(geometries: Path) -> bool:
    """Dynamics on S1 under eLDA, from 300 K, must conserve the energy."""
    atoms = read(geometries / "pyridine.xyz")
    MaxwellBoltzmannDistribution(atoms, temperature_K=300, rng=np.random.default_rng(0))
    atoms.calc = psi4_elda.ase.Calculator(state="S1")
    dynamics = VelocityVerlet(atoms, _TIME_STEP * units.fs)
    energies = []
    dynamics.attach(lambda: energies.append((atoms.get_total_energy(), atoms.get_kinetic_energy())))
    dynamics.run(round(_DURATION / _TIME_STEP))
    total, kinetic = np.transpose(energies)
    stray = np.abs(total - total[0]).max()
    print(f"  The kinetic energy reaches {kinetic.max():.2f} eV. The total strays by {stray:.4f}.")
    return bool(stray < _MOST_STRAY)


PARTS = {part.__name__: part for part in (benzene, naphthalene, excimer, pyridine)}


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/surfaces", description=__doc__)
    parser.add_argument("questdb", type=Path, help="a checkout of QUESTDB")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="these parts")
    arguments = parser.parse_args()
    leave_no_timer_file()
    psi4.core.set_output_file("surfaces.out")
    psi4.set_memory("2 GB")
    passed = True
    for name in arguments.only:
        print(f"\n==> {name}", flush=True)
        psi4.core.clean_options()
        psi4.set_options({"basis": "6-31g"} | GRID)
        started = time.process_time()
        is_right = PARTS[name](arguments.questdb / "geometries" / "xyz")
        print(f"  {'Passed' if is_right else 'FAILED'} in {time.process_time() - started:.0f} s")
        passed &= is_right
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
