"""A scan says which state a followed one has become, or else gives the lowest at each geometry."""

import csv
import subprocess
import sys

import pytest
from molecules import SMALL_GRID, in_ev, twisted_iminium
from released import SCANS

from psi4_elda import EldaWarning, InputError, run, scan

NITROGENS = [f"N 0 0 0\nN 0 0 {r}" for r in (1.2, 1.3, 1.4)]
SMALL = {"basis": "6-31g", "options": SMALL_GRID}


def test_a_followed_state_says_which_it_has_become(tmp_path):
    """N2's ³Πg is crossed by ³Σu+, and then by ³Δu."""
    with pytest.warns(EldaWarning, match="T1 has become T2 at geometry 2.*--adiabatic"):
        results = scan(NITROGENS, states=["T1", "triplet homo -> lumo"], output=tmp_path, **SMALL)
    followed = [result.states[0] for result in results]
    assert [state.adiabatic_name for state in followed] == ["T1", "T2", "T3"]
    assert {state.term for state in followed} == {"Πg"}
    assert {result.states[1].adiabatic_name for result in results} == {None}
    lowest, third = in_ev(run(NITROGENS[-1], states=["T1", "T3"], **SMALL).states)
    assert in_ev(followed)[-1] == pytest.approx(third, abs=0.01)
    assert (
        f"has become T3. T1 is another state here, at {lowest:.2f} eV" in followed[-1].warnings[-1]
    )
    assert f"{in_ev(followed)[-1]:.3f} T3" in (tmp_path / "scan.txt").read_text(encoding="utf-8")
    with (tmp_path / "scan.csv").open(encoding="utf-8-sig") as table:
        rows = [row for row in csv.DictReader(table) if row["state"] == "T1"]
    assert [row["adiabatic_name"] for row in rows] == ["T1", "T2", "T3"]


def test_a_radicals_searched_states_change_places():
    results = scan([f"C 0 0 0\nF 0 0 {r}" for r in (1.28, 1.3)], doublets=2, **SMALL)
    for result in results:
        lower, upper = sorted(result.states, key=lambda state: state.energy)
        assert (lower.adiabatic_name, upper.adiabatic_name) == ("D1", "D2")
    assert results[0].states[0].adiabatic_name != results[1].states[0].adiabatic_name


def test_an_adiabatic_scan_gives_the_lowest_states_and_has_points_of_its_own(tmp_path):
    job = {"states": "T1", "output": tmp_path, **SMALL}
    scan(NITROGENS[:1], **job)
    with pytest.warns(EldaWarning, match="held points of a scan with another list"):
        results = scan(NITROGENS[::2], adiabatic=True, **job)
    assert [result.states[0].term for result in results] == ["Πg", "Σu+"]
    last = scan(NITROGENS[-1:], states="T1", triplets=2, adiabatic=True, **SMALL)[0]
    assert [state.adiabatic_name for state in last.states] == ["T1", "T2"]
    assert in_ev(last.states)[0] == pytest.approx(in_ev(results[1].states)[0], abs=0.01)
    assert in_ev(last.states) == pytest.approx(
        in_ev(run(NITROGENS[-1], states=["T1", "T2"], **SMALL).states), abs=1e-6
    )


def test_a_scan_of_a_higher_state_tells_of_an_s1_near_s0():
    with pytest.warns(EldaWarning, match=r"within 0\.5 eV of S0 at geometries 2"):
        results = scan([twisted_iminium(80), twisted_iminium(90)], states="S2", **SMALL)
    assert min(in_ev(results[1].states)) > 3


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"doubles": 1}, "no doubles="),
        ({"singlets": 1, "core": "N 1s"}, "no core="),
        ({"singlets": 1, "coupled": False}, "no coupled="),
        ({"states": "ionise N 1s"}, "no core holes"),
        ({"states": "S1", "adiabatic": "perhaps"}, "True or False"),
    ],
)
def test_what_an_adiabatic_scan_refuses(keywords, message):
    with pytest.raises(InputError, match=message):
        scan(NITROGENS, "sto-3g", **{"adiabatic": True} | keywords)


def test_a_scan_says_where_its_order_is_not_known(tmp_path):
    folder = tmp_path / "scan"
    scan(**SCANS["named"], output=folder)
    path = folder / "points/0002.json"
    path.write_text(path.read_text().replace('"adiabatic_name": "S1"', '"adiabatic_name": null'))
    scan(**SCANS["named"], output=folder)
    assert "S1 may have crossed other states at 2." in (folder / "scan.txt").read_text("utf-8")


@pytest.mark.slow
def test_the_command_takes_adiabatic(tmp_path):
    for degrees in (0, 90):
        (tmp_path / f"{degrees}.psi4").write_text(twisted_iminium(degrees))
    words = "-m psi4_elda scan 0.psi4 90.psi4 --basis 6-31g --states S1 --adiabatic --threads 1"
    done = subprocess.run(
        [sys.executable, *words.split()], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    (expected,) = in_ev(run(twisted_iminium(90), "6-31g", "S1").states)
    assert f"{expected:.3f} S1" in done.stdout
    assert "S1 has come within 0.5 eV of S0" in done.stderr
