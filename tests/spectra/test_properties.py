import numpy as np
import pytest
from molecules import C1, SMALL_GRID, TIGHT, WATER
from pyscf.fci import cistring, direct_spin1, spin_op
from sessions import configuration, open_session

from psi4_elda import run
from psi4_elda.properties.state_function import StateFunction, transition
from psi4_elda.session.session import Solved

LOPSIDED = "O 0 0 0\nH 0 0.9 0.587\nH 0 -0.757 0.587" + C1
LABELS = [
    "singlet homo-1 -> lumo",
    "singlet homo-1^2 -> lumo^2",
    "singlet homo-1^2 -> lumo, lumo+1",
]


def full_ci_vector(function, overlap):
    """The state expanded in all determinants of the ground state's orbitals."""
    rotation = function.ground.coefficients.T @ overlap @ function.coefficients
    (promotion,) = function.amplitudes
    strings = cistring.gen_occslst(range(len(rotation)), 5)
    vector = sum(
        np.outer(*(np.linalg.det(rotation[:, filled][strings]) for filled in determinant))
        for determinant in promotion.determinants(function.ground)
    )
    return vector / np.linalg.norm(vector)


@pytest.mark.parametrize("label", LABELS)
def test_overlap_and_transition_dipole_against_pyscfs_full_ci_algebra(label):
    with open_session(LOPSIDED, "sto-3g", options=SMALL_GRID) as session:
        state = configuration(session, label)
        ground, system = session.orbitals, session.system
        relaxed = Solved.of(session, state, session.solve(state)).coefficients
        functions = [
            StateFunction({session.ground_configuration: 1.0}, ground.coefficients, ground),
            StateFunction({state: 1.0}, relaxed, ground),
        ]
    first, second = (full_ci_vector(function, system.overlap) for function in functions)
    assert spin_op.spin_square0(second, 7, 10)[0] == pytest.approx(0, abs=1e-10)
    values, vectors = np.linalg.eigh([[1, np.vdot(first, second)], [np.vdot(first, second), 1]])
    left, right = np.tensordot(vectors / np.sqrt(values) @ vectors.T, [first, second], 1)
    position = ground.coefficients.T @ system.position @ ground.coefficients
    expected = np.tensordot(position, direct_spin1.trans_rdm1(left, right, 7, 10))
    overlap, moment = transition(system, *functions)
    assert overlap == pytest.approx(abs(np.vdot(first, second)), abs=1e-10)
    assert np.abs(moment) == pytest.approx(np.abs(expected), abs=1e-10)
    assert overlap > 1e-5 and np.abs(moment).max() > 1e-4


def test_an_ions_oscillator_strength_does_not_depend_on_the_origin():
    near, far = (
        run(
            f"1 1\nHe 0 0 {z}\nH 0 0 {z + 0.8}\nno_com\nno_reorient",
            "cc-pvdz",
            "singlet homo -> lumo",
            options=TIGHT,
        ).states[0]
        for z in (0, 30)
    )
    assert near.ground_overlap * 30 > 0.1  # so a plain transition dipole would move by this much
    assert far.transition_dipole == pytest.approx(near.transition_dipole, abs=1e-6)
    assert far.oscillator_strength == pytest.approx(near.oscillator_strength, abs=1e-6)
    assert far.size_change == pytest.approx(near.size_change, abs=1e-5)
    assert far.dipole[2] - near.dipole[2] == pytest.approx(30 / 0.52917721, abs=1e-4)


def test_selection_rules():
    bright, dark, triplet = run(WATER, "cc-pvdz", ["singlet B1", "singlet A2", "triplet B1"]).states
    assert bright.transition_dipole[0] > 0.2
    assert bright.transition_dipole[1:] == pytest.approx((0, 0), abs=1e-10)
    assert (dark.oscillator_strength, triplet.oscillator_strength) == pytest.approx(
        (0, 0), abs=1e-20
    )
