"""From an XYZ file to the absorption, emission, adiabatic and 0-0 energies of S1.

python fluorescence.py geometries/formaldehyde.xyz cc-pvdz cam-b3lyp
"""

import sys

import numpy as np
import psi4

import psi4_elda

EV = psi4.constants.hartree2ev


def relax(molecule: psi4.core.Molecule, xc: str, state: str) -> tuple[psi4_elda.Result, float]:
    """Moves the molecule to the state's minimum. Returns the result and zero-point energy there."""
    _, minimum = psi4.optimize("elda", molecule=molecule, state=state, xc=xc, return_wfn=True)
    # follow= keeps to the optimised state, whatever its name has come to mean.
    _, vibrations = psi4.frequency(
        "elda", molecule=molecule, follow=minimum, xc=xc, return_wfn=True
    )
    if (vibrations.frequency_analysis["omega"].data.imag > 100).any():
        sys.exit(f"{state} stopped at a saddle point. Start from a more distorted geometry.")
    return minimum.elda, psi4.variable("ZPVE")


def main(path: str, basis: str = "cc-pvdz", xc: str = "cofe") -> None:
    psi4.core.set_output_file("fluorescence.out", False)
    psi4.set_memory("2 GB")
    # Internal coordinates are singular for an atom that is about to leave its plane.
    psi4.set_options({"basis": basis, "opt_coordinates": "cartesian", "geom_maxiter": 200})
    start = psi4_elda.run(path).molecule
    molecule = psi4.core.Molecule.from_arrays(
        geom=start.geometry, elem=start.symbols, units="Bohr", molecular_charge=start.charge
    )
    ground, ground_zero_point = relax(molecule, xc, "ground")
    absorption = psi4_elda.run(molecule, states="S1", xc=xc).states[0]

    # An optimisation keeps its point group, and S1 may have a lower one.
    shaken = molecule.geometry().np + np.random.default_rng(0).normal(0, 0.1, (molecule.natom(), 3))
    molecule = psi4.core.Molecule.from_arrays(
        geom=shaken, elem=start.symbols, units="Bohr", molecular_charge=start.charge
    )
    molecule.reset_point_group("c1")
    excited, excited_zero_point = relax(molecule, xc, "S1")

    adiabatic = excited.states[0].energy - ground.ground.energy
    print(f"absorption {absorption.excitation_energy * EV:6.2f} eV")
    print(f"emission   {excited.states[0].excitation_energy * EV:6.2f} eV")
    print(f"adiabatic  {adiabatic * EV:6.2f} eV")
    print(f"0-0        {(adiabatic + excited_zero_point - ground_zero_point) * EV:6.2f} eV")


if __name__ == "__main__":
    main(*sys.argv[1:])
