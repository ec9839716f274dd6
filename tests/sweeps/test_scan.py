"""States followed along a list of geometries, into a folder that resumes."""

import csv
import json
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from molecules import ROOT, SMALL_GRID, WATER, in_ev

from psi4_elda import EldaWarning, load, run, scan
from psi4_elda.results.curves import describe

SIGMA_HOLE = "triplet 3ag -> 1b2g"
NITROGENS = [f"N 0 0 0\nN 0 0 {r}" for r in (1.1, 1.2, 1.3, 1.4, 1.5)]


def test_a_scan_follows_through_a_crossing_and_resumes(tmp_path, printed):
    def curve():
        return scan(NITROGENS, "6-31g", "triplet homo -> lumo", output=tmp_path, options=SMALL_GRID)

    first = curve()
    expected = [run(n2, "6-31g", SIGMA_HOLE, options=SMALL_GRID).states[0] for n2 in NITROGENS]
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
    terms = [[state.term for state in result.states] for result in results]
    assert all(row == terms[0] for row in terms) and set(terms[0]) == {"Πg", "Σu+"}
    assert np.argmin(in_ev(results[0].states)) != np.argmin(in_ev(results[-1].states))


def test_a_lost_state_is_marked_and_found_again():
    far = "O 0 0 0\nH 0 2.4 0.2\nH 0 -0.2 0.9"
    with pytest.warns(EldaWarning, match="lost at geometries 2"):
        results = scan([WATER, far, WATER], "6-31g", "singlet homo-1 -> lumo+3", options=SMALL_GRID)
    first, lost, last = (result.states[0] for result in results)
    assert (lost.converged, lost.energy, lost.failure) == (False, None, "wrong state")
    assert last.energy == pytest.approx(first.energy, abs=1e-7)


def test_a_scan_of_the_first_format_opens_and_its_named_state_is_computed_again(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "data" / "scan-v1", tmp_path / "scan")
    stored = [load(path) for path in sorted(folder.glob("points/*.json"))]
    with pytest.warns(EldaWarning, match="now solved states"):
        results = scan(["H 0 0 0\nH 0 0 0.7", "H 0 0 0\nH 0 0 0.8"], "sto-3g", "T1", output=folder)
    for old, new in zip(stored, results, strict=True):
        assert new.revision > old.revision
        assert new.states[0].energy == pytest.approx(old.states[0].energy, abs=1e-4)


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


@pytest.fixture(scope="module")
def radical(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cf")
    bonds = [f"C 0 0 0\nF 0 0 {r}" for r in (1.28, 1.3)]
    return scan(bonds, "6-31g", doublets=2, output=folder, options=SMALL_GRID), folder


def test_different_states_have_different_names_that_mean_them(radical):
    results, folder = radical
    names = [state.requested for state in results[0].states]
    assert len(set(names)) == len(names) >= 2
    with (folder / "scan.csv").open(encoding="utf-8") as table:
        assert [row["state"] for row in csv.DictReader(table)] == ["ground", *names] * 2
    named = run("C 0 0 0\nF 0 0 1.28", "6-31g", names, options=SMALL_GRID)
    assert in_ev(named.states) == pytest.approx(in_ev(results[0].states), abs=1e-3)


def test_partners_are_told_apart(tmp_path):
    scan(NITROGENS[:2], "sto-3g", triplets=2, output=tmp_path, options=SMALL_GRID)
    header = (tmp_path / "scan.txt").read_text(encoding="utf-8").splitlines()[4]
    assert header.endswith("triplet 1Πg (a)  triplet 1Πg (b)")
    with (tmp_path / "scan.csv").open(encoding="utf-8") as table:
        assert len({row["state"] for row in csv.DictReader(table)}) == 3


def test_the_table_gives_each_warning_once_with_its_geometries():
    point = load(ROOT / "tests/data/scan-v1/points/0001.json")

    def warned(of_state, of_run=()):
        state = replace(point.states[0], warnings=of_state)
        return replace(point, states=(state,), warnings=of_run)

    results = [
        warned(("K is 1.1 eV.",), ("Check the unit.",)),
        warned(("K is 1.2 eV.",), ("Check the unit.",)),
        warned(()),
        warned(("K is 0.9 eV.", "It is diffuse.")),
    ]
    assert [line.strip() for line in describe(results).splitlines() if "Warning" in line] == [
        "Warning, T1 at 1-2, 4: K is 0.9 to 1.2 eV.",
        "Warning, T1 at 4: It is diffuse.",
        "Warning, at 1-2: Check the unit.",
    ]


def test_a_point_is_a_result_that_can_be_followed(radical):
    results, folder = radical
    assert load(folder / "points/0001.json") == results[0]
    again = run(
        "C 0 0 0\nF 0 0 1.3", "6-31g", follow=folder / "points/0001.json", options=SMALL_GRID
    )
    assert in_ev(again.states) == pytest.approx(in_ev(results[1].states), abs=1e-4)
