"""D3 and D4, against their libraries' own tables and PySCF interfaces, and finite differences."""

import json
import sys

import dftd3.pyscf
import dftd4.pyscf
import numpy as np
import psi4
import pytest
from molecules import SMALL_GRID, WATER
from pyscf import gto
from qcengine.programs.empirical_dispersion_resources import dashcoeff

from psi4_elda import CheckpointError, EldaWarning, InputError, UnsupportedError, run, scan
from psi4_elda.energy.theory import Theory
from psi4_elda.engine import coordinates, displaced, orbital_basis, semilocal, to_molecule

DIMER = """
O -1.551 -0.115 0.02
H -1.934 0.763 -0.03
H -0.600 0.041 0.01
O 1.351 0.111 0.04
H 1.680 -0.374 -0.759
H 1.690 -0.364 0.779
"""
HELD = "no_com\nno_reorient\nsymmetry c1"
PBE = {"name": "mine", "x_functionals": {"GGA_X_PBE": {}}, "c_functionals": {"GGA_C_PBE": {}}}
# The library's parameters for PBE, as a dictionary must give them.
PBE_D4 = {"s6": 1, "s8": 0.95948085, "s9": 1, "a1": 0.38574991, "a2": 4.80688534, "alp": 16}
PBE_D4 |= {"ga": 3, "gc": 2, "wf": 6}


def ours(xc, molecule):
    functional = Theory.named(xc).semilocal
    return functional.dispersion(molecule), functional.dispersion(molecule, derivative=True)


def peer(atoms, xc, version, charge=0, **settings):
    """The libraries' PySCF interfaces look the parameters up in their compiled tables."""
    molecule = gto.M(atom=atoms, basis="sto-3g", charge=charge, spin=None)
    if version == "d4":
        return dftd4.pyscf.DFTD4Dispersion(molecule, xc=xc, **settings).kernel()
    return dftd3.pyscf.DFTD3Dispersion(molecule, xc=xc, version=version, **settings).kernel()


def assert_same(found, expected):
    assert found[0] < -1e-5
    assert found[0] == pytest.approx(expected[0], abs=1e-10)
    assert found[1] == pytest.approx(expected[1], abs=1e-10)


@pytest.mark.parametrize(
    ("name", "xc", "version", "settings"),
    [
        ("b3lyp-d3bj", "b3lyp", "d3bj", {}),
        ("B3LYP-D3(BJ)", "b3lyp", "d3bj", {}),
        ("b3lyp-d3", "b3lyp", "d3zero", {}),
        ("b3lyp-d3m", "b3lyp", "d3mzero", {}),
        ("b3lyp-d3mbj", "b3lyp", "d3mbj", {}),
        ("b3lyp-d3op", "b3lyp", "d3op", {}),
        ("pbe0-d3bjatm", "pbe0", "d3bj", {"atm": True}),
        ("m06-2x-d3", "m062x", "d3zero", {}),
        ("bhhlyp-d3bj", "bhlyp", "d3bj", {}),
        ("wb97x-d3bj", "wb97x", "d3bj", {}),
        ("pbe0-d4", "pbe0", "d4", {}),
        ("cam-b3lyp-d4", "cam-b3lyp", "d4", {}),
        ("bhhlyp-d4", "bhlyp", "d4", {}),
        ("tpssh-d4", "tpssh", "d4", {}),
        ("bp86-d4", "bp86", "d4", {}),
        ("b3pw91-d4", "b3pw91", "d4", {}),
        (PBE | {"dispersion": {"type": "d4", "params": PBE_D4}}, "pbe", "d4", {}),
    ],
)
def test_a_name_against_the_librarys_own_table(name, xc, version, settings):
    molecule = to_molecule(DIMER + HELD, None, None)
    assert_same(ours(name, molecule), peer(DIMER, xc, version, **settings))


@pytest.mark.parametrize("version", ["d3bj", "d4"])
def test_a_ghost_takes_no_part_and_an_ecp_atom_is_its_element(version):
    atoms = "I 0 0 0\nH 0.1 0 1.61\nCl 3.5 0.3 0\nH 3.6 1.5 0.4\n"
    psi4.set_options({"basis": "def2-svp"})
    molecule = orbital_basis(to_molecule(f"@I 0 3 0\n{atoms}{HELD}", None, None)).molecule()
    assert [molecule.Z(atom) for atom in range(3)] == [0, 25, 1]
    energy, gradient = ours(f"pbe0-{version}", molecule)
    assert_same((energy, gradient[1:]), peer(atoms, "pbe0", version))
    assert not gradient[0].any()


def test_psi4s_own_d2_takes_an_ecp_atom_as_its_element():
    psi4.set_options({"basis": "def2-svp"})
    bare = to_molecule(f"I 0 0 0\nH 0 0 4\n@I 0 3 0\n{HELD}", None, None)
    molecule = orbital_basis(bare.clone()).molecule()
    assert molecule.Z(0) == 25
    # Grimme, J. Comput. Chem. 27, 1787 (2006): C6 in J nm^6/mol, radii in Å, and PBE's s6.
    c6, radii = (31.50 * 0.14) ** 0.5, 1.892 + 1.001
    expected = -0.75 * c6 / 0.4**6 / (1 + np.exp(-20 * (4 / radii - 1))) / 2625499.6
    assert ours("pbe-d2", molecule)[0] == pytest.approx(expected, rel=1e-4)
    for name in ("pbe-d2", "wb97x-d"):
        assert_same(ours(name, molecule), ours(name, bare))
    assert molecule.Z(0) == 25


def test_psi4s_own_d2_refuses_an_element_beyond_its_table():
    with pytest.raises(UnsupportedError, match="no parameters for Au"):
        run("Au 0 0 0\nH 0 0 1.5", "lanl2dz", xc="wb97x-d")


def test_d4_is_added_to_every_state_with_the_charge_that_was_asked_for():
    job = {
        "basis": "sto-3g",
        "states": "doublet homo-1 -> homo",
        "charge": 1,
        "options": SMALL_GRID,
    }
    plain, corrected = (run(WATER, xc=xc, **job) for xc in ("pbe", "pbe-d4"))
    expected, neutral = (peer(WATER, "pbe", "d4", charge)[0] for charge in (1, 0))
    assert abs(expected - neutral) > 1e-5
    assert corrected.ground.energy_terms["dispersion"] == pytest.approx(expected, abs=1e-10)
    assert corrected.ground.energy - plain.ground.energy == pytest.approx(expected, abs=1e-9)
    assert corrected.states[0].energy - plain.states[0].energy == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("version", ["d3bj", "d4"])
def test_its_share_of_a_gradient_is_the_slope_of_its_energy(version):
    molecule = psi4.geometry(DIMER + HELD)
    psi4.set_options({"basis": "sto-3g", **SMALL_GRID})
    plain, corrected = (psi4.gradient("elda", xc=xc).np for xc in ("pbe", f"pbe-{version}"))
    functional = Theory.named(f"pbe-{version}").semilocal
    direction = np.random.default_rng(0).normal(size=(6, 3))
    centre = coordinates(molecule)
    up, down = (
        functional.dispersion(displaced(molecule, centre + step * direction))
        for step in (1e-4, -1e-4)
    )
    slope = (up - down) / 2e-4
    assert abs(slope) > 1e-4
    assert np.vdot(corrected - plain, direction) == pytest.approx(slope, abs=1e-8)


def test_a_checkpoint_knows_its_correction(tmp_path):
    job = {"basis": "sto-3g", "options": SMALL_GRID, "checkpoint": tmp_path}
    run("He", xc=PBE | {"dispersion": {"type": "d4", "params": PBE_D4}}, **job)
    with pytest.raises(CheckpointError, match="another definition of the functional"):
        run("He", xc=PBE | {"dispersion": {"type": "d4", "params": PBE_D4 | {"wf": 5}}}, **job)


def test_a_checkpoint_from_when_d2_mistook_an_ecp_atom_is_refused(tmp_path):
    job = {"basis": "lanl2dz", "xc": "pbe-d2", "options": SMALL_GRID, "checkpoint": tmp_path}
    run("Cl 0 0 0\nH 0 0 1.3", **job)
    path = tmp_path / "checkpoint.json"
    manifest = json.loads(path.read_text())
    del manifest["identity"]["dispersion for atoms with an ECP"]  # which 0.4 did not write
    path.write_text(json.dumps(manifest))
    with pytest.raises(CheckpointError, match="another dispersion for atoms with an ECP"):
        run("Cl 0 0 0\nH 0 0 1.3", **job)


def test_a_scan_from_when_d2_mistook_an_ecp_atom_is_computed_again(tmp_path):
    job = {"states": ["triplet homo -> lumo"], "xc": "pbe-d2", "options": SMALL_GRID}
    (first,) = scan(["Cl 0 0 0\nH 0 0 1.3"], "lanl2dz", output=tmp_path, **job)
    path = tmp_path / "points/0001.json"
    point = json.loads(path.read_text())
    del point["identity"]  # which 0.4 did not write
    point["result"]["ground"]["energy"] += 1e-4
    path.write_text(json.dumps(point))
    with pytest.warns(EldaWarning, match="another dispersion for atoms with an ECP"):
        (again,) = scan(["Cl 0 0 0\nH 0 0 1.3"], "lanl2dz", output=tmp_path, **job)
    assert again.ground.energy == pytest.approx(first.ground.energy, abs=1e-8)


def test_the_stored_definition_of_d3_is_the_released_one():
    parameters = {"s6": 1.0, "s8": 1.9889, "a1": 0.3981, "a2": 4.4211}
    settings = Theory.named("b3lyp-d3bj").definition()["settings"]
    assert settings == {"dispersion": {"type": "d3bj", "params": parameters}}


def test_a_dictionary_can_put_d4_in_place_of_vv10():
    entry = {"type": "d4", "params": PBE_D4}
    source = {"name": "mine", "xc_functionals": {"HYB_GGA_XC_WB97X_V": {}}, "dispersion": entry}
    with pytest.raises(UnsupportedError, match="VV10"):
        Theory.named(source)
    without = Theory.named(source | {"dispersion": entry | {"nlc": False}})
    assert without.fingerprint() == Theory.named("wb97x-d3bj").fingerprint()


@pytest.mark.parametrize(
    ("xc", "message"),
    [
        ("svwn-d4", "has no parameters for 'svwn-d4'"),
        ("m06-2x-d3bj", "has no parameters"),
        ("cofe-d4", "Unknown functional"),
        ("b3lyp-d3bj-d4", "Unknown functional"),
        ("b2plyp-d4", "is a double hybrid"),
        (PBE | {"dispersion": {"type": "d4", "params": {"s8": 1}}}, "a number for each of a1, "),
        (PBE | {"dispersion": {"type": "d4", "params": PBE_D4 | {"s8": "1"}}}, "a number for each"),
        (PBE | {"dispersion": {"type": "d3bj"}}, "a number for each"),
        (PBE | {"dispersion": {"type": "d5", "params": {}}}, "Psi4 cannot build"),
        (PBE | {"dispersion": "d4"}, "Psi4 cannot build"),
    ],
)
def test_what_is_refused(xc, message):
    with pytest.raises(InputError, match=message):
        run(WATER, "sto-3g", xc=xc)


@pytest.mark.skipif("wb97x-d4" in semilocal.names(), reason="this Psi4 gives the name a meaning")
def test_wb97x_is_not_given_the_correction_of_its_refitted_namesake():
    with pytest.raises(UnsupportedError, match="fitted anew"):
        Theory.named("wb97x-d4")


@pytest.mark.parametrize("xc", ["b3lyp-d3bj", "cam-b3lyp-d4"])
def test_a_missing_library_is_named_with_its_pip_command(xc, monkeypatch):
    for module in ("dftd3.interface", "dftd3.parameters", "dftd4.interface", "dftd4.parameters"):
        monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setitem(dashcoeff["d4bjeeqatm"], "definitions", {})
    monkeypatch.setenv("PATH", "")  # Psi4 would look there for a program
    with pytest.raises(UnsupportedError, match="pip install dftd3 dftd4 tomli"):
        run(WATER, "sto-3g", xc=xc)
