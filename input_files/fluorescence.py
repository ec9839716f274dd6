"""From an XYZ file to the absorption, emission, adiabatic and 0-0 energies of S1.

python fluorescence.py geometries/formaldehyde.xyz cc-pvdz cam-b3lyp
"""

import sys

import numpy as np
import psi4

import psi4_elda

EV = psi4.constants.hartree2ev


def molecule_at(like: psi4_elda.Result, shift: np.ndarray | float = 0.0) -> psi4.core.Molecule:
    own = like.molecule
    return psi4.core.Molecule.from_arrays(
        geom=np.add(own.geometry, shift),
        elem=own.symbols,
        units="Bohr",
        molecular_charge=own.charge,
    )


def relax(start: psi4_elda.Result, xc: str, state: str) -> tuple[psi4_elda.Result, float]:
    """The result at the state's minimum, and the zero-point energy there."""
    molecule, choice = molecule_at(start), {"state": state}
    for _ in range(4):
        _, found = psi4.optimize("elda", molecule=molecule, xc=xc, return_wfn=True, **choice)
        # follow= keeps to the optimised state, whatever its name has come to mean.
        choice = {"follow": found}
        _, found = psi4.frequency("elda", molecule=molecule, xc=xc, return_wfn=True, **choice)
        imaginary = found.frequency_analysis["omega"].data.imag
        if imaginary.max() < 100:
            return found.elda, psi4.variable("ZPVE")
        # An optimisation keeps its point group, so it can stop at a saddle point. Step off it.
        mode = found.frequency_analysis["x"].data[:, imaginary.argmax()].reshape(-1, 3)
        molecule = molecule_at(found.elda, 0.5 * mode)
    sys.exit(f"No minimum of {state} was found.")


def main(path: str, basis: str = "cc-pvdz", xc: str = "cofe") -> None:
    psi4.core.set_output_file("fluorescence.out", False)
    psi4.set_memory("2 GB")
    psi4.set_options({"basis": basis})
    ground, ground_zero_point = relax(psi4_elda.run(path), xc, "ground")
    absorption = psi4_elda.run(molecule_at(ground), states="S1", xc=xc).states[0]
    excited, excited_zero_point = relax(ground, xc, "S1")
    adiabatic = excited.states[0].energy - ground.ground.energy
    print(f"absorption {absorption.excitation_energy * EV:6.2f} eV")
    print(f"emission   {excited.states[0].excitation_energy * EV:6.2f} eV")
    print(f"adiabatic  {adiabatic * EV:6.2f} eV")
    print(f"0-0        {(adiabatic + excited_zero_point - ground_zero_point) * EV:6.2f} eV")


if __name__ == "__main__":
    main(*sys.argv[1:])
