"""Living beside Psi4's other jobs, options and tools, in one process."""

import numpy as np
import psi4
import pytest
from molecules import EXACT, WATER
from peers import psi4_scf

from psi4_elda import InputError, ResourceError, UnsupportedError, run
from psi4_elda.engine.host.runtime import IS_1_3

SINGLET = "singlet homo -> lumo"
DIMER = "He 0 0 0\n--\nHe 0 0 3"


def test_ever_larger_jobs_need_no_cleaning(tmp_path):
    psi4.geometry(WATER)
    for basis in ("sto-3g", "6-31g", "cc-pvdz"):
        psi4.set_options({"basis": basis})
        expected = run(WATER, output=tmp_path, files=["molden"]).ground.energy
        assert psi4.energy("elda") == pytest.approx(expected, abs=1e-9)
    psi4.set_options({"basis": "aug-cc-pvdz"})
    assert psi4.energy("scf") < -76.04
    assert psi4.energy("elda/cc-pvtz") < expected
    psi4.core.clean()


def test_a_ghost_has_no_ecp():
    result = run("He 0 0 0\n@Xe 0 0 1", "def2-svp", options={"scf_type": "pk"})
    assert result.ground.energy == pytest.approx(-2.82819, abs=1e-5)


def test_a_ghost_has_no_ecp_beside_a_real_atom_of_its_element():
    energies = [
        run(f"Xe 0 0 0\n@Xe{label} 0 0 2", "def2-svp").ground.energy for label in ("", "_other")
    ]
    assert energies[0] == pytest.approx(energies[1], abs=1e-8)
    assert energies[0] == pytest.approx(run("Xe", "def2-svp").ground.energy, abs=1e-3)


@pytest.mark.parametrize("keywords", [{"state": SINGLET}, {"singlets": 1}, {"charge": 1}])
@pytest.mark.parametrize("driver", [psi4.energy, psi4.gradient])
def test_counterpoise_would_excite_every_fragment(driver, keywords):
    with pytest.raises(UnsupportedError, match="every fragment"):
        driver("elda/6-31g", molecule=psi4.geometry(DIMER), bsse_type="cp", **keywords)


def test_counterpoise_sees_module_options_too():
    psi4.set_options({"basis": "6-31g", "elda__state": SINGLET})
    with pytest.raises(UnsupportedError, match="every fragment"):
        psi4.energy("elda", molecule=psi4.geometry(DIMER), bsse_type="cp")


def test_a_named_grid_is_for_one_run_only():
    usual = run(WATER, "sto-3g").ground.energy
    named = run(WATER, "sto-3g", options={"dft_grid_name": "sg1"}).ground.energy
    assert 1e-8 < abs(named - usual) < 1e-3
    assert run(WATER, "sto-3g").ground.energy == pytest.approx(usual, abs=1e-11)
    for options in ({"dft_grid_name": "sg7"}, {"qc_module": "occ"}, {"findif__maxiter": 3}):
        with pytest.raises(InputError):
            run(WATER, "sto-3g", options=options)
    assert psi4.core.get_global_option("DFT_GRID_NAME") == psi4.core.get_global_option("QC_MODULE")


def test_module_options_outlive_a_job_of_several_steps():
    psi4.geometry("H\nH 1 0.75")
    psi4.set_options({"basis": "6-31g", "elda__state": SINGLET})
    excited = psi4.energy("elda")
    psi4.gradient("scf", dertype=0)
    psi4.core.clean()
    assert psi4.energy("elda") == pytest.approx(excited, abs=1e-9)


@pytest.mark.skipif(IS_1_3, reason="Psi4 1.3 makes no plans")
def test_plans_that_would_go_wrong_are_refused_first():
    psi4.geometry(WATER)
    with pytest.raises(UnsupportedError, match="return_plan"):
        psi4.energy("elda/sto-3g", state=SINGLET, return_plan=True)
    with pytest.raises(UnsupportedError, match="return_plan"):
        psi4.energy("elda/sto-3g", dft_functional="pbe", return_plan=True)
    with pytest.raises(UnsupportedError, match="bsse_type"):
        psi4.energy(
            "elda/sto-3g", molecule=psi4.geometry(DIMER), dft_functional="pbe", bsse_type="cp"
        )
    psi4.geometry(WATER)
    with pytest.raises(UnsupportedError, match="leave out dertype"):
        psi4.gradient("elda/sto-3g", dertype=0)
    assert psi4.energy("elda/sto-3g") < -74


@pytest.mark.parametrize("driver", [psi4.energy, psi4.gradient, psi4.optimize])
def test_an_extrapolation_is_refused(driver):
    with pytest.raises(UnsupportedError, match="no extrapolation"):
        driver("elda/cc-pv[dt]z", molecule=psi4.geometry(WATER))


def test_another_plugin_may_wrap_the_same_functions(monkeypatch, tmp_path):
    ours = psi4.driver.p4util.kwargs_lower

    def theirs(keywords, name="scf"):
        return ours(dict(keywords))

    monkeypatch.setattr(psi4.driver.p4util, "kwargs_lower", theirs)
    molecule = psi4.geometry("H\nH 1 0.75")
    psi4.set_options({"basis": "6-31g"})
    _, found = psi4.energy(
        "elda", molecule=molecule, singlets=1, output=str(tmp_path / "Upper"), return_wfn=True
    )
    assert len(found.elda.states) == 1
    assert (tmp_path / "Upper/result.json").exists()
    assert theirs({"Singlets": 1}) == {"singlets": True}


def test_a_gradient_takes_cholesky_integrals_which_psi4s_own_refuses():
    molecule = psi4.geometry("H\nH 1 0.9")
    psi4.set_options({"basis": "6-31g", "scf_type": "pk"})
    expected = psi4.gradient("scf", molecule=molecule).np.copy()
    psi4.core.clean()
    psi4.set_options({"scf_type": "cd", "cholesky_tolerance": 1e-10})
    found = psi4.gradient("elda", molecule=molecule, xc="hf").np
    assert found == pytest.approx(expected, abs=2e-5)
    # Our own code must still see the option: a loose decomposition gives another energy.
    psi4.set_options({"cholesky_tolerance": 0.05})
    loose = psi4.energy("elda", molecule=molecule, xc="hf")
    _, differentiated = psi4.gradient("elda", molecule=molecule, xc="hf", return_wfn=True)
    assert differentiated.energy() == pytest.approx(loose, abs=1e-8)
    assert np.abs(differentiated.gradient().np - expected).max() > 1e-4
    with pytest.raises(psi4.ValidationError, match="SCF_TYPE CD"):
        psi4.gradient("scf", molecule=molecule, dertype=1)


def test_linear_dependence_is_dropped_as_in_psi4s_scf():
    options = {"basis": "aug-cc-pvdz", "s_tolerance": 0.01, "s_orthogonalization": "canonical"}
    expected, peer = psi4_scf(WATER, **options)
    psi4.set_options(options)
    energy, wavefunction = psi4.energy(
        "elda", molecule=psi4.geometry(WATER), xc="pw92", return_wfn=True
    )
    assert energy == pytest.approx(expected, abs=1e-6)
    assert wavefunction.nmo() == peer.nmo() < wavefunction.nso()
    assert np.linalg.norm(wavefunction.Ca_subset("AO", "ALL").np, axis=0).min() > 0.1


@pytest.mark.parametrize("options", [{}, EXACT])
def test_cubeprop_of_the_electrostatic_potential(tmp_path, options):
    psi4.set_options({"cubeprop_tasks": ["esp"], "cubic_grid_spacing": [1.0] * 3} | options)
    psi4.core.set_global_option("CUBEPROP_FILEPATH", str(tmp_path))
    molecule = psi4.geometry("1 2\nHe")
    psi4.cubeprop(psi4.energy("elda/cc-pvdz", molecule=molecule, return_wfn=True)[1])
    lines = (tmp_path / "ESP.cube").read_text().splitlines()
    corner = np.array(lines[2].split()[1:], dtype=float)
    assert float(lines[7].split()[0]) == pytest.approx(1 / np.linalg.norm(corner), rel=0.02)


def test_psi4s_properties():
    psi4.geometry(WATER)
    psi4.set_options({"basis": "6-31g"})
    expected = run(WATER, states=SINGLET).states[0]
    energy, wavefunction = psi4.properties(
        "elda", properties=["dipole", "mulliken_charges"], state=SINGLET, return_wfn=True
    )
    assert energy == pytest.approx(expected.energy, abs=1e-9)
    dipole = (
        psi4.variable("ELDA DIPOLE Z") / 2.541746 if IS_1_3 else psi4.variable("ELDA DIPOLE")[2]
    )
    assert dipole == pytest.approx(expected.dipole[2], abs=1e-5)
    assert wavefunction.atomic_point_charges().np[0] > 0  # the oxygen gives an electron away
    with pytest.raises(InputError, match="Unknown property 'polarizability'"):
        psi4.properties("elda", properties=["polarizability"])


def test_huge_molecules_are_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(psi4.core, "MintsHelper", None)
    with pytest.raises(InputError, match="limit is 500 atoms"):
        run("\n".join(f"H 0 0 {z}" for z in range(100_000)), "sto-3g")
    with pytest.raises(ResourceError, match="7000 basis functions"):
        run(
            "\n".join("C {} {} {}".format(*1.5 * np.array(k)) for k in np.ndindex(5, 10, 10)),
            "cc-pvdz",
        )
