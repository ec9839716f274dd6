"""What is missing or untrustworthy is said, through whichever door the job came."""

import warnings

import ase
import psi4
import pytest
from molecules import SMALL_GRID, WATER, in_ev, twisted_iminium

import psi4_elda.ase
from psi4_elda import EldaWarning, emission, run
from psi4_elda.cli import main
from psi4_elda.errors import ConvergenceError
from psi4_elda.jobs.emission import cycle
from psi4_elda.properties import alerts

CROSSING = r"S1 has come within 0\.5 eV of S0"
TWISTED = twisted_iminium(90)
SMALL = {"basis": "6-31g", "options": SMALL_GRID}


@pytest.mark.parametrize(
    "keywords", [{"states": "S1"}, {"singlets": 2}, {"states": "singlet homo -> lumo"}]
)
def test_run_warns_of_s1_near_s0(keywords):
    with pytest.warns(EldaWarning, match=CROSSING):
        result = run(TWISTED, **SMALL, **keywords)
    assert in_ev(result.states)[0] < 0.5
    assert sum(map(alerts.is_of_crossing, result.warnings)) == 1


def test_a_wide_gap_a_low_triplet_and_the_ground_state_by_name_give_none():
    with warnings.catch_warnings():
        warnings.simplefilter("error", EldaWarning)
        run(twisted_iminium(70), states=["S0", "S1"], **SMALL)
        assert in_ev(run(TWISTED, states="T1", **SMALL).states)[0] < 0.5


@pytest.mark.parametrize("door", [psi4.energy, psi4.gradient])
def test_psi4s_driver_warns(door):
    psi4.set_options(SMALL_GRID)
    with pytest.warns(EldaWarning, match=CROSSING):
        door("elda/6-31g", molecule=psi4.geometry(TWISTED), state="singlet homo -> lumo")


def test_ase_warns_at_the_step_that_closes_the_gap():
    def positions(degrees):
        lines = twisted_iminium(degrees).splitlines()[1:]
        return [[float(word) for word in line.split()[1:]] for line in lines]

    atoms = ase.Atoms("CHHNHH", positions(80))
    atoms.calc = psi4_elda.ase.Calculator(state="S1", charge=1, xc="pbe0", **SMALL)
    atoms.get_potential_energy()
    assert not any(map(alerts.is_of_crossing, atoms.calc.elda.warnings))
    atoms.positions = positions(89.5)
    with pytest.warns(EldaWarning, match=CROSSING):
        atoms.get_potential_energy()


@pytest.mark.slow
def test_the_command_and_so_qcengine_warn(tmp_path, capsys):
    (tmp_path / "twisted.psi4").write_text(TWISTED)
    words = ["run", str(tmp_path / "twisted.psi4"), "--basis", "6-31g", "--states", "S1"]
    assert main([*words, "--threads", "1"]) == 0
    assert "Warning: S1 has come within 0.5 eV of S0" in capsys.readouterr().out


def test_an_emission_that_fails_near_the_crossing_says_where_it_was(monkeypatch):
    """The walk starts at the crossing, and is cut short after one step."""

    def one_step(setting, walk, start):
        walk(start)
        if walk.state != "S0":
            raise ConvergenceError("It was cut short.")

    monkeypatch.setattr(cycle, "_relax", one_step)
    with pytest.warns(EldaWarning):
        found = emission(TWISTED, progress=False, **SMALL)
    assert found.singlet is None
    assert found.warnings[0].startswith("S1 has come within 0.5 eV of S0 while relaxing")


def test_charges_in_a_solvent_are_said_to_be_unscreened():
    job = {"basis": "sto-3g", "options": SMALL_GRID}
    charges = [[1.0, 0, 0, -9.4]]
    with pytest.warns(EldaWarning, match="does not screen the point charges"):
        result = run(WATER, solvent="water", charges=charges, **job)
    assert "does not screen the point charges" in result.describe()
    with warnings.catch_warnings():
        warnings.simplefilter("error", EldaWarning)
        run(WATER, solvent="water", **job)
        run(WATER, charges=charges, **job)


# By Russell-Saunders coupling, d2, d7 and d8 have a P term beside F. d1, p2 and π3 have one term.
@pytest.mark.parametrize(
    ("molecule", "state", "has_other_terms"),
    [
        ("2 4\nCo", "Q1", True),
        ("3 3\nV", "T1", True),
        ("2 3\nNi", "T1", True),
        ("3 2\nTi", "D1", False),
        ("0 3\nC", "T1", False),
        ("0 2\nO\nH 1 1.0", "D1", False),
    ],
)
def test_the_terms_of_a_degenerate_open_shell_are_said_to_be_left_out(
    molecule, state, has_other_terms
):
    said = " ".join(run(molecule, "3-21g", state, options=SMALL_GRID).warnings)
    assert "and those between degenerate orbitals" in said
    assert ("States are missing" in said) == has_other_terms
