"""solvent=, charges= and field=: their values, the frame and the symmetry that they leave."""

import numpy as np
import psi4
import pytest
import qcelemental
from hypothesis import given, settings
from hypothesis import strategies as st
from molecules import AMMONIA, WATER, turned

from psi4_elda import EldaWarning, InputError, UnsupportedError, run, solvents
from psi4_elda.reading.charges import read_charges
from psi4_elda.workflow import calculation
from psi4_elda.workflow.calculation import prepared
from psi4_elda.workflow.request import Request

BOHR = 0.529177210903
NAN = float("nan")
NITROGEN = "N 0 0 0.55\nN 0 0 -0.55"
TRIANGLE = [[0.5, 6 * np.cos(turn), 6 * np.sin(turn), 2] for turn in 2 * np.pi * np.arange(3) / 3]


def system_of(molecule, **keywords):
    psi4.set_options({"basis": "sto-3g"})
    with prepared(molecule, Request.from_keywords(keywords)) as (system, _):
        return system


def groups(system):
    return system.irreps.group, system.symmetry.group.name


def test_the_constants_are_those_of_the_database():
    from pyscf.solvent.smd import solvent_db

    assert len(solvents.SOLVENTS) >= 30
    theirs = {(round(row[5], 3), row[0]): name for name, row in solvent_db.items()}
    renamed = {"dibutyl ether", "ethyl acetate", "ethylene glycol"}
    for solvent in solvents.SOLVENTS:
        name = theirs[round(solvent.epsilon, 3), solvent.refractive_index]
        assert solvent.name in renamed or solvents.named(name) is solvent


@pytest.mark.parametrize(
    ("short", "name"),
    [("DCM", "dichloromethane"), ("thf", "tetrahydrofuran"), ("DMSO", "dimethyl sulfoxide")],
)
def test_short_forms(short, name):
    assert Request.from_keywords({"solvent": short}).solvent.name == name


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"solvent": "tolune"}, "The nearest: toluene"),
        ({"solvent": "zzz"}, "Valid choices: .*water"),
        ({"solvent": 78.4}, "a name, or two constants"),
        ({"solvent": {"epsilon": 5}}, "needs its refractive_index"),
        ({"solvent": {"eps": 5, "refractive_index": 1.4}}, "Did you mean 'epsilon'"),
        ({"solvent": {"epsilon": 0.9, "refractive_index": 1}}, "epsilon, is 0.9"),
        ({"solvent": {"epsilon": 2, "refractive_index": 1.5}}, "below its optical"),
        ({"solvent": {"epsilon": 2, "refractive_index": 0.5}}, "refractive_index is 0.5"),
        ({"solvent": {"epsilon": NAN, "refractive_index": 1}}, "epsilon must be a finite"),
        ({"solvation": "equilibrium"}, "needs solvent="),
        ({"solvent": "water", "solvation": "emission"}, "Unknown solvation"),
        ({"charges": [1, 0, 0, 5]}, "wrong shape.*row 1"),
        ({"charges": np.ones((5000, 3))}, "wrong shape"),
        ({"charges": "charges.txt"}, "list of rows"),
        ({"charges": [[1, 0, 0, 5], [1, NAN, 0, 0]]}, "Row 2 of charges.*NaN"),
        ({"charges": [[1, 0, 0, 5], [1, 0, 0, 0.01]]}, "charge 2 lies on the nucleus of atom 1, O"),
        ({"field": [0, 0.01]}, "field has the wrong shape"),
        ({"field": 0.01}, "field has the wrong shape"),
        ({"field": [0, 0, float("inf")]}, "field must hold finite"),
        ({"charges": [[1, 0, 0, 5]], "external_potentials": [[1, 0, 0, 5]]}, "not both"),
        ({"external_potentials": {"diffuse": [[1, 0, 0, 5, 1]]}}, "'diffuse' part"),
        ({"external_potentials": [None, None, np.eye(7)]}, "'matrix' part"),
        ({"options": {"perturb_h": True}}, "needs PERTURB_WITH"),
        ({"options": {"perturb_h": True, "perturb_with": "sphere"}}, "PERTURB_WITH SPHERE"),
        ({"options": {"perturb_h": True, "perturb_with": "dipole"}}, "PERTURB_DIPOLE has the"),
        ({"field": [0, 0, 1], "options": {"perturb_h": True, "perturb_with": "dipole_x"}}, "twice"),
        ({"options": {"pcm": True}}, "Leave PCM off, and give .*solvent='water'"),
        ({"options": {"extern": True}}, "holds no potential"),
    ],
)
def test_bad_input_is_refused_before_any_work(keywords, message, monkeypatch):
    monkeypatch.setattr(calculation, "start_engine", None)
    with pytest.raises(InputError, match=message):
        run(WATER, "sto-3g", **keywords)


@pytest.mark.parametrize(
    ("parsed", "advice"),
    [
        ("STR SOLVENT 1 True\nTHF\nDBL EPS 1 False\n1.0\n", "solvent='tetrahydrofuran'"),
        (
            "STR SOLVENT 1 True\nEXPLICIT\nDBL EPS 1 True\n1.0\nDBL EPS 1 True\n7.5\n"
            "DBL EPSDYN 1 True\n2.25\n",
            "solvent={'epsilon': 7.5, 'refractive_index': 1.5}",
        ),
    ],
)
def test_a_pcm_block_is_answered_with_its_keyword(parsed, advice, tmp_path):
    (tmp_path / "parsed").write_text(parsed)
    psi4.core.set_local_option("PCM", "PCMSOLVER_PARSED_FNAME", str(tmp_path / "parsed"))
    psi4.set_options({"pcm": True})
    with pytest.raises(UnsupportedError, match=advice):
        psi4.energy("elda/sto-3g", molecule=psi4.geometry(WATER))


def test_ddx_is_answered_with_its_keyword(monkeypatch):
    """With stand-ins for the options, which Psi4 1.3 has not."""
    from psi4_elda.engine import outside

    values = {"DDX": True, "DDX_SOLVENT": "ACETONITRILE"}
    monkeypatch.setattr(outside, "exists", values.__contains__)
    monkeypatch.setattr(outside, "value", lambda key, *module: values[key])
    with pytest.raises(UnsupportedError, match=r"Leave DDX off.*solvent='acetonitrile'"):
        outside.check_no_continuum()


ROWS = [[0.5, 0, 0, 4], [-0.5, 1, 0, 5]]


@pytest.mark.parametrize(
    "form",
    [
        ROWS,
        np.array(ROWS),
        [[row[0], row[1:]] for row in ROWS],
        [ROWS],
        [ROWS, None, None],
        {"points": ROWS},
        {"A": ROWS[:1], "c": {"points": np.array(ROWS[1:])}},
    ],
)
def test_each_form_of_external_potentials(form):
    assert np.array_equal(Request.from_keywords({"external_potentials": form}).charges, ROWS)


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_the_molecule_stays_where_it_was_given(seed):
    text = turned(WATER, seed)
    expected = np.array([line.split()[1:] for line in text.splitlines()], dtype=float) / BOHR
    schema = qcelemental.models.Molecule(symbols=list("OHH"), geometry=expected)
    for source in (text, schema, psi4.geometry(f"{text}\nno_com\nno_reorient")):
        system = system_of(source, field=[0, 0, 0.01], charge=1)
        assert system.geometry == pytest.approx(expected, abs=1e-7)
        assert system.in_subgroup(0).at_site(0).surroundings == system.surroundings


def test_a_molecule_that_psi4_has_moved_is_warned_of():
    molecule = psi4.geometry(WATER)
    with pytest.warns(EldaWarning, match="no_com and no_reorient"):
        system = system_of(molecule, charges=[[1, 0, 3, 5]])
    assert system.geometry == pytest.approx(molecule.geometry().np)
    assert (molecule.schoenflies_symbol(), molecule.com_fixed()) == ("c2v", False)


@pytest.mark.parametrize(
    ("molecule", "keywords", "expected"),
    [
        (turned(WATER, decimals=12), {"solvent": "water"}, ("C2v", "C2v")),
        (WATER, {"field": [0, 0, 0.01]}, ("C2v", "C2v")),
        (WATER, {"field": [1e-7, 0, 0]}, ("Cs", "Cs")),
        (WATER, {"charges": [[1, 4, 0, 0], [1, -4, 0, 0]]}, ("C2v", "C2v")),
        (WATER, {"charges": [[1, 4, 0, 0], [1.01, -4, 0, 0]]}, ("Cs", "Cs")),
        (WATER, {"charges": [[1, 4, 0, 0], [1, 4, 0, 0], [1, -4, 0, 0]]}, ("Cs", "Cs")),
        (WATER, {"charges": [[1, 4, 2, 0], [1, -4, -2, 0]]}, ("C2", "C2")),
        (WATER, {"charges": [[1, 4, 0, 0]], "field": [0, 0.01, 0]}, ("C1", "C1")),
        (AMMONIA, {"field": [0, 0, 0.01]}, ("Cs", "C3v")),
        (AMMONIA, {"field": [0.01, 0, 0]}, ("Cs", "Cs")),
        (NITROGEN, {"field": [0, 0, 0.01]}, ("C2v", "C∞v")),
        (NITROGEN, {"field": [0.01, 0.02, 0]}, ("Cs", "C2v")),
        (NITROGEN, {"charges": TRIANGLE}, ("Cs", "C3v")),
        ("Be", {"field": [0.01, 0.02, 0.03]}, ("C1", "C∞v")),
        ("Be", {"charges": [[1, 5, 0, 0], [1, -5, 0, 0]]}, ("D2h", "D∞h")),
    ],
)
def test_both_groups_fall_to_what_is_kept(molecule, keywords, expected):
    assert groups(system_of(molecule, **keywords)) == expected


def test_a_displacement_keeps_the_surroundings():
    system = system_of(WATER, field=[0, 0.01, 0])
    moved = system.displaced(system.geometry + np.array([0, 0, 1]), system.tolerance)
    assert (moved.surroundings, groups(moved)) == (system.surroundings, ("Cs", "Cs"))
    assert not system_of(WATER).surroundings


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", "# two\n0.5 0 0 2\n-0.5, -100.5, -200.25, 3  # far\n"),
        ("a.pc", "2\n0.5 0 0 2\n-0.5 -100.5 -200.25 3\n"),
        (
            "a.txt",
            f"units bohr\n.5 0 0 {2 / BOHR}\n-.5 {-100.5 / BOHR} {-200.25 / BOHR} {3 / BOHR}",
        ),
        (
            "a.pqr",
            "REMARK 1\nATOM 1 N ALA 1 0.000 0.000 2.000 0.5000 1.8240\n"
            "HETATM    2  O   HOH A   2    -100.500-200.250   3.000 -0.5000 1.6612\nEND\n",
        ),
    ],
)
def test_files_of_charges(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    expected = np.array([[0.5, 0, 0, 2], [-0.5, -100.5, -200.25, 3]]) / [1, BOHR, BOHR, BOHR]
    assert read_charges(tmp_path / name) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.txt", "1 0 0 2\nO 0 0 1\n", "line 2: A point charge is four"),
        ("a.txt", "1 0 0 nan\n", "line 1"),
        ("a.txt", "3\n1 0 0 2\n", "announces 3"),
        ("a.txt", "# none\n", "no point charges"),
        ("a.pqr", "ATOM 1 N ALA 1 0.000 0.000 2.000 0.5000\n", "line 1: A PQR line"),
        ("a.pdb", "ATOM\n", "has no charges"),
    ],
)
def test_bad_files_of_charges(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_charges(tmp_path / name)
