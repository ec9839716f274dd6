"""Folders of an earlier release never mix two definitions of an energy, and lose nothing."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import released
from molecules import ROOT, SMALL_GRID, WATER

from psi4_elda import EldaWarning, load, scan
from psi4_elda.cli import main
from psi4_elda.results.records import REVISION, FrozenMapping
from psi4_elda.results.revisions import set_aside, why_outdated

OLD = ROOT / "tests" / "data" / "a469698"
NITROGENS = ["N 0 0 0\nN 0 0 1.1", "N 0 0 0\nN 0 0 1.12"]
SCANS = {
    "scan-pbe0": {
        "molecules": [WATER, WATER.replace("0.587", "0.6")],
        "basis": "6-31g",
        "states": ["singlet homo-1 -> lumo"],
        "xc": "pbe0",
    },
    "scan-coupled": {"molecules": NITROGENS, "basis": "sto-3g", "states": ["3Sigmau+"]},
}


@pytest.mark.parametrize(
    "name",
    [
        "result-pbe0.json",
        "result-coupled.json",
        "scan-pbe0/points/0001.json",
        "sweep-pbe0/tasks/water.json",
    ],
)
def test_an_outdated_result_opens_whole_and_unchanged(name):
    stored = json.loads((OLD / name).read_text())
    result = load(OLD / name)
    expected = stored.get("result", stored) | {"revision": 1, "fock_builds": None}
    # It opens as the gas phase with no relativity, and newer fields are empty.
    expected |= {"surroundings": None, "charge_gradient": None}
    expected |= {"relativistic": None, "relativistic_basis": None}
    for state in (expected["ground"], *expected["states"], *expected["coupled"]):
        state |= {"solvent_shift": None, "emission_energy": None, "pair_weights": []}
        if state["trace"]:
            state["trace"] |= {"rank": None, "is_lowest": False}
    for state in (expected["ground"], *expected["states"]):
        state |= {"mom_spin_squared": None, "mom_purified_excitation_energy": None}
        state |= {"equivalent_atoms": [], "adiabatic_name": None}
    assert result.to_dict() == expected
    assert why_outdated(result) and not why_outdated(replace(result, revision=REVISION))
    assert "later release" in why_outdated(replace(result, revision=REVISION + 1))


def test_which_states_of_a_hybrid_are_outdated():
    result = load(OLD / "result-pbe0.json")
    triplet, singlet, _, double, core, _ = result.states

    def moves(*states):
        return why_outdated(replace(result, states=states, coupled=())) is not None

    assert not moves() and not moves(triplet)
    assert moves(singlet) and moves(core) and moves(replace(double, multiplicity=3))
    assert moves(replace(triplet, constrained=True))


def test_coupled_and_constrained_states_are_outdated_under_elda():
    result = load(OLD / "result-coupled.json")
    alone = tuple(state for state in result.coupled if len(state.weights) == 1)
    assert alone and why_outdated(replace(result, coupled=alone))
    assert not why_outdated(replace(result, coupled=()))
    held = replace(result.states[0], constrained=True)
    assert "constrained" in why_outdated(replace(result, states=(held,), coupled=()))
    named = replace(result.states[0], weights=FrozenMapping({"one": 0.6, "another": 0.4}))
    assert why_outdated(replace(result, states=(named,), coupled=()))


@pytest.mark.parametrize(
    ("name", "cause"), [("scan-pbe0", "own ground state"), ("scan-coupled", "solved states")]
)
def test_an_outdated_scan_is_computed_again_once(tmp_path, printed, name, cause):
    folder = shutil.copytree(OLD / name, tmp_path / "scan")
    with pytest.warns(EldaWarning, match=rf"{cause}.*0001\.json, 0002\.json") as caught:
        results = scan(**SCANS[name], output=folder, options=SMALL_GRID)
    assert sum(warning.category is EldaWarning for warning in caught) == 1
    assert [result.revision for result in results] == [REVISION] * 2
    for old in (OLD / name / "points").iterdir():
        assert (folder / "points" / f"{old.name}.revision-1").read_bytes() == old.read_bytes()
    before = printed()
    assert scan(**SCANS[name], output=folder, options=SMALL_GRID) == results
    assert printed() == before


@pytest.mark.parametrize(("label", "revision"), [(None, 2), ("triplet homo -> lumo+1", REVISION)])
def test_a_later_point_is_kept_unless_it_followed_another_state(tmp_path, label, revision):
    folder = shutil.copytree(released.RELEASED / "scan-promotions", tmp_path / "scan")
    first = json.loads((folder / "points/0001.json").read_text())
    state = first["result"]["states"][0]
    state |= {"weights": {"one": 0.6, "another": 0.4}, "label": label or state["label"]}
    (folder / "points/0001.json").write_text(json.dumps(first))
    with pytest.warns(EldaWarning, match=r"again: 0001\.json\. "):
        results = scan(**released.SCANS["promotions"], output=folder)
    assert [result.revision for result in results] == [REVISION, revision]
    assert (folder / "points/0002.json.revision-2").exists() == (revision == REVISION)


def test_an_outdated_sweep_is_computed_again_once(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    folder = shutil.copytree(OLD / "sweep-pbe0", tmp_path / "sweep")
    old = {}
    for path in folder.glob("tasks/*.json"):
        old[path] = path.read_text().replace("FOLDER", str(folder))
        path.write_text(old[path])
    Path("water.xyz").write_text(WATER)
    Path("dinitrogen.xyz").write_text(NITROGENS[0])
    command = (
        "run water.xyz dinitrogen.xyz --basis sto-3g --singlets 3 --xc pbe0 --files json --options "
        "dft_radial_points=40 dft_spherical_points=110 --workers 1 --threads 1 --output sweep"
    )
    assert main(command.split()) == 0
    said = capsys.readouterr().err
    assert said.count("would not give") == 1 and "again: water, dinitrogen." in said
    for path, text in old.items():
        assert load(path).revision == REVISION
        assert Path(f"{path}.revision-1").read_text() == text
    stamps = [path.stat().st_mtime_ns for path in old]
    assert main(command.split()) == 0
    assert "would not give" not in capsys.readouterr().err
    assert [path.stat().st_mtime_ns for path in old] == stamps


def test_a_kept_file_is_never_replaced(tmp_path):
    for text in ("first", "second"):
        (tmp_path / "a.json").write_text(text)
        set_aside(tmp_path / "a.json", 1)
    assert sorted(path.read_text() for path in tmp_path.iterdir()) == ["first", "second"]
