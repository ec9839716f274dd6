"""The algebra of solved states, with no molecule."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from psi4_elda.energy.pair_exchange import as_exchange_integrals, pair_tensor
from psi4_elda.solver import secant
from psi4_elda.solver.walk import Criteria
from psi4_elda.spectrum.landscape import STIFFNESS, hold_weights
from psi4_elda.states.natural_pairs import NaturalPairs

SEEDS = st.integers(0, 2**32 - 1)
RANKS = st.integers(1, 3)
FULL, EMPTY = 4, 5
NO_SYMMETRY = np.zeros(FULL + EMPTY, dtype=int)


def random_integrals(rng, size):
    fitted = rng.normal(size=(7, size, size))
    fitted += fitted.swapaxes(1, 2)
    return np.einsum("qab,qcd->abcd", fitted, fitted)


@given(SEEDS, RANKS)
def test_the_pairs_are_the_nearest_matrix_of_their_rank(seed, rank):
    matrix = np.random.default_rng(seed).normal(size=(FULL, EMPTY))
    left, values, right = np.linalg.svd(matrix)
    nearest = left[:, :rank] * values[:rank] @ right[:rank]
    pairs = NaturalPairs.of(matrix, NO_SYMMETRY, rank)
    assert pairs.matrix == pytest.approx(nearest / np.linalg.norm(nearest), abs=1e-10)
    assert pairs.turn.T @ pairs.turn == pytest.approx(np.eye(FULL + EMPTY), abs=1e-12)


@pytest.mark.parametrize(("second", "rank"), [(0.029, 1), (0.031, 2)])
def test_a_pair_counts_from_three_per_cent(second, rank):
    matrix = np.zeros((FULL, EMPTY))
    matrix[3, 0], matrix[1, 2] = np.sqrt([1 - second, second])
    assert NaturalPairs.of(matrix, NO_SYMMETRY).rank == rank


def test_equal_pairs_keep_their_irreps():
    irreps = np.array([0, 1, 0, 1, 0, 1, 0, 1, 1])
    matrix = np.zeros((FULL, EMPTY))
    matrix[[0, 2], 1] = 0.3, 0.4
    matrix[[1, 3], 0] = 0.4, -0.3
    pairs = NaturalPairs.of(matrix, irreps)
    assert pairs.amplitudes**2 == pytest.approx([0.5, 0.5])
    assert not pairs.turn[irreps[:, None] != irreps].any()


@given(SEEDS, RANKS, st.booleans())
def test_the_slope_by_the_amplitudes(seed, rank, are_equal):
    """Also where two pairs have one weight, so that their orbitals are not defined."""
    rng = np.random.default_rng(seed)
    left, _, right = np.linalg.svd(rng.normal(size=(FULL, EMPTY)))
    values = np.ones(rank) if are_equal else rng.uniform(0.3, 1, rank)
    pairs = NaturalPairs.of(left[:, :rank] * values @ right[:rank], NO_SYMMETRY, rank)
    # A linear function of the hole's, the particle's and the transition density matrix.
    on_holes, on_particles = rng.normal(size=(FULL, FULL)), rng.normal(size=(EMPTY, EMPTY))
    on_holes, on_particles = on_holes + on_holes.T, on_particles + on_particles.T
    on_transition = rng.normal(size=(FULL, EMPTY))
    x = pairs.matrix
    expected = pairs.tangent_part(2 * on_holes @ x + 2 * x @ on_particles + on_transition)

    columns, matrix = pairs.columns, pairs.column_matrix
    holes, particles = matrix[:FULL, columns.holes], matrix[FULL:, columns.particles]
    slope = np.zeros_like(matrix)
    slope[:FULL, columns.holes] = 2 * on_holes @ holes + on_transition @ particles
    slope[:FULL, columns.remainders] = -2 * on_holes @ matrix[:FULL, columns.remainders]
    slope[FULL:, columns.particles] = 2 * on_particles @ particles + on_transition.T @ holes
    assert pairs.slope_by_amplitudes(slope) == pytest.approx(expected, abs=1e-9)


@given(SEEDS, st.integers(2, 3), st.booleans())
def test_with_its_determinants_the_pair_exchange_is_that_of_cis(seed, rank, is_singlet):
    """All that is quadratic in the excitation must add up to -(ij|ab), plus 2 (ia|jb)."""
    rng = np.random.default_rng(seed)
    integrals = random_integrals(rng, FULL + EMPTY)
    pairs = NaturalPairs.of(rng.normal(size=(FULL, EMPTY)), NO_SYMMETRY, rank)
    x = np.zeros((FULL + EMPTY,) * 2)
    x[:FULL, FULL:] = pairs.matrix
    holes, particles = x @ x.T, x.T @ x

    def coulomb(first, second):
        return np.einsum("ab,cd,abcd", first, second, integrals)

    def exchange(first, second):
        return np.einsum("ac,bd,abcd", first, second, integrals)

    change = particles - holes
    energy = coulomb(change, change) / 2
    triplet = -(exchange(holes, holes) + exchange(particles, particles)) / 2
    energy += -exchange(change, change) - triplet if is_singlet else triplet
    used = pairs.column_matrix[:, FULL - rank :]
    among = np.einsum("abcd,ap,bq,cr,ds->pqrs", integrals, *[used] * 4, optimize=True)
    energy += np.vdot(pair_tensor(rank, is_singlet), among) / 2
    assert energy == pytest.approx(2 * is_singlet * coulomb(x, x) - exchange(x, x), abs=1e-9)


@given(SEEDS, st.integers(1, 2), st.booleans())
def test_any_tensor_can_be_written_as_exchange_integrals(seed, rank, is_singlet):
    integrals = random_integrals(np.random.default_rng(seed), 3 * rank)
    tensor = pair_tensor(rank, is_singlet)
    sums, weights = as_exchange_integrals(tensor)
    exchange = np.einsum("abcd,ax,by,cx,dy->xy", integrals, *[sums] * 4, optimize=True)
    assert np.vdot(weights, exchange) == pytest.approx(np.vdot(tensor, integrals), abs=1e-8)


@given(st.floats(-1, 1))
def test_a_hold_makes_every_direction_stiff(distance):
    (weight,) = hold_weights(np.array([distance]))
    assert distance + weight >= 0.75 * STIFFNESS - 1e-12
    assert weight == 0 or distance < STIFFNESS


class Quartic:
    """A surface with a stationary point at zero, whose estimates are off by a constant slope."""

    def __init__(self, rng, curvatures):
        turn, _ = np.linalg.qr(np.eye(len(curvatures)) + 0.1 * rng.normal(size=(6, 6)))
        self.hessian = turn * curvatures @ turn.T
        self.signs = np.sign(curvatures)
        self.scales = np.abs(curvatures) ** -0.5
        self.error = 1e-4 * rng.normal(size=len(curvatures))

    def refine(self):
        self.error = 0 * self.error
        return self.estimate(self.position, False, is_exact=True)

    def estimate(self, position, is_early, is_exact=False):
        self.position = x = position
        value = x @ self.hessian @ x / 2 + (x @ x) ** 2 / 4 + self.error @ x
        return secant.Sample(x, value, self.hessian @ x + (x @ x) * x + self.error, is_exact)

    def moved(self, position, step):
        return position + step

    def modes(self):
        return self

    def to_modes(self, vector):
        return self.scales * vector

    from_modes = to_modes


@given(SEEDS, st.booleans())
def test_the_solver_finds_the_saddle_or_slides_off_it(seed, minimise):
    rng = np.random.default_rng(seed)
    surface = Quartic(rng, np.array([-0.3, 0.2, 0.5, 1, 2, 4]))
    criteria = Criteria(gradient=1e-7, energy=1e-9, max_iterations=80)
    *_, last = secant.iterate(surface, 0.05 * rng.normal(size=6), criteria, minimise=minimise)
    assert last.is_stationary and last.sample.is_exact
    assert last.sample.value == pytest.approx(-(0.3**2) / 4 if minimise else 0, abs=1e-10)
