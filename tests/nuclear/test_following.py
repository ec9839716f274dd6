"""A state stays itself from one call, and one geometry, to the next."""

import csv
import json
import shutil
import subprocess
import sys
import warnings

import numpy as np
import psi4
import pytest
import qcengine
from molecules import MEDIUM_GRID, ROOT, SMALL_GRID, WATER, in_ev, turned
from scipy.spatial.transform import Rotation

from psi4_elda import EldaWarning, InputError, load, run, scan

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


def test_s1_is_optimised_as_its_one_promotion(printed):
    psi4.set_options({"basis": "6-31g"} | MEDIUM_GRID)
    molecule = psi4.geometry("C 0 0 0\nO 0 0 1.28\nH 0.3 0.93 -0.5\nH 0.3 -0.93 -0.5")
    energy = psi4.optimize("elda", state="S1")
    assert "those of that promotion" in " ".join(printed().split())
    assert "finite differences" not in printed()
    assert energy == pytest.approx(run(molecule, states=SINGLET).states[0].energy, abs=1e-6)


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


def test_a_scan_follows_through_a_crossing_and_resumes(tmp_path, printed):
    def curve():
        return scan(NITROGENS, "6-31g", "triplet homo -> lumo", output=tmp_path, options=SMALL_GRID)

    first = curve()
    expected = [run(own, "6-31g", SIGMA_HOLE, options=SMALL_GRID).states[0] for own in NITROGENS]
    assert in_ev(r.states[0] for r in first) == pytest.approx(in_ev(expected), abs=1e-4)
    assert first[0].states[0].label != first[-1].states[0].label
    (tmp_path / "points" / "0005.json").unlink()
    before = printed().count("eLDA states")
    again = curve()
    assert printed().count("eLDA states") == before + 1 and again[:4] == first[:4]
    assert again[4].states[0].energy == pytest.approx(first[4].states[0].energy, abs=1e-8)
    with (tmp_path / "scan.csv").open(encoding="utf-8-sig") as table:
        assert len(list(csv.DictReader(table))) == 10
    assert (tmp_path / "scan.png").read_bytes().startswith(b"\x89PNG")


def test_a_scan_of_a_search_keeps_each_term():
    results = scan(NITROGENS[:4], "6-31g", triplets=3, options=SMALL_GRID)
    terms = [[state.term for state in own.states] for own in results]
    assert all(own == terms[0] for own in terms) and set(terms[0]) == {"Πg", "Σu+"}
    assert np.argmin(in_ev(results[0].states)) != np.argmin(in_ev(results[-1].states))


def test_a_lost_state_is_marked_and_found_again():
    far = "O 0 0 0\nH 0 2.4 0.2\nH 0 -0.2 0.9"
    with pytest.warns(EldaWarning, match="lost at geometries 2"):
        results = scan([WATER, far, WATER], "6-31g", "singlet homo-1 -> lumo+3", options=SMALL_GRID)
    first, lost, last = (own.states[0] for own in results)
    assert (lost.converged, lost.energy, lost.failure) == (False, None, "wrong state")
    assert last.energy == pytest.approx(first.energy, abs=1e-7)


def test_a_stored_scan_still_resumes(tmp_path, printed):
    shutil.copytree(ROOT / "tests" / "data" / "scan-v1", tmp_path / "scan")
    results = scan(
        ["H 0 0 0\nH 0 0 0.7", "H 0 0 0\nH 0 0 0.8"], "sto-3g", "T1", output=tmp_path / "scan"
    )
    assert "eLDA states" not in printed() and all(own.converged for own in results)


def test_the_command_scans_the_frames_of_a_file(tmp_path):
    (tmp_path / "h2.xyz").write_text(
        "".join(f"2\nstep {r}\nH 0 0 0\nH 0 0 {r}\n" for r in (0.7, 0.9))
    )
    command = [
        sys.executable,
        "-m",
        "psi4_elda",
        "scan",
        "h2.xyz",
        "--basis",
        "6-31g",
        "--states",
        "T1",
    ]
    done = subprocess.run(
        [*command, "--threads", "1"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    (expected,) = in_ev(run("H 0 0 0\nH 0 0 0.9", "6-31g", "T1").states)
    assert f"{expected:.3f}" in done.stdout
    assert (
        json.loads((tmp_path / "results/scan/points/0002.json").read_text())["format_version"] == 1
    )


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


def test_the_fluorescence_example(tmp_path):
    folder = ROOT / "input_files"
    command = [
        sys.executable,
        folder / "fluorescence.py",
        folder / "geometries/formaldehyde.xyz",
        "6-31g*",
    ]
    lines = subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()[-4:]
    absorption, emission, adiabatic, origin = (float(line.split()[1]) for line in lines)
    assert emission + 0.1 < adiabatic < absorption - 0.1
    assert origin == pytest.approx(adiabatic - 0.08, abs=0.04)  # S1's vibrations are softer
