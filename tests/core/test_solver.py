import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from molecules import AMMONIA, C1, SMALL_GRID, WATER
from scipy.linalg import expm, expm_frechet
from sessions import configuration, open_session

from psi4_elda import WrongStateError, run
from psi4_elda.session.solution import optimise
from psi4_elda.solver.identity import check_identity
from psi4_elda.solver.objective import (
    CurvatureBlock,
    Objective,
    Point,
    RotationSpace,
    rotation_matrix,
    slope_by_position,
)
from psi4_elda.solver.search import StationarySearch
from psi4_elda.solver.walk import Criteria

CRITERIA = Criteria(gradient=1e-7, energy=1e-9, max_iterations=100)


class Levels(Objective):
    """One electron in a fixed Hamiltonian: the stationary points are its eigenvectors."""

    def __init__(self, hamiltonian, orbital):
        self.hamiltonian, self.orbital = hamiltonian, orbital
        occupations = np.eye(len(hamiltonian))[orbital]
        self.space = RotationSpace(occupations, np.zeros(len(hamiltonian), dtype=int), [orbital])
        self.fock_builds = 0

    def evaluate(self, rotation):
        self.matrix = rotation.T @ self.hamiltonian @ rotation
        lagrangian = 2 * self.matrix * self.space.occupations
        return Point(self.matrix[self.orbital, self.orbital], lagrangian - lagrangian.T, {})

    def curvature(self, response):
        occupied, rest = np.array([self.orbital]), np.flatnonzero(self.space.occupations == 0)
        blocks = (self.matrix[np.ix_(k, k)] for k in (rest, occupied))
        return [CurvatureBlock(rest, occupied, 2 * next(blocks), -2 * next(blocks))]


@settings(max_examples=30)
@given(seed=st.integers(0, 1000), orbital=st.integers(0, 7))
def test_finds_the_saddle_point_of_any_order(seed, orbital):
    coupling = np.random.default_rng(seed).uniform(-0.01, 0.01, (8, 8))
    hamiltonian = np.diag(0.1 * np.arange(8)) + coupling + coupling.T
    *_, last = StationarySearch(Levels(hamiltonian, orbital), CRITERIA)
    assert last.converged
    assert last.point.energy == pytest.approx(np.linalg.eigvalsh(hamiltonian)[orbital], abs=1e-10)


def test_a_promotion_with_no_stationary_point_is_never_converged():
    """The first orbital is spread evenly over all six eigenvectors."""
    vectors = np.linalg.qr(np.column_stack([np.ones(6), np.eye(6)[:, 1:]]))[0]
    levels = Levels(vectors.T @ np.diag(0.1 * np.arange(6)) @ vectors, 0)
    with open_session("He", "6-31g", options=SMALL_GRID) as session:
        outcome = optimise(levels, session.system.options, "spread", lambda k: f"orbital {k}")
    assert isinstance(outcome.error, WrongStateError)
    assert "turned into another state" in str(outcome.error)


@given(angle=st.floats(0, np.pi / 2))
def test_identity_holds_up_to_45_degrees(angle):
    space = RotationSpace(np.array([2.0, 1.0, 0.0]), np.zeros(3, dtype=int), [1])
    for direction in np.eye(3):
        identity = check_identity(space, rotation_matrix(space, angle * direction))
        assert identity.weight == pytest.approx(np.cos(angle) ** 2, abs=1e-12)
        assert identity.holds == (angle < np.pi / 4) or abs(angle - np.pi / 4) < 1e-9


@pytest.mark.parametrize(
    "label", ["singlet homo-1 -> lumo", "triplet homo-4 -> lumo+1", "singlet homo^2 -> lumo^2"]
)
@pytest.mark.parametrize("knock", ["random", "onto the ground state"])
def test_knocked_off_course_it_still_finds_the_target(label, knock):
    with open_session(WATER + C1, "cc-pvdz", options=SMALL_GRID) as session:
        target = configuration(session, label)
        *_, expected = StationarySearch(session.model({target: 1.0}), CRITERIA)
        model = session.model({target: 1.0})
        kappa = np.random.default_rng(3).normal(scale=0.1, size=(model.space.size,) * 2)
        if knock != "random":
            kappa = np.zeros_like(kappa)
            kappa[target.particles[0], 3:5] = kappa[
                target.particles[0] + 2, target.particles[0]
            ] = 1
        search, steps = StationarySearch(model, CRITERIA), []
        for step in search:
            steps.append(step)
            if step.iteration == 4:
                search.position = search.position + model.space.to_vector(kappa)
    assert steps[4].identity.weight < 0.8
    assert steps[-1].converged
    assert steps[-1].point.energy == pytest.approx(expected.point.energy, abs=1e-7)


@pytest.mark.parametrize("height", [0.1, 0.1 + 1e-9, 0.1 - 1e-9])
def test_rounding_does_not_choose_ammonias_double(height):
    molecule = AMMONIA.replace("N 0 0 0.1", f"N 0.02 0.01 {height}")
    job = {"states": "singlet homo^2 -> lumo^2", "xc": "pbe0", "options": SMALL_GRID}
    (state,) = run(molecule, "sto-3g", **job).states
    assert not state.constrained and state.orbital_weight > 0.9 and state.fock_builds < 20


@pytest.mark.parametrize("length", [1e-5, 0.3, 3.0])
def test_the_rotation_of_many_orbitals_and_its_slope_are_scipys(length):
    occupations = np.array([2] * 18 + [1, 1] + [0] * 80)
    space = RotationSpace(occupations, np.zeros(100, dtype=int), active=(18, 19))
    generator = np.random.default_rng(0)
    position = generator.normal(size=len(space.scale))
    position *= length / np.linalg.norm(position)
    kappa = space.to_matrix(position)
    assert rotation_matrix(space, position) == pytest.approx(expm(kappa), abs=1e-14)
    gradient = generator.normal(size=kappa.shape)
    gradient -= gradient.T.copy()
    _, slope = expm_frechet(-kappa, expm(kappa) @ gradient)
    expected = space.to_vector(slope - slope.T) / 2
    assert slope_by_position(space, position, gradient) == pytest.approx(expected, abs=1e-11)
