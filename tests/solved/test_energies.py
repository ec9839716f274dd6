"""Solved states against other programs, exact limits, and what must not change them."""

import numpy as np
import pytest
from molecules import AMMONIA, EV, SMALL_GRID, WATER, geometry, in_ev, stored_cases, turned

from psi4_elda import InputError, StateError, load, run
from psi4_elda.spectrum.space import PromotionSpace

BENT_CYANIDE = "C 0 0 0\nN 0 0 1.2\nH 0.55 0 -0.92"
METHANE = "C 0 0 0\nH .63 .63 .63\nH .63 -.63 -.63\nH -.63 .63 -.63\nH -.63 -.63 .63"
FORMALDEHYDE = "C 0 0 -0.603\nO 0 0 0.605\nH 0 0.935 -1.182\nH 0 -0.935 -1.182"
JOB = {"basis": "6-31g", "options": SMALL_GRID}


def shifted(molecule, shift):
    rows = [line.split() for line in molecule.splitlines()]
    return "\n".join(
        "{} {} {} {}".format(s, *np.array(xyz, dtype=float) + shift) for s, *xyz in rows
    )


@pytest.mark.parametrize("case", stored_cases("solved"), ids=lambda c: f"{c['name']}-{c['xc']}")
def test_held_and_released_states_against_pyscf(case):
    job = {"basis": case["basis"], "xc": case["xc"], "options": SMALL_GRID}
    spectrum = run(case["atoms"], singlets=case["count"], triplets=case["count"], **job).coupled
    named = run(case["atoms"], states=["S1", "T1"], **job).states
    for spin, state in zip(("singlets", "triplets"), named, strict=True):
        held = [other for other in spectrum if other.multiplicity == state.multiplicity]
        assert in_ev(held) == pytest.approx(case[spin]["held"], abs=0.004)
        assert [len(other.pair_weights) for other in held] == case[spin]["pairs"]
        assert state.excitation_energy * EV == pytest.approx(case[spin]["released"], abs=0.004)


# From a second PySCF program, with def2-universal-JKFIT and a 40 x 110 grid.
@pytest.mark.parametrize(
    ("molecule", "name", "xc", "ev", "weights"),
    [
        (BENT_CYANIDE, "T1", "pbe0", 5.106, [1.0]),
        (BENT_CYANIDE, "T1", "pbe0", 5.016, [0.95, 0.05]),
        (BENT_CYANIDE, "T1", "cofe", 5.671, [1.0]),
        (BENT_CYANIDE, "T1", "cofe", 5.531, [0.87, 0.13]),
        (geometry("benzene"), "S1", "cofe", 5.278, [0.5, 0.5]),
        pytest.param(
            geometry("benzene"), "S1", "cam-b3lyp", 5.756, [0.5] * 2, marks=pytest.mark.slow
        ),
    ],
)
def test_a_chosen_number_of_pairs(molecule, name, xc, ev, weights):
    (state,) = run(molecule, states=name, xc=xc, pairs=len(weights), **JOB).states
    assert state.excitation_energy * EV == pytest.approx(ev, abs=0.01)
    assert state.pair_weights == pytest.approx(weights, abs=0.01)
    assert sum(state.energy_terms.values()) == pytest.approx(state.energy, abs=1e-9)
    assert sum(state.weights.values()) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("xc", ["cofe", "gx24", "m06-2x"])
def test_one_pair_is_the_promotion(xc):
    """In any surroundings, where no symmetry allows the rotation that the two freeze unalike."""
    options = SMALL_GRID | {"relativistic": "x2c"}
    surroundings = {"solvent": "water", "charges": [[0.5, 0, 0, -6]], "field": [0, 0, 0.01]}
    labels = ["S1", "T1", "singlet homo -> lumo", "triplet homo -> lumo"]
    with pytest.warns(UserWarning, match="does not screen"):
        found = run(WATER, "6-31g", labels, xc=xc, options=options, **surroundings).states
    assert in_ev(found[:2]) == pytest.approx(in_ev(found[2:]), abs=1e-4)
    assert found[0].oscillator_strength == pytest.approx(found[2].oscillator_strength, rel=1e-3)


@pytest.mark.parametrize(
    ("neighbour", "shift", "xc"),
    [
        (WATER, [30, 0, 0], "cofe"),
        (FORMALDEHYDE, [30, 0, 0], "cofe"),  # whose orbitals Psi4's group makes the two share
        (FORMALDEHYDE, [0, 0, 30], "pbe0"),
    ],
)
def test_a_distant_molecule_moves_no_state(neighbour, shift, xc):
    (alone,) = run(FORMALDEHYDE, states="S1", xc=xc, **JOB).states
    both = run(f"{FORMALDEHYDE}\n{shifted(neighbour, shift)}", states="S1", xc=xc, **JOB)
    assert in_ev(both.states) == pytest.approx(in_ev([alone]), abs=0.002)


def test_the_spectrum_of_two_distant_molecules_has_each_state_twice():
    alone = in_ev(run(WATER, triplets=2, **JOB).coupled)
    both = in_ev(run(f"{WATER}\n{shifted(WATER, [40, 0, 0])}", triplets=4, **JOB).coupled)
    assert both == pytest.approx(np.repeat(alone, 2), abs=0.002)


@pytest.mark.parametrize(
    ("molecule", "name", "count"), [(AMMONIA, "1E", 2), (METHANE, "1T2", 3), (METHANE, "3E", 2)]
)
def test_a_level_is_the_same_in_any_orientation_and_its_components_are_equal(molecule, name, count):
    given = run(molecule, states=name, **JOB)
    level = run(turned(molecule, decimals=8), states=name, **JOB).coupled
    assert len(level) == count and len({state.energy for state in level}) == 1
    assert in_ev(level) == pytest.approx(in_ev(given.coupled), abs=0.002)
    assert np.ptp([np.linalg.norm(state.dipole) for state in level]) < 1e-3
    moments = np.array([state.transition_dipole for state in level])
    assert moments @ moments.T == pytest.approx(moments[0] @ moments[0] * np.eye(count), abs=1e-3)


def test_the_lowest_state_of_a_term_does_not_slide_into_another_term(monkeypatch):
    """Were ammonia's E solved as its A' component, it could turn into the A1 far below it."""
    (usual,) = run(AMMONIA, states="1E", **JOB).states
    ordered = PromotionSpace.standard_components
    monkeypatch.setattr(PromotionSpace, "standard_components", lambda *given: ordered(*given)[::-1])
    (other,) = run(AMMONIA, states="1E", **JOB).states
    assert usual.irrep == "A''" and other.irrep == "A'"
    assert other.term == "E" and other.energy > usual.energy


@pytest.mark.parametrize(
    ("xc", "term", "warning"),
    [("cam-b3lyp", "Σ+", "may lie too high"), ("cofe", "Π", "may not be the state of this number")],
)
def test_stretched_lithium_hydrides_first_singlet_is_warned_of(xc, term, warning):
    """EOM-CCSD has its Σ+ at 1.95 eV and its Π at 2.93."""
    job = {"basis": "6-31g*", "xc": xc, "options": SMALL_GRID}
    named, triplet = run("Li 0 0 0\nH 0 0 2.6", states=["S1", "T1"], **job).states
    searched = run("Li 0 0 0\nH 0 0 2.6", singlets=1, **job).coupled[-1]
    for state in (named, searched):
        assert state.term == term and state.excitation_energy * EV > 1.95 + 0.5
        assert warning in " ".join(state.warnings)
    assert "frozen rotation" not in " ".join(triplet.warnings)


def test_the_dipoles_of_an_e_state_point_either_side_of_the_axis():
    result = run(AMMONIA, states="1E", **JOB)
    axis = np.array(result.ground.dipole) / np.linalg.norm(result.ground.dipole)
    first, second = (np.cross(state.dipole, axis) for state in result.coupled)
    assert np.linalg.norm(first) > 0.1
    assert first == pytest.approx(-second, abs=1e-3)


@pytest.mark.slow
def test_permanganates_levels_are_whole():
    a = 1.629 / 3**0.5
    corners = [(a, a, a), (a, -a, -a), (-a, a, -a), (-a, -a, a)]
    ion = "-1 1\nMn 0 0 0\n" + "\n".join("O {} {} {}".format(*corner) for corner in corners)
    found = run(ion, "def2-sv(p)", singlets=6, xc="b3lyp", options=SMALL_GRID).coupled
    assert [state.term for state in found] == ["T1"] * 3 + ["T2"] * 3
    assert len({state.energy for state in found}) == 2
    assert [state.oscillator_strength > 1e-4 for state in found] == [False] * 3 + [True] * 3


def test_a_checkpoint_and_a_stored_result_keep_solved_states(tmp_path):
    job = {"states": "T1", "triplets": 2, "xc": "pbe0", "checkpoint": tmp_path / "kept"} | JOB
    first = run(BENT_CYANIDE, output=tmp_path, files=["json", "molden"], **job)
    again = run(BENT_CYANIDE, **job)
    assert again == first == load(tmp_path / "result.json")
    assert again.fock_builds < first.fock_builds / 5
    (one_pair,) = run(BENT_CYANIDE, **job | {"triplets": 0, "pairs": 1}).states
    assert len(first.states[0].pair_weights) == 2 and one_pair.energy > first.states[0].energy


@pytest.mark.parametrize(
    ("molecule", "keywords", "error", "cause"),
    [
        (WATER, {"states": "singlet homo -> lumo", "pairs": 2}, InputError, "always one pair"),
        (WATER, {"singlets": 1, "coupled": False, "pairs": 2}, InputError, "always one pair"),
        (WATER, {"states": "S1", "pairs": 0}, InputError, "pairs"),
        (WATER, {"states": "S1", "pairs": 4}, StateError, "can have only 1"),
        ("0 2\nO 0 0 0\nH 0 0 1", {"states": "D1", "pairs": 1}, InputError, "closed-shell"),
    ],
)
def test_pairs_is_refused_where_it_cannot_hold(molecule, keywords, error, cause):
    with pytest.raises(error, match=cause):
        run(molecule, "sto-3g", options=SMALL_GRID, **keywords)
