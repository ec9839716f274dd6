"""A state stays itself from one call, and one geometry, to the next."""

import warnings

import psi4
import pytest
import qcengine
from molecules import MEDIUM_GRID, ROOT, SMALL_GRID, WATER, turned
from scipy.spatial.transform import Rotation

from psi4_elda import EldaWarning, InputError, load, run

SINGLET = "singlet homo -> lumo"
SIGMA_HOLE = "triplet 3ag -> 1b2g"
NITROGENS = [f"N 0 0 0\nN 0 0 {r}" for r in (1.1, 1.2, 1.3, 1.4, 1.5)]


def test_a_frequency_continues_the_optimised_state(printed):
    """P2's two highest orbitals change places on the way."""
    psi4.set_options({"basis": "cc-pvdz"})
    psi4.geometry("P 0 0 0\nP 0 0 1.893")
    energy, wavefunction = psi4.optimize("elda", state=SINGLET, return_wfn=True)
    assert energy == pytest.approx(-680.00948, abs=2e-5)
    assert "At the final geometry the state is 'singlet homo-2 -> lumo'" in printed()
    with warnings.catch_warnings():
        warnings.simplefilter("error", EldaWarning)
        assert psi4.frequency("elda", follow=wavefunction) == pytest.approx(energy, abs=1e-6)
    with pytest.warns(EldaWarning, match="no stationary point"):
        assert psi4.frequency("elda", state=SINGLET) == pytest.approx(-680.03320, abs=1e-4)


def test_an_s1_of_one_pair_is_optimised_as_that_promotion(printed):
    psi4.set_options({"basis": "6-31g"} | MEDIUM_GRID)
    molecule = psi4.geometry("C 0 0 0\nO 0 0 1.28\nH 0.3 0.93 -0.5\nH 0.3 -0.93 -0.5")
    energy = psi4.optimize("elda", state="S1")
    assert "finite differences" not in printed()
    assert energy == pytest.approx(run(molecule, states=SINGLET).states[0].energy, abs=1e-6)


def test_the_gradient_of_a_higher_state_is_taken_at_its_energy():
    psi4.set_options({"basis": "6-31g"} | SMALL_GRID)
    psi4.geometry(WATER)
    energy = psi4.energy("elda", state="S4")
    _, wavefunction = psi4.gradient("elda", state="S4", return_wfn=True)
    assert wavefunction.energy() == pytest.approx(energy, abs=1e-6)


def test_a_stored_result_is_followed_into_another_frame(tmp_path):
    first = run(NITROGENS[0], "6-31g", SIGMA_HOLE, output=tmp_path, files=["json"])
    (state,) = run(
        turned(NITROGENS[-1], decimals=8), "6-31g", follow=tmp_path / "result.json"
    ).states
    assert state.label != first.states[0].label
    assert state.energy == pytest.approx(
        run(NITROGENS[-1], "6-31g", SIGMA_HOLE).states[0].energy, abs=1e-5
    )
    with pytest.raises(InputError, match="same atoms"):
        run(WATER, "6-31g", follow=first)
    old = load(ROOT / "tests" / "data" / "result-v1.json")
    with pytest.raises(InputError, match=r"release 0\.1"):
        run(WATER, old.basis, follow=old)


@pytest.mark.slow
def test_geometric_follows_a_tilted_molecule_named_by_irrep(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    far = Rotation.from_euler("xy", [40, 20], degrees=True).apply([0, 0, 2.2])
    done = qcengine.compute(
        {
            "initial_molecule": {"symbols": ["N", "N"], "geometry": [0, 0, 0, *far]},
            "input_specification": {
                "driver": "gradient",
                "model": {"method": "elda", "basis": "6-31g"},
                "keywords": {"state": SIGMA_HOLE},
            },
            "keywords": {"program": "psi4_elda"},
        },
        "geometric",
        raise_error=True,
        task_config={"ncores": 1, "memory": 1},
    )
    psi4.geometry(NITROGENS[1])
    assert done.energies[-1] == pytest.approx(
        psi4.optimize("elda/6-31g", state=SIGMA_HOLE), abs=1e-5
    )
