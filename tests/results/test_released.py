"""All that release 0.4 stored opens whole: it gives its own numbers, and costs no new solve."""

import json
import shutil
from pathlib import Path

import pytest
from released import EMISSION, RELEASED, RUNS, SCANS, SWEEP, SWEEP_FILES

from psi4_elda import emission, load, run, scan
from psi4_elda.cli import main
from psi4_elda.engine import runtime
from psi4_elda.sweeps.emission import walking

# Another Psi4 has other grid points, so it converges a checkpoint's states again.
on_the_same_psi4 = pytest.mark.skipif(not runtime.IS_1_3, reason="the files are Psi4 1.3.2's")


def contents(folder, pattern):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob(pattern)}


def energies(result):
    states = [result.ground, *result.states]
    values = [state.energy for state in (*states, *result.coupled)]
    values += [state.mom_energy for state in states]
    values += [state.emission_energy for state in states]
    return [*values, result.ensemble and result.ensemble.energy]


def holds(opened, stored):
    """Whether all stored values are in `opened`, which may have newer fields too."""
    if isinstance(stored, dict):
        return all(holds(opened[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(opened) == len(stored) and all(map(holds, opened, stored))
    return opened == stored


@pytest.mark.parametrize(
    "name",
    [
        *(f"result-{name}.json" for name in RUNS),
        "scan-named/points/0002.json",
        "sweep/tasks/water.json",
        "emission/S1.json",
    ],
)
def test_a_result(name):
    stored = json.loads((RELEASED / name).read_text())
    assert holds(load(RELEASED / name).to_dict(), stored.get("result", stored))


@on_the_same_psi4
@pytest.mark.parametrize("name", RUNS)
def test_a_checkpoint(tmp_path, name):
    folder = shutil.copytree(RELEASED / f"checkpoint-{name}", tmp_path / "saved")
    before = contents(folder, "*.npz")
    resumed = run(**RUNS[name], checkpoint=folder)
    stored = load(RELEASED / f"result-{name}.json")
    assert energies(resumed) == pytest.approx(energies(stored), abs=1e-8)
    assert contents(folder, "*.npz") == before


@pytest.mark.parametrize("name", SCANS)
def test_a_scan(tmp_path, name):
    folder = shutil.copytree(RELEASED / f"scan-{name}", tmp_path / "scan")
    before = contents(folder, "*.json")
    results = scan(**SCANS[name], output=folder)
    assert results == [load(folder / path) for path in sorted(before)]
    assert contents(folder, "*.json") == before


def test_a_sweep(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = shutil.copytree(RELEASED / "sweep", tmp_path / "sweep")
    for path in folder.glob("tasks/*.json"):
        path.write_text(path.read_text().replace("FOLDER", str(folder)))
    for name, text in SWEEP_FILES.items():
        Path(name).write_text(text)
    before = contents(folder / "tasks", "*")
    rows = json.loads((folder / "summary.json").read_text())["rows"]
    assert main(SWEEP.split()) == 0
    assert contents(folder / "tasks", "*") == before
    assert holds(json.loads((folder / "summary.json").read_text())["rows"], rows)


@pytest.mark.parametrize(
    ("name", "new_steps"),
    [("emission", 0), pytest.param("emission-stopped", 7, marks=on_the_same_psi4)],
)
def test_an_emission_folder(tmp_path, monkeypatch, name, new_steps):
    folder = shutil.copytree(RELEASED / name, tmp_path / "emission")
    before = contents(folder / "steps", "[ST]*.json")
    solved = []
    one_state = walking.one_state
    monkeypatch.setattr(walking, "one_state", lambda *a: solved.append(a) or one_state(*a))
    found = emission(**EMISSION, output=folder)
    assert len(solved) == new_steps
    assert contents(folder / "steps", "[ST]*.json").items() >= before.items()
    stored = json.loads((RELEASED / "emission/emission.json").read_text())
    for quantity in ("absorption", "fluorescence", "phosphorescence"):
        assert getattr(found, quantity) == pytest.approx(stored[quantity], abs=1e-6)
