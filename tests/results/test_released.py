"""All that release 0.4 stored opens whole: it keeps what still holds, and nothing stale."""

import json
import shutil
from pathlib import Path

import pytest
from molecules import in_ev
from released import EMISSION, RELEASED, RUNS, SCANS, SWEEP, SWEEP_FILES

from psi4_elda import EldaWarning, emission, load, run, scan
from psi4_elda.cli import main
from psi4_elda.engine import runtime
from psi4_elda.workflow.surface import Surface

# Another Psi4 has other grid points, so it converges a checkpoint's states again.
on_the_same_psi4 = pytest.mark.skipif(not runtime.IS_1_3, reason="the files are Psi4 1.3.2's")


def contents(folder, pattern):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob(pattern)}


def is_solved(state):
    return bool(getattr(state, "weights", None)) and "^2" not in next(iter(state.weights))


def energies(result):
    """Those whose definition has not changed since."""
    states = [state for state in (result.ground, *result.states) if not is_solved(state)]
    values = [state.energy for state in (*states, *result.coupled) if not is_solved(state)]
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
    # A bound at which a search gave a promotion up may be replaced by a better one.
    kept = {path: data for path, data in before.items() if b"bound.npy" not in data}
    assert contents(folder, "*.npz").items() >= kept.items()
    if resumed.coupled:
        assert in_ev(resumed.coupled) == pytest.approx(in_ev(run(**RUNS[name]).coupled), abs=1e-4)


def test_a_scan_of_promotions(tmp_path):
    folder = shutil.copytree(RELEASED / "scan-promotions", tmp_path / "scan")
    before = contents(folder, "*.json")
    results = scan(**SCANS["promotions"], output=folder)
    assert results == [load(folder / path) for path in sorted(before)]
    assert contents(folder, "*.json") == before


def test_a_scan_of_named_states_is_computed_again(tmp_path):
    folder = shutil.copytree(RELEASED / "scan-named", tmp_path / "scan")
    before = contents(folder, "*.json")
    with pytest.warns(EldaWarning, match="now solved states"):
        results = scan(**SCANS["named"], output=folder)
    for result, fresh in zip(results, scan(**SCANS["named"]), strict=True):
        assert in_ev(result.states) == pytest.approx(in_ev(fresh.states), abs=1e-6)
    assert sorted(contents(folder, "*.revision-2").values()) == sorted(before.values())


@pytest.mark.parametrize("name", ["named", "spectrum"])
def test_a_stored_result_can_be_followed(name):
    earlier = load(RELEASED / f"result-{name}.json")
    job = {key: RUNS[name][key] for key in ("molecule", "basis", "options")}
    followed = run(**job, follow=earlier).states
    fresh = run(**job, states=[state.requested for state in followed]).states
    assert in_ev(followed) == pytest.approx(in_ev(fresh), abs=1e-3)


def test_a_sweep_of_named_states_is_computed_again_and_kept(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    folder = shutil.copytree(RELEASED / "sweep", tmp_path / "sweep")
    for path in folder.glob("tasks/*.json"):
        path.write_text(path.read_text().replace("FOLDER", str(folder)))
    for name, text in SWEEP_FILES.items():
        Path(name).write_text(text)
    before = contents(folder / "tasks", "*")
    rows = json.loads((folder / "summary.json").read_text())["rows"]
    assert main(SWEEP.split()) == 0
    assert "computed again: water, dihydrogen" in capsys.readouterr().err
    assert set(contents(folder / "tasks", "*.revision-2").values()) == set(before.values())
    assert len(json.loads((folder / "summary.json").read_text())["rows"]) == len(rows)


@pytest.mark.parametrize("name", ["emission", "emission-stopped"])
def test_an_emission_folder_keeps_the_steps_of_its_ground_state_alone(tmp_path, monkeypatch, name):
    folder = shutil.copytree(RELEASED / name, tmp_path / "emission")
    before = contents(folder / "steps", "[ST]*.json")
    walked = set()
    step = Surface.step

    def noted(surface, *arguments):
        walked.update([label.text for label in surface.request.states] or ["S0"])
        return step(surface, *arguments)

    monkeypatch.setattr(Surface, "step", noted)
    with pytest.warns(EldaWarning, match="would not give"):
        found = emission(**EMISSION, output=folder)
    assert walked == {"S1", "T1"}
    assert set(contents(folder / "steps", "[ST]*").values()) >= set(before.values())
    fresh = emission(**EMISSION)
    for quantity in ("absorption", "fluorescence", "phosphorescence"):
        assert getattr(found, quantity) == pytest.approx(getattr(fresh, quantity), abs=1e-4)
