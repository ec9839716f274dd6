import numpy as np
import psi4
import pytest
from hypothesis import given
from hypothesis import strategies as st
from molecules import C1, EV, SMALL_GRID, TIGHT, WATER
from scipy.spatial.transform import Rotation
from sessions import configuration, open_session

from psi4_elda import InputError, gas, run
from psi4_elda.energy.local import cofe_model, floored_occupations
from psi4_elda.session.session import Solved

SINGLET, DOUBLE = "singlet homo -> lumo", "singlet homo^2 -> lumo^2"


def ensemble(weights, molecule=WATER, **keywords):
    return run(molecule, "6-31g", ensemble=weights, options=SMALL_GRID | TIGHT, **keywords)


@pytest.mark.parametrize("label", ["ground", "triplet homo -> lumo", SINGLET, DOUBLE])
def test_all_weight_on_one_state_is_that_state(label):
    other = "triplet homo-1 -> lumo"
    result = ensemble({label: 1, other: 0})
    pure = run(WATER + C1, "6-31g", label, options=SMALL_GRID | TIGHT).states[0].energy
    assert result.ensemble.energy == pytest.approx(pure, abs=1e-8)
    assert result.ensemble.members[0].energy == pytest.approx(pure, abs=1e-8)
    assert result.ensemble.members[1].energy > result.ground.energy


@pytest.mark.parametrize("label", ["triplet homo -> lumo", SINGLET])
def test_the_ensemble_path_tends_to_the_pure_state(label):
    result = ensemble({label: 1 - 1e-7, "ground": 1e-7}, states=[label])
    assert result.ensemble.energy == pytest.approx(result.states[0].energy, abs=1e-6)


@pytest.mark.parametrize("symmetry", ["", C1])
def test_it_does_not_where_the_pure_state_has_frozen_rotations_and_says_so(symmetry):
    label = "singlet homo-1 -> lumo"
    result = ensemble({label: 1 - 1e-7, "ground": 1e-7}, WATER + symmetry, states=[label])
    assert (result.states[0].energy - result.ensemble.energy) * EV == pytest.approx(1.03, abs=0.02)
    assert any(f"does not tend to the pure state '{label}'" in w for w in result.warnings)


def test_the_slope_at_zero_weight_is_finite():
    results = {w: ensemble({"ground": 1 - w, SINGLET: w}) for w in (1e-3, 1e-5)}
    slopes = [(r.ensemble.energy - r.ground.energy) / w for w, r in results.items()]
    assert slopes[0] == pytest.approx(slopes[1], rel=0.02)
    assert 0.2 < slopes[1] < 0.6


def test_hartree_energy_is_the_papers_sum_over_pairs_of_members():
    weights = {"ground": 0.5, SINGLET: 0.3, "singlet homo -> lumo+1": 0.15, DOUBLE: 0.05}
    with open_session(WATER, "6-31g", options=SMALL_GRID | {"scf_type": "pk"}) as session:
        members = {configuration(session, label): w for label, w in weights.items()}
        solution = session.solve_members(members)
        c = Solved(session, members, solution).coefficients
        integrals = np.array(psi4.core.MintsHelper(session.system.basis).ao_eri())
        densities = {
            (k, k): c * m.occupations(session.orbitals) @ c.T for k, m in enumerate(members)
        }
    for pair, (p, q, size) in {
        (0, 1): (4, 5, 2),
        (0, 2): (4, 6, 2),
        (1, 2): (5, 6, 1),
        (1, 3): (4, 5, 2),
    }.items():
        densities[pair] = densities[pair[::-1]] = np.sqrt(size) * np.outer(c[:, p], c[:, q])
    w = list(weights.values())
    expected = sum(
        w[max(pair)] * np.vdot(n, np.tensordot(integrals, n)) / 2 for pair, n in densities.items()
    )
    assert solution.parts["hartree"] + solution.parts["k"] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("symmetry", ["", C1])
@pytest.mark.parametrize(
    ("atom", "labels"),
    [
        ("B", ["ground", "doublet homo -> lumo", "doublet homo -> lumo+1"]),
        ("0 3\nC", ["ground", "triplet homo -> lumo", "triplet homo-1 -> lumo"]),
        ("Be", [f"singlet homo -> lumo+{k}" for k in range(3)]),
    ],
)
def test_degenerate_members_give_a_spherical_atom(atom, labels, symmetry):
    with open_session(atom + symmetry, "cc-pvtz", options=TIGHT) as session:
        members = {configuration(session, label): 1 / 3 for label in labels}
        solution = session.solve_members(members)
        orbitals = Solved(session, members, solution).coefficients
        occupations = session.model(members).space.occupations
        points = Rotation.random(20, random_state=1).apply([0, 0, 1.2])
        density = occupations @ np.square(orbitals.T @ session.system.collocation.values(points))
    assert np.ptp(density) / density.mean() < 1e-6


@given(
    st.lists(st.tuples(st.floats(1e-9, 2), st.floats(1e-6, 10)), min_size=1, max_size=6),
    st.sampled_from([1 / 3, 1.0]),
)
def test_fbar_stays_between_one_and_two(orbitals, power):
    occupations, densities = np.array(orbitals).T
    total, low, high = cofe_model(power, occupations).weights @ densities
    assert 1 - 1e-12 <= low * high / total**2 <= 2 + 1e-12


@given(st.floats(1.05, 2))
def test_a_constant_occupation_is_the_cofe_gas(occupation):
    model = cofe_model(1 / 3, np.full(3, occupation))
    densities = model.weights @ np.array([[0.1], [0.2], [0.05]])
    rs = gas.wigner_seitz_radius(densities[0])
    expected = gas.cofe_exchange(rs, occupation) + gas.cofe_correlation(rs, occupation)
    assert model.evaluate(densities[:, None])[0] == pytest.approx(
        densities[0] * expected, rel=1e-12
    )


def test_the_floor_has_a_continuous_slope():
    occupations = np.linspace(0, 2, 20001)
    slopes = np.diff(floored_occupations(occupations)) / 1e-4
    assert (slopes[0], slopes[-1]) == pytest.approx((0, 1))
    assert np.abs(np.diff(slopes)).max() < 0.01


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"ground": 1.2, SINGLET: -0.2}, "negative"),
        ({"ground": 0.5, SINGLET: 0.4}, "sum to 0.9"),
        ({"ground": float("nan")}, "must be a number"),
        ({"ground": "1"}, "must be a number"),
        ({}, "maps states to weights"),
        ({SINGLET: 0.5, "singlet 1b1 -> 4a1": 0.5}, "same state"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(InputError, match=message):
        ensemble(weights)


def test_weights_that_rise_with_energy_get_a_warning():
    assert not ensemble({"ground": 0.5, SINGLET: 0.5}).warnings
    assert "rise with energy" in ensemble({"ground": 0.3, SINGLET: 0.7}).warnings[0]


def test_through_psi4s_driver(printed):
    weights = {"ground": 0.75, SINGLET: 0.25}
    expected = ensemble(weights).ensemble
    psi4.set_options(SMALL_GRID | TIGHT)
    energy, wavefunction = psi4.energy(
        "elda/6-31g", molecule=psi4.geometry(WATER), ensemble=weights, return_wfn=True
    )
    assert energy == pytest.approx(expected.energy, abs=1e-10)
    member = psi4.variable("ELDA ENSEMBLE MEMBER 1 TOTAL ENERGY")
    assert member == pytest.approx(expected.members[1].energy, abs=1e-10)
    assert expected.occupations[4:6] == (1.75, 0.25)
    assert wavefunction.Da().vector_dot(wavefunction.S()) == pytest.approx(5)
    assert "==> Ensemble <==" in printed()
