"""The C kernels of basis values and three-centre integrals, against Psi4 and differences."""

import numpy as np
import psi4
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psi4_elda.engine.basis.collocation import Collocation
from psi4_elda.engine.basis.polynomials import psi4_values
from psi4_elda.engine.basis.shells import Shell, TwoElectronIntegrals, basis_of
from psi4_elda.engine.integrals.three_centre import Products, Sources

SEEDS = st.integers(0, 2**32 - 1)


def random_shells(generator, highest):
    """One contracted shell of each angular momentum, each on an atom of its own."""
    shells = []
    for momentum in range(highest + 1):
        exponents = 10 ** generator.uniform(-1, 1, 2)
        primitives = tuple(zip(exponents.tolist(), generator.uniform(0.2, 1, 2), strict=True))
        shells.append(Shell(atom=momentum, am=momentum, primitives=primitives))
    return shells


def random_geometry(generator, reach):
    return generator.uniform(-0.4, 0.4, (6, 3)) + reach * np.vstack([np.eye(3), -np.eye(3)])


def all_products(basis):
    rows = np.arange(basis.size**2, dtype=np.int32)
    shells = np.argwhere(np.ones((len(basis.shells),) * 2))
    return Products(basis, basis, shells, rows.reshape(basis.size, -1), slice(0, len(rows)))


@settings(max_examples=8)
@given(SEEDS, st.booleans())
def test_basis_values_are_psi4s_and_their_derivatives_are_slopes(seed, is_pure):
    generator = np.random.default_rng(seed)
    shells, geometry = random_shells(generator, 5), random_geometry(generator, 1)
    basis = Collocation(shells, geometry, is_pure)
    points = generator.normal(size=(21, 3))
    found = basis.derivatives(points, order=2)
    expected = psi4_values(basis_of(shells, geometry, is_pure), points)
    assert found[:, 0] == pytest.approx(expected, abs=1e-12)
    rows_by_axis = [(1, 4, 5, 6), (2, 5, 7, 8), (3, 6, 8, 9)]
    for step, rows in zip(1e-5 * np.eye(3), rows_by_axis, strict=True):
        change = basis.derivatives(points + step, 1) - basis.derivatives(points - step, 1)
        np.testing.assert_allclose(found[:, rows], change / 2e-5, atol=1e-6)


@settings(max_examples=10)
@given(SEEDS, st.booleans(), st.sampled_from([0.0, 0.33]), st.sampled_from([1, 4]))
def test_three_centre_integrals_are_psi4s(seed, is_pure, omega, reach):
    generator = np.random.default_rng(seed)
    orbital, fitting = random_shells(generator, 3), random_shells(generator, 5)
    here, there = random_geometry(generator, 1), random_geometry(generator, reach)
    psi4_orbital, psi4_fitting = basis_of(orbital, here, is_pure), basis_of(fitting, there, is_pure)
    reference = TwoElectronIntegrals(psi4_orbital, omega)
    auxiliary = Collocation(fitting, there, is_pure)
    sources = Sources.of_basis(auxiliary, omega)
    found = all_products(Collocation(orbital, here, is_pure)).integrals(sources)
    expected = reference(psi4_fitting, None, psi4_orbital, psi4_orbital)
    np.testing.assert_allclose(found.T, expected.reshape(auxiliary.size, -1), atol=1e-10)
    metric = np.vstack([piece.integrals(sources) for piece in Products.of_functions(auxiliary, 3)])
    np.testing.assert_allclose(metric, reference(psi4_fitting, None, psi4_fitting, None), atol=1e-9)


def test_point_sources_give_the_nuclear_attraction():
    molecule = psi4.geometry("Cl 0 0 0\nH 0.3 0.4 1.2\nsymmetry c1")
    basis = psi4.core.BasisSet.build(molecule, "ORBITAL", "cc-pvtz", quiet=True)
    nuclei = Sources.of_charges(molecule.geometry().np, np.zeros(2), np.array([17.0, 1.0]))
    found = all_products(Collocation.of(basis)).integrals(nuclei)
    expected = psi4.core.MintsHelper(basis).ao_potential().np
    np.testing.assert_allclose(-found.reshape(expected.shape), expected, atol=1e-10)


@settings(max_examples=8)
@given(SEEDS, st.booleans(), st.sampled_from([0.0, 0.33]))
def test_three_centre_slopes_are_finite_differences(seed, is_pure, omega):
    generator = np.random.default_rng(seed)
    orbital, fitting = random_shells(generator, 3), random_shells(generator, 4)
    geometries = np.array([random_geometry(generator, 1), random_geometry(generator, 2)])

    def at(here, there):
        products = all_products(Collocation(orbital, here, is_pure))
        return products, Sources.of_basis(Collocation(fitting, there, is_pure), omega)

    def total(geometries):
        products, sources = at(*geometries)
        return np.vdot(factors, products.integrals(sources))

    products, sources = at(*geometries)
    factors = generator.normal(size=(len(products), sources.column_count))
    step = 1e-5 * generator.normal(size=geometries.shape)
    expected = (total(geometries + step) - total(geometries - step)) / 2
    assert abs(expected) > 1e-7
    assert np.vdot(products.slopes(sources, factors), step) == pytest.approx(expected, rel=1e-5)
