"""The parametrised correlation energies, against LibXC, their limits and Monte Carlo."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyscf.dft import libxc

from psi4_elda import gas, parameters

RS = np.geomspace(0.01, 100, 9)


@pytest.mark.parametrize("zeta", [0.0, 0.2, -0.66, 0.99])
def test_pw92_matches_libxc(zeta):
    density = 3 / (4 * np.pi * RS**3)
    spins = (density * (1 + zeta) / 2, density * (1 - zeta) / 2)
    expected = libxc.eval_xc(",LDA_C_PW", spins, spin=1, deriv=0)[0]
    assert_allclose(gas.pw92_correlation(RS, zeta), expected, rtol=1e-12)


# From a separate implementation of Gould and Pittalis's equations; good to 1e-9.
@pytest.mark.parametrize(
    ("alpha", "beta", "expected"),
    [
        (0.1, 0.1, -0.49018757581),
        (0.15, 0.1, -0.52945741908),
        (0.02, 0.0, -0.27483201734),
        (31.0, 30.0, -3.0164943788),
        (4e-05, 1e-05, -0.041319593289),
    ],
)
def test_cofe_xc_energy_matches_reference_points(alpha, beta, expected):
    rs, fbar = gas.wigner_seitz_radius(alpha + beta), gas.effective_occupation(beta, alpha - beta)
    energy = gas.cofe_exchange(rs, fbar) + gas.cofe_correlation(rs, fbar)
    assert energy == pytest.approx(expected, abs=1e-9)


def test_cofe_meets_rpw92_at_both_ends():
    assert_allclose(gas.cofe_correlation(RS, 2), gas.rpw92_correlation(RS, 0), rtol=1e-14)
    # The two printed rows for ζ = 1 differ in their last digits.
    assert_allclose(gas.cofe_correlation(RS, 1), gas.rpw92_correlation(RS, 1), rtol=5e-4)


@pytest.mark.parametrize(
    ("model", "energy", "nodes"),
    [
        ("cofe", gas.cofe_correlation, (2, 1.85, 1.5, 1)),
        ("rpw92", gas.rpw92_correlation, (0, 0.34, 0.66, 1)),
    ],
)
def test_the_cubic_passes_through_its_four_curves(model, energy, nodes):
    for node, (amplitude, alpha, *betas) in zip(nodes, parameters.load(model).rows, strict=True):
        series = sum(beta * RS ** (i / 2) for i, beta in enumerate(betas, start=1))
        curve = -2 * amplitude * (1 + alpha * RS) * np.log(1 + 1 / (2 * amplitude * series))
        # The weights are printed to two decimals.
        assert_allclose(energy(RS, node), curve, rtol=5e-4)


@pytest.mark.parametrize("rs", [1e-6, 1e-12])
def test_high_density_limit_holds_on_each_fitted_curve(rs):
    zeta = np.array([0, 0.34, 0.66, 1])
    limit = gas.polarised_high_density_correlation(rs, zeta)
    assert_allclose(gas.pw92_correlation(rs, zeta), limit, rtol=1e-4)
    # The cubics' weights are printed to two decimals.
    assert_allclose(gas.rpw92_correlation(rs, zeta), limit, rtol=5e-4)
    # cofe's curves are fitted at the mapped f̄, but its cubic places them at the rounded f̄.
    fbar = gas.occupation_from_polarisation(zeta, "fit")
    limit = gas.cofe_high_density_correlation(rs, fbar)
    assert_allclose(gas.cofe_correlation(rs, fbar.round(2)), limit, rtol=5e-4)


def test_between_the_curves_the_high_density_limit_is_missed_as_the_manual_says():
    rs, zeta, fbar = 1e-12, np.linspace(0, 1, 101), np.linspace(1, 2, 101)
    cofe = gas.cofe_correlation(rs, fbar) / gas.cofe_high_density_correlation(rs, fbar)
    rpw92 = gas.rpw92_correlation(rs, zeta) / gas.polarised_high_density_correlation(rs, zeta)
    assert [round(100 * np.abs(ratio - 1).max(), 1) for ratio in (cofe, rpw92)] == [0.5, 0.9]


def test_high_density_logarithm_has_the_exact_coefficient():
    fbar = np.linspace(1, 2, 5)
    slope = gas.cofe_high_density_correlation(np.e, fbar) - gas.cofe_high_density_correlation(
        1, fbar
    )
    assert_allclose(slope, fbar / 2 * (1 - np.log(2)) / np.pi**2, atol=5e-7)


@pytest.mark.parametrize(
    ("energy", "limit", "exchange", "ends"),
    [
        (
            gas.rpw92_correlation,
            gas.polarised_low_density_correlation,
            gas.polarised_exchange,
            (0, 1),
        ),
        (gas.cofe_correlation, gas.cofe_low_density_correlation, gas.cofe_exchange, (1, 2)),
    ],
)
def test_low_density_limit_is_the_wigner_crystal_whatever_the_state(energy, limit, exchange, ends):
    rs, grid = 1e8, np.linspace(*ends, 21)
    crystal = -0.8959 / rs + 1.33 / rs**1.5
    assert_allclose(limit(rs, grid) + exchange(rs, grid), crystal, rtol=1e-13)
    assert_allclose(energy(rs, grid) + exchange(rs, grid), crystal, rtol=2e-3)
    # The next order, which the comparison above is too coarse to see.
    zero_point = (rs * energy(rs, ends) - 1e30 * energy(1e30, ends)) * np.sqrt(rs)
    assert_allclose(zero_point, 1.33, rtol=2e-3)


def test_the_fits_follow_the_monte_carlo_data():
    data = gas.monte_carlo_data()
    rs, fbar = data.rs[:, np.newaxis], gas.occupation_from_polarisation(data.zeta, "fit")
    pw92, rpw92, cofe = (
        np.abs(fitted - data.correlation)
        for fitted in (
            gas.pw92_correlation(rs, data.zeta),
            gas.rpw92_correlation(rs, data.zeta),
            gas.cofe_correlation(rs, fbar),
        )
    )
    # PW92 was fitted to older data, so it checks these.
    assert max(error[data.rs >= 2].max() for error in (pw92, rpw92, cofe)) < 1e-3
    assert (rpw92.sum(axis=0) < pw92.sum(axis=0)).all()
