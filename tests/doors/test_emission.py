"""psi4_elda.emission, and `psi4-elda emission`."""

import csv
import json
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import psi4
import pytest
from matplotlib.image import imread
from molecules import EV, OXYGEN, ROOT, SMALL_GRID, WATER
from scipy import constants

import psi4_elda
from psi4_elda import (
    CheckpointError,
    EldaWarning,
    InputError,
    UnsupportedError,
    WrongStateError,
    emission,
    run,
)
from psi4_elda.jobs.emission import cycle, walking
from psi4_elda.jobs.emission.setting import Setting
from psi4_elda.workflow.surface import Surface

FORMALDEHYDE = ROOT / "input_files" / "geometries" / "formaldehyde.xyz"
NITROXYL = FORMALDEHYDE.with_name("nitroxyl.xyz")
TINY_GRID = {"dft_radial_points": 30, "dft_spherical_points": 86}
SMALL = {"basis": "sto-3g", "options": SMALL_GRID, "progress": False}


def molecule_of(minimum):
    molecule = minimum.result.molecule
    return psi4.core.Molecule.from_arrays(
        geom=molecule.geometry, elem=molecule.symbols, units="Bohr"
    )


def height(minimum):
    """How far formaldehyde's first atom lies from the plane of the others, in bohr."""
    top, first, *others = np.array(minimum.result.molecule.geometry)
    normal = np.cross(*(others - first))
    return abs((top - first) @ normal) / np.linalg.norm(normal)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("emission")


@pytest.fixture(scope="module")
def found(folder, psi4_output):
    psi4.core.clean_options()
    return emission(FORMALDEHYDE, output=folder, **SMALL)


def test_the_excited_states_leave_the_symmetric_saddle(found):
    assert found.converged
    assert found.ground.result.molecule.point_group == "C2v"
    assert height(found.singlet) > 0.1
    assert height(found.triplet) > 0.1


@pytest.mark.slow
def test_the_energies_are_those_of_psi4s_optimiser(found):
    psi4.set_options({"basis": "sto-3g"} | SMALL_GRID)
    bent = psi4.geometry("C 0 0 0\nO 0 0 1.3\nH 0.4 0.9 -0.5\nH 0.4 -0.9 -0.5")
    triplet, at_minimum = psi4.optimize(
        "elda", state="triplet homo -> lumo", molecule=bent, return_wfn=True
    )
    assert found.triplet.state.energy == pytest.approx(triplet, abs=1e-4)
    vertical = at_minimum.elda.states[0].excitation_energy
    assert found.phosphorescence * EV == pytest.approx(vertical * EV, abs=0.03)
    assert found.phosphorescence < found.adiabatic_triplet < found.adiabatic_singlet
    assert found.fluorescence < found.adiabatic_singlet < found.absorption


def test_the_lifetime_is_einsteins(found):
    omega = found.fluorescence * EV * constants.e / constants.hbar
    unit = constants.e * constants.value("Bohr radius")
    dipole = np.linalg.norm(found.singlet.state.transition_dipole) * unit
    rate = (
        omega**3 * dipole**2 / (3 * np.pi * constants.epsilon_0 * constants.hbar * constants.c**3)
    )
    assert found.radiative_lifetime_ns == pytest.approx(1e9 / rate, rel=1e-6)


def test_the_folder(found, folder):
    stored = json.loads((folder / "emission.json").read_text())
    assert (stored["format_version"], stored["fluorescence"]) == (1, found.fluorescence)
    assert psi4_elda.load(stored["singlet"]["result"]) == psi4_elda.load(folder / "S1.json")
    with (folder / "emission.csv").open() as file:
        rows = {row["quantity"]: row for row in csv.DictReader(file)}
    assert float(rows["absorption"]["nm"]) == pytest.approx(1239.841984 / (found.absorption * EV))
    assert imread(folder / "emission.png").std() > 0.05
    again = run(folder / "S1.xyz", "sto-3g", "S1", options=SMALL_GRID)
    assert again.states[0].excitation_energy == pytest.approx(found.fluorescence, abs=1e-5)


def test_it_resumes_within_an_optimisation(found, folder, tmp_path, monkeypatch):
    """As after a kill: the last steps of S1 are missing."""
    (tmp_path / "steps").mkdir()
    kept = found.singlet.steps - 2
    for path in (folder / "steps").iterdir():
        if not (path.name.startswith("S1") and int(path.name[3:7]) > kept):
            (tmp_path / "steps" / path.name).write_bytes(path.read_bytes())
    solved = []
    step = Surface.step
    monkeypatch.setattr(Surface, "step", lambda *a: solved.append(a) or step(*a))
    resumed = emission(FORMALDEHYDE, output=tmp_path, **SMALL)
    assert len(solved) == 2
    assert resumed.fluorescence == pytest.approx(found.fluorescence, abs=1e-6)
    with pytest.raises(CheckpointError, match="another solvent"):
        emission(FORMALDEHYDE, output=tmp_path, solvent="water", **SMALL)


@pytest.mark.slow
def test_a_state_that_comes_apart_is_reported_with_the_rest(tmp_path):
    with pytest.warns(EldaWarning, match="comes apart on the surface of T1"):
        found = emission("H 0 0 0\nH 0 0 0.74", "sto-3g", options=TINY_GRID, output=tmp_path)
    assert (found.converged, found.phosphorescence, found.singlet_triplet_gap) == (
        False,
        None,
        None,
    )
    assert "Absorption, S0 -> S1" in (tmp_path / "emission.txt").read_text()


@pytest.mark.slow
def test_the_command_ends_with_status_1_after_a_failure(tmp_path):
    (tmp_path / "h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.74\n")
    words = ["emission", str(tmp_path / "h2.xyz"), "--basis", "6-31g", "--threads", "1"]
    done = subprocess.run(
        [sys.executable, "-m", "psi4_elda", *words], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "S0 step   1" in done.stderr
    assert "comes apart on the surface of T1" in " ".join(done.stdout.split())
    assert "Absorption, S0 -> S1" in done.stdout
    assert (tmp_path / "results/emission/h2/emission.png").exists()


def test_a_large_molecule_never_falls_into_finite_differences(monkeypatch):
    monkeypatch.setattr(walking, "_FEW_ATOMS", 2)
    with pytest.raises(UnsupportedError, match=r"S0 has no analytic.*18 energies.*finite_diff"):
        emission(WATER, "sto-3g", options=TINY_GRID | {"scf_type": "cd"})


@pytest.mark.parametrize(
    ("molecule", "keywords", "message"),
    [
        (OXYGEN, {}, "closed-shell"),
        ("Be", {}, "two atoms"),
        (WATER, {"states": "S2"}, "takes no states="),
        (WATER, {"solvent": "water", "solvation": "absorption"}, "takes no solvation="),
        (WATER, {"frequences": True}, "Did you mean 'frequencies'"),
        (WATER, {"frequencies": "perhaps"}, "True or False"),
        (WATER, {"solvent": "tolune"}, "toluene"),
        (WATER, {"charge": 2, "field": [0, 0, 0.01]}, "no minimum"),
        (WATER, {"options": {"g_convergence": "qchem"}}, "G_CONVERGENCE"),
        (WATER, {"options": {"frozen_distance": "1 2"}}, "FROZEN_DISTANCE"),
    ],
)
def test_bad_input(molecule, keywords, message, monkeypatch):
    monkeypatch.setattr(Surface, "step", None)
    with pytest.raises(InputError, match=message):
        emission(molecule, "sto-3g", **keywords)


@pytest.mark.slow
def test_frequencies_in_a_solvent_after_a_kill(tmp_path):
    grid = [f"{key}={value}" for key, value in SMALL_GRID.items()]
    words = [sys.executable, "-m", "psi4_elda", "emission", NITROXYL, "--basis", "sto-3g"]
    words += ["--solvent", "water", "--frequencies", "--threads", "1", "--options", *grid]
    words += ["--output", tmp_path]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        assert any("S1 displacement   3" in line for line in process.stderr)
        process.send_signal(signal.SIGKILL)
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "S1 displacement   3" not in done.stderr
    assert "S1 displacement   6" in done.stderr

    found = emission(NITROXYL, output=tmp_path, solvent="water", frequencies=True, **SMALL)
    psi4.set_options({"basis": "sto-3g"} | SMALL_GRID)
    psi4.frequency("elda", molecule=molecule_of(found.singlet), state="S1", solvent="water")
    assert found.singlet.zero_point_energy == pytest.approx(psi4.variable("ZPVE"), abs=5e-5)
    assert found.zero_zero_singlet < found.adiabatic_singlet  # S1's vibrations are softer
    absorbed = run(molecule_of(found.ground), states="S1", solvent="water").states[0]
    assert found.absorption == pytest.approx(absorbed.excitation_energy, abs=1e-5)
    assert found.fluorescence < found.singlet.state.excitation_energy - 1e-4


@pytest.mark.slow
def test_frequencies_find_the_saddle_that_was_not_shaken(monkeypatch):
    monkeypatch.setattr(cycle, "may_hide_a_way_down", lambda *_: False)
    monkeypatch.setattr(cycle, "_attempted", lambda *_: None)  # the ground state is enough
    with pytest.warns(EldaWarning):
        found = emission("O 0 0 0\nH 0 0 0.95\nH 0 0 -0.95", frequencies=True, **SMALL)
    assert found.ground.result.molecule.full_point_group == "C2v"
    assert len(found.ground.frequencies) == 3
    assert min(found.ground.frequencies) > 0


@pytest.mark.slow
def test_a_wrong_start_and_a_lost_state_end_at_the_same_minima(found, monkeypatch, capsys):
    """T1 starts on a higher state, and S1 is lost at its second step."""
    solve = Setting.solve
    step = Surface.step
    losses = [WrongStateError("lost")]

    def misleading(setting, name, *arguments):
        if not name.startswith("S0"):
            return solve(setting, name, *arguments)
        geometry, _, solvation = arguments
        result = solve(setting, name, geometry, ["S1", "T2"], solvation)
        singlet, triplet = result.states
        return replace(result, states=(singlet, replace(triplet, requested="T1")))

    def losing(surface, *arguments):
        if surface._restart and surface.request.states and losses:
            raise losses.pop()
        return step(surface, *arguments)

    monkeypatch.setattr(Setting, "solve", misleading)
    monkeypatch.setattr(Surface, "step", losing)
    again = emission(FORMALDEHYDE, **SMALL | {"progress": True})
    progress = capsys.readouterr().err
    assert "S1 could not be followed" in progress
    assert "T1 is now mostly" in progress
    assert again.adiabatic_singlet == pytest.approx(found.adiabatic_singlet, abs=1e-4)
    assert again.adiabatic_triplet == pytest.approx(found.adiabatic_triplet, abs=1e-4)


@pytest.mark.slow
def test_a_molecule_in_a_field_turns_into_it():
    field = [0.0, 0.02, 0.02]
    found = emission("C 0 0 1\nO 0 0 2.15", field=field, **SMALL)
    carbon, oxygen = np.array(found.ground.result.molecule.geometry)
    bond = (oxygen - carbon) / np.linalg.norm(oxygen - carbon)
    assert abs(bond @ field) / np.linalg.norm(field) > 0.99
