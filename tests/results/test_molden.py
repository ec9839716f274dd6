"""Molden files, as PySCF and IOData read them."""

import iodata
import numpy as np
import pytest
from iodata.overlap import compute_overlap
from molecules import SMALL_GRID, WATER
from pyscf.tools import molden

from psi4_elda import run

SKEW = "O 0 0 0\nH 0.1 0.757 0.587\nH 0.3 -0.7 0.6\nno_reorient"


def pyscf_density(path):
    molecule, _, orbitals, occupations, _, _ = molden.load(str(path))
    if not isinstance(orbitals, tuple):
        orbitals, occupations = [orbitals], [occupations]
    for of_one_spin in orbitals:
        unit = of_one_spin.T @ molecule.intor("int1e_ovlp") @ of_one_spin
        assert unit == pytest.approx(np.eye(len(unit)), abs=1e-7)
    return molecule, sum(c * f @ c.T for c, f in zip(orbitals, occupations, strict=True))


def dipole(molecule, density, charges):
    return charges @ molecule.atom_coords() - np.tensordot(molecule.intor("int1e_r"), density)


@pytest.mark.filterwarnings("error::iodata.utils.LoadWarning")
@pytest.mark.parametrize(
    ("basis", "options"),
    [
        ("6-31g*", {}),
        ("cc-pvtz", {"puream": False}),
        ("cc-pvqz", {}),
        ("cc-pvqz", {"puream": False}),
    ],
)
def test_the_orbitals_are_orthonormal_and_give_the_dipole(tmp_path, basis, options):
    molecule = SKEW if basis != "cc-pvqz" else "F 0 0 0\nH 0.3 0.5 0.7\nno_reorient"
    result = run(molecule, basis, options=SMALL_GRID | options, output=tmp_path, files=["molden"])
    molecule, density = pyscf_density(tmp_path / "00-ground.molden")
    found = dipole(molecule, density, molecule.atom_charges())
    assert found == pytest.approx(result.ground.dipole, abs=1e-6)
    data = iodata.load_one(str(tmp_path / "00-ground.molden"))
    unit = data.mo.coeffs.T @ compute_overlap(data.obasis, data.atcoords) @ data.mo.coeffs
    assert unit == pytest.approx(np.eye(len(unit)), abs=1e-7)


def test_an_ensemble_has_the_occupations_of_all_its_members(tmp_path):
    weights = {"ground": 0.6, "triplet homo -> lumo": 0.4}
    result = run(WATER, "6-31g", ensemble=weights, output=tmp_path, files=["molden"])
    molecule, density = pyscf_density(tmp_path / "ensemble.molden")
    found = dipole(molecule, density, molecule.atom_charges())
    assert found == pytest.approx(result.ensemble.dipole, abs=1e-6)
    orbitals = iodata.load_one(str(tmp_path / "ensemble.molden")).mo
    assert [*orbitals.occsa[4:6], *orbitals.occsb[4:6]] == pytest.approx([1, 0.4, 0.6, 0])


def test_an_ecp_atom_keeps_its_atomic_number(tmp_path):
    result = run("I\nH 1 1.6", "def2-svp", options=SMALL_GRID, output=tmp_path, files=["molden"])
    molecule, density = pyscf_density(tmp_path / "00-ground.molden")
    assert [core for core, _ in molecule.ecp.values()] == [28]
    assert dipole(molecule, density, np.array([25, 1])) == pytest.approx(
        result.ground.dipole, abs=1e-6
    )
    data = iodata.load_one(str(tmp_path / "00-ground.molden"))
    # IOData takes the element from its symbol, and `atcorenums` from the atomic number's column.
    assert data.atnums.tolist() == data.atcorenums.tolist() == [53, 1]
    assert "[Pseudo]\nI 1 25\n" in (tmp_path / "00-ground.molden").read_text()
