"""The response functions and the RPA, against quadrature, sum rules, limits and LibXC."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyscf.dft import libxc
from scipy.integrate import quad

from psi4_elda import gas

RS = 2.3
DENSITY = 3 / (4 * np.pi * RS**3)
FERMI = np.cbrt(3 * np.pi**2 * DENSITY)
GASES = [(gas.polarised_response, zeta) for zeta in (0, 0.6, 1)] + [(gas.cofe_response, 1.4)]


@pytest.mark.parametrize("q", [1e-3, 0.4, 1.0, 3.99, 4.01, 1e3])
@pytest.mark.parametrize("gamma", [0.05, 1.0, 3.9, 50.0, 1e4])
def test_lindhard_function_is_the_sum_over_the_fermi_sphere(q, gamma):
    # Slices of the sphere at ±x along q, added so that nothing cancels.
    def slices(x):
        poles = ((q - x) ** 2 + gamma**2) * ((q + x) ** 2 + gamma**2)
        return (1 - x**2) * (q**2 + gamma**2 - x**2) / poles

    expected = quad(slices, 0, 1, epsabs=0, epsrel=1e-12)[0]
    assert_allclose(gas.lindhard(q, gamma), expected, rtol=1e-11)


def test_lindhard_function_at_its_special_points():
    values = gas.lindhard([0, 1, 0.5, 0], [0, 0, 0, 1])
    assert_allclose(values, [2, 1, 1 + 0.75 * np.log(3), 2 - np.pi / 2], rtol=1e-14)


def test_static_long_wave_response_is_the_density_of_states():
    assert_allclose(gas.polarised_response(1e-8, 0, RS, 0), -FERMI / np.pi**2, rtol=1e-13)


@pytest.mark.parametrize(("response", "value"), GASES)
def test_response_obeys_the_f_sum_rule(response, value):
    q, frequency = np.array([0.1, 1.0, 5.0]), 1e7
    assert_allclose(frequency**2 * response(q, frequency, RS, value), -DENSITY * q**2, rtol=1e-10)


@pytest.mark.parametrize(("response", "value"), GASES)
def test_response_beyond_the_fermi_diameter_has_unit_structure_factor(response, value):
    integral = quad(lambda frequency: response(3 * FERMI, frequency, RS, value), 0, np.inf)[0]
    assert -integral / (np.pi * DENSITY) == pytest.approx(1, rel=1e-8)


# From a separate quadrature at r_s = 1, 2 and 5; good to 2e-5.
@pytest.mark.parametrize(
    ("energy", "value", "expected"),
    [
        (gas.polarised_rpa_correlation, 0.0, [-0.078799, -0.061801, -0.04247]),
        (gas.polarised_rpa_correlation, 0.5, [-0.073763, -0.058039, -0.040139]),
        (gas.cofe_rpa_correlation, 1.5, [-0.066674, -0.053242, -0.037557]),
    ],
)
def test_rpa_matches_reference_values(energy, value, expected):
    assert_allclose(energy([1, 2, 5], value), expected, rtol=0, atol=2e-5)


@pytest.mark.parametrize("zeta", [0.0, 0.5, 1.0])
def test_rpa_matches_perdew_and_wangs_fit_to_it_in_libxc(zeta):
    rs = np.array([0.1, 1, 5, 20, 100])
    density = 3 / (4 * np.pi * rs**3)
    spins = (density * (1 + zeta) / 2, density * (1 - zeta) / 2)
    fit = libxc.eval_xc(",LDA_C_PW_RPA", spins, spin=1, deriv=0)[0]
    assert_allclose(gas.polarised_rpa_correlation(rs, zeta), fit, rtol=2e-3)


def test_rpa_reaches_gell_mann_and_brueckners_constant():
    rs = 1e-8
    constant = gas.polarised_rpa_correlation(rs, 0) - (1 - np.log(2)) / np.pi**2 * np.log(rs)
    assert round(2 * constant, 3) == -0.142  # rydberg


@pytest.mark.parametrize("fbar", [1.0, 1.4, 2.0])
def test_high_density_rpa_is_linear_in_fbar(fbar):
    denser, thinner = gas.cofe_rpa_correlation([1e-10, 1e-8], fbar)
    slope = (thinner - denser) / np.log(100)
    assert slope == pytest.approx(fbar / 2 * (1 - np.log(2)) / np.pi**2, rel=1e-6)


@pytest.mark.parametrize("zeta", [0.3, 0.9])
def test_high_density_polarised_rpa_has_the_exact_logarithm(zeta):
    a, b = np.cbrt([1 + zeta, 1 - zeta])
    unlike = a * b * (a + b) - a**3 * np.log(1 + b / a) - b**3 * np.log(1 + a / b)
    denser, thinner = gas.polarised_rpa_correlation([1e-10, 1e-8], zeta)
    expected = (1 - np.log(2)) / (2 * np.pi**2) + unlike / (4 * np.pi**2)
    assert (thinner - denser) / np.log(100) == pytest.approx(expected, rel=1e-6)


def test_cofe_enhancement_obeys_the_papers_scaling_law():
    fbar = np.array([1.0, 1.3, 1.9])
    g = np.cbrt(2 / fbar)

    def ring_integral(rs):
        return gas.polarised_rpa_correlation(rs, 0) * rs**2

    expected = g**5 * ring_integral(RS / g**4) / ring_integral(RS)
    assert_allclose(gas.cofe_rpa_enhancement(RS, fbar), expected, rtol=1e-6)


def test_polarised_enhancement_runs_between_the_cofe_gases_ends():
    polarised = gas.polarised_rpa_enhancement(RS, [0, 1])
    assert_allclose(polarised, [1, gas.cofe_rpa_enhancement(RS, 1)], rtol=1e-12)
