"""Closed forms of the non-interacting gases, against quadrature, sum rules and LibXC."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyscf.dft import libxc
from scipy.integrate import quad, simpson
from scipy.special import gamma

from psi4_elda import gas
from psi4_elda.errors import ConvergenceError

RS = 1.7
DENSITY = 3 / (4 * np.pi * RS**3)
ZETAS = [0.0, 0.34, -0.8, 1.0]
FBARS = [1.0, 1.3, 1.85, 2.0]


def hole_integral(pair_density, power):
    """∫ 4π R^power n2(R) dR. The tail's mean falls as R⁻⁴, and is extrapolated."""
    distance = np.linspace(0, 4000, 400_001)
    values = 4 * np.pi * distance**power * pair_density(distance)
    inner, outer = (simpson(values[:end], x=distance[:end]) for end in (200_001, None))
    return outer + (outer - inner) / (2 ** (3 - power) - 1)


def sphere_exchange(a, b):
    """∫∫ d³q d³q′ 4π / |q - q′|² / (2π)⁶ over two concentric spheres, in closed form."""
    logarithm = 0.0 if a == b else (a**2 - b**2) ** 2 * np.log((a + b) / abs(a - b))
    return (2 * a * b * (a**2 + b**2) - logarithm) / (16 * np.pi**3)


@pytest.mark.parametrize("zeta", ZETAS)
@pytest.mark.parametrize(
    ("code", "energy"), [("LDA_X", gas.polarised_exchange), ("LDA_K_TF", gas.polarised_kinetic)]
)
def test_polarised_energies_match_libxc(code, energy, zeta):
    density = np.geomspace(1e-3, 1e3, 7)
    spins = (density * (1 + zeta) / 2, density * (1 - zeta) / 2)
    expected = libxc.eval_xc(code, spins, spin=1, deriv=0)[0]
    assert_allclose(energy(gas.wigner_seitz_radius(density), zeta), expected, rtol=1e-10)


@pytest.mark.parametrize("zeta", ZETAS)
def test_polarised_profile_integrates_to_the_closed_forms(zeta):
    steps = gas.polarised_fermi_wave_numbers(RS, zeta)
    energies = gas.profile_energies(lambda q: gas.polarised_occupation(q, RS, zeta), 2.0, steps)
    expected = (DENSITY, gas.polarised_kinetic(RS, zeta), gas.polarised_exchange(RS, zeta))
    assert_allclose(energies, expected, rtol=1e-12)


@pytest.mark.parametrize("fbar", FBARS)
def test_cofe_profile_integrates_to_the_closed_forms(fbar):
    step = gas.cofe_fermi_wave_number(RS, fbar)
    energies = gas.profile_energies(lambda q: gas.cofe_occupation(q, RS, fbar), 2.0, step)
    expected = (DENSITY, gas.cofe_kinetic(RS, fbar), gas.cofe_exchange(RS, fbar))
    assert_allclose(energies, expected, rtol=1e-12)


def test_an_unlisted_fermi_step_is_found():
    energies = gas.profile_energies(lambda q: 2.0 * (q < 1), cutoff=1.7)
    assert_allclose(energies, (1 / (3 * np.pi**2), 3 / 10, -3 / (4 * np.pi)), rtol=1e-8)


@pytest.mark.parametrize("width", [1e-4, 1.0, 1e4])
def test_gaussian_profile_matches_its_moments(width):
    second, third, fourth = (width ** (k + 1) * gamma((k + 1) / 2) for k in (2, 3, 4))
    energies = gas.profile_energies(lambda q: 2 * np.exp(-((q / width) ** 2)), 8 * width)
    expected = (second / (2 * np.pi**2), fourth / (2 * second), -third / (np.pi * second))
    assert_allclose(energies, expected, rtol=1e-8)


def test_a_hole_in_the_fermi_sea_gives_the_determinants_exchange():
    radii, signs = (0.4, 0.7, 1.1), (1, -1, 1)
    energies = gas.profile_energies(lambda q: 2.0 * (q < 0.4 or 0.7 < q < 1.1), 1.5, radii)
    spheres = list(zip(radii, signs, strict=True))
    density = sum(sign * radius**3 for radius, sign in spheres) / (3 * np.pi**2)
    pairs = itertools.product(spheres, repeat=2)
    exchange = -sum(s * t * sphere_exchange(a, b) for (a, s), (b, t) in pairs) / density
    assert energies.density == pytest.approx(density, rel=1e-12)
    assert energies.exchange == pytest.approx(exchange, rel=1e-8)


def test_a_profile_too_rough_to_integrate_is_reported():
    with pytest.raises(ConvergenceError, match="steps"):
        gas.profile_energies(lambda q: 1 + np.sin(1e5 * q), 1.0)


@pytest.mark.parametrize(
    ("pair_density", "energy", "value"),
    [(gas.polarised_exchange_pair_density, gas.polarised_exchange, zeta) for zeta in ZETAS]
    + [(gas.cofe_exchange_pair_density, gas.cofe_exchange, fbar) for fbar in FBARS],
)
def test_exchange_hole_holds_one_electron_and_gives_the_energy(pair_density, energy, value):
    def hole(distance):
        return pair_density(distance, RS, value) / DENSITY

    assert hole_integral(hole, 2) == pytest.approx(-1, rel=1e-6)
    assert hole_integral(hole, 1) / 2 == pytest.approx(energy(RS, value), rel=1e-6)


@pytest.mark.parametrize("fbar", [1.2, 1.5, 1.85])
def test_hartree_pair_density_gives_the_extra_hartree_energy(fbar):
    def excess(distance):
        return gas.cofe_hartree_pair_density(distance, RS, fbar) / DENSITY - DENSITY

    energy = hole_integral(excess, 1) / 2
    assert energy == pytest.approx(gas.cofe_hartree(RS, fbar), rel=1e-6)


@pytest.mark.parametrize(("orbitals", "electrons"), [(3, 4), (6, 9), (7, 12)])
def test_on_top_hartree_density_counts_the_ensembles_connected_states(orbitals, electrons):
    # Every orbital holds an up electron, so a state is a choice of orbitals for the down ones.
    states = [set(down) for down in itertools.combinations(range(orbitals), electrons - orbitals)]
    connections = sum(len(a - b) == 1 for a in states for b in states) / len(states)
    on_top = gas.cofe_hartree_pair_density(0.0, RS, electrons / orbitals)
    assert on_top == pytest.approx(DENSITY**2 * (1 + connections / electrons**2), rel=1e-13)


@pytest.mark.parametrize("distance", [0.0, 1e-7, 0.9, 12.0])
def test_exchange_pair_density_is_the_squared_density_matrix(distance):
    def density_matrix(radius):
        integral = quad(lambda q: q**2 * np.sinc(q * distance / np.pi), 0, radius)[0]
        return integral / (2 * np.pi**2)

    up, down = (np.cbrt(6 * np.pi**2 * DENSITY * share) for share in (0.8, 0.2))
    polarised = -(density_matrix(up) ** 2) - density_matrix(down) ** 2
    cofe = -1.4 * density_matrix(np.cbrt(6 * np.pi**2 * DENSITY / 1.4)) ** 2
    assert_allclose(gas.polarised_exchange_pair_density(distance, RS, 0.6), polarised, rtol=1e-10)
    assert_allclose(gas.cofe_exchange_pair_density(distance, RS, 1.4), cofe, rtol=1e-10)


@pytest.mark.parametrize(("fbar", "zeta"), [(2.0, 0.0), (1.0, 1.0), (1.0, -1.0)])
def test_cofe_gas_meets_the_polarised_gas_at_both_ends(fbar, zeta):
    x = np.linspace(0, 3, 31)
    for cofe, polarised, arguments in [
        (gas.cofe_kinetic, gas.polarised_kinetic, (RS,)),
        (gas.cofe_exchange, gas.polarised_exchange, (RS,)),
        (gas.cofe_occupation, gas.polarised_occupation, (x, RS)),
        (gas.cofe_exchange_pair_density, gas.polarised_exchange_pair_density, (x, RS)),
        (gas.cofe_response, gas.polarised_response, (x[1:], 0.4, RS)),
        (gas.cofe_high_density_correlation, gas.polarised_high_density_correlation, (RS,)),
        (gas.cofe_low_density_correlation, gas.polarised_low_density_correlation, (RS,)),
        (gas.cofe_rpa_correlation, gas.polarised_rpa_correlation, (RS,)),
    ]:
        assert_allclose(cofe(*arguments, fbar), polarised(*arguments, zeta), rtol=1e-12)
    assert gas.cofe_hartree(RS, fbar) == 0
    assert_allclose(gas.cofe_hartree_pair_density(x, RS, fbar), DENSITY**2, rtol=1e-14)
