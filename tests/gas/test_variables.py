"""The maps between the gases' variables, and properties that hold for every gas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from psi4_elda import gas

quick = settings(derandomize=True, max_examples=100, deadline=None, database=None)
radii = st.floats(-6, 6).map(lambda exponent: 10**exponent)
densities = st.floats(-300, 300).map(lambda exponent: 10**exponent)
zetas = st.floats(-1, 1)
fbars = st.floats(1, 2)
schemes = st.sampled_from(["dwocc", "wocc"])


@quick
@given(densities)
def test_the_wigner_seitz_sphere_holds_one_electron(density):
    rs = gas.wigner_seitz_radius(density)
    assert 4 / 3 * np.pi * rs**3 * density == pytest.approx(1, rel=1e-14)
    assert_allclose(gas.electron_density(rs), density, rtol=1e-14)


@quick
@given(radii, zetas, fbars)
def test_the_exact_maps_keep_the_exchange_energy(rs, zeta, fbar):
    mapped = gas.cofe_exchange(rs, gas.occupation_from_polarisation(zeta))
    assert_allclose(mapped, gas.polarised_exchange(rs, zeta), rtol=1e-14)
    mapped = gas.polarised_exchange(rs, gas.polarisation_from_occupation(fbar))
    assert_allclose(mapped, gas.cofe_exchange(rs, fbar), rtol=1e-14)


@pytest.mark.parametrize("method", ["exact", "fit"])
def test_the_maps_join_the_ends(method):
    assert_allclose(gas.occupation_from_polarisation([0, 1, -1], method), [2, 1, 1], atol=1e-15)
    assert_allclose(gas.polarisation_from_occupation([2, 1], method), [0, 1], atol=1e-15)


def test_the_fitted_maps_are_as_accurate_as_the_manual_says():
    zeta = np.linspace(0, 1, 201)
    fbar = gas.occupation_from_polarisation(zeta)
    fbar_error = np.abs(gas.occupation_from_polarisation(zeta, "fit") / fbar - 1).max()
    zeta_error = np.abs(gas.polarisation_from_occupation(fbar, "fit") - zeta).max()
    assert (round(100 * fbar_error, 2), round(zeta_error, 4)) == (0.62, 0.0023)


@quick
@given(densities, densities, schemes)
def test_effective_occupation_is_always_a_valid_fbar(closed, open_, scheme):
    assert 1 <= gas.effective_occupation(closed, open_, scheme) <= 2
    assert gas.effective_occupation(closed, 0, scheme) == pytest.approx(2, abs=1e-15)
    assert gas.effective_occupation(0, open_, scheme) == 1


@quick
@given(radii, radii)
def test_effective_occupation_is_the_papers_average_over_orbitals(closed, open_):
    def mean(power):
        return (2**power * closed + open_) / (2 * closed + open_)

    assert_allclose(gas.effective_occupation(closed, open_, "wocc"), mean(2), rtol=1e-14)
    assert_allclose(gas.effective_occupation(closed, open_), mean(1 / 3) * mean(8 / 3), rtol=1e-14)


def test_dwocc_follows_lsda_exchange_in_a_doublet_and_wocc_overshoots():
    ratio = np.geomspace(1e-3, 1e3, 101)
    lsda = gas.polarised_exchange(1, ratio / (2 + ratio))
    dwocc, wocc = (
        gas.cofe_exchange(1, gas.effective_occupation(1, ratio, scheme)) / lsda
        for scheme in ("dwocc", "wocc")
    )
    assert_allclose(dwocc, 1, rtol=0.01)
    assert wocc.min() > 1
    assert wocc.max() > 1.04


@quick
@given(radii, zetas)
def test_energies_do_not_depend_on_which_spin_is_up(rs, zeta):
    for energy in (
        gas.polarised_kinetic,
        gas.polarised_exchange,
        gas.pw92_correlation,
        gas.rpw92_correlation,
    ):
        assert_allclose(energy(rs, zeta), energy(rs, -zeta), rtol=1e-14)


@quick
@given(densities, zetas, fbars)
def test_correlation_is_negative_and_weakens_with_the_density(density, zeta, fbar):
    rs = gas.wigner_seitz_radius(density)
    for energy, value in (
        (gas.pw92_correlation, zeta),
        (gas.rpw92_correlation, zeta),
        (gas.cofe_correlation, fbar),
    ):
        assert -np.inf < energy(rs, value) < energy(2 * rs, value) < 0


@quick
@given(radii, fbars)
def test_cofe_xc_energy_obeys_the_lieb_oxford_bound(rs, fbar):
    xc = gas.cofe_exchange(rs, fbar) + gas.cofe_correlation(rs, fbar)
    assert xc > -1.68 * np.cbrt(gas.electron_density(rs))
