"""The refit against the printed tables of Gould and Pittalis, arXiv:2306.04023."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from psi4_elda import gas, parameters

LAST_DIGIT = np.array([1e-6, 1e-4, 1e-4, 1e-4, 1e-4, 1e-4])


def digits_apart(row, other):
    return np.abs(np.subtract(row, other)) / LAST_DIGIT


@pytest.mark.parametrize(
    ("model", "index"), [("cofe", 0), ("cofe", 1), ("cofe", 2), ("rpw92", 0), ("rpw92", 3)]
)
def test_refit_gives_the_printed_row_to_its_last_digit(model, index):
    refit, printed = gas.fit_parameters(model), parameters.load(model)
    assert digits_apart(refit.rows[index], printed.rows[index]).max() < 1


def test_refit_of_the_last_cofe_row_gives_the_same_gas_as_printed_for_rpw92():
    refit = gas.fit_parameters("cofe").rows[3]
    assert digits_apart(refit, parameters.load("rpw92").rows[3]).max() < 1
    assert round(refit.alpha, 4) == 0.1259


@pytest.mark.parametrize("model", ["cofe", "rpw92"])
def test_every_refitted_curve_is_within_2_microhartree_of_the_printed_one(model):
    # The paper does not give the spin stiffness constants behind rPW92's two middle rows.
    rs = np.geomspace(0.1, 1000, 41)

    def curve(amplitude, alpha, *betas):
        series = sum(beta * rs ** (i / 2) for i, beta in enumerate(betas, start=1))
        return -2 * amplitude * (1 + alpha * rs) * np.log1p(1 / (2 * amplitude * series))

    rows = zip(gas.fit_parameters(model).rows, parameters.load(model).rows, strict=True)
    for refit, printed in rows:
        assert_allclose(curve(*refit), curve(*printed), rtol=0, atol=2e-6)
        assert refit.alpha == pytest.approx(printed.alpha, abs=1e-4)


@pytest.mark.parametrize("model", ["cofe", "rpw92"])
def test_refit_gives_the_printed_weights_to_their_last_digit(model):
    refit, printed = gas.fit_parameters(model), parameters.load(model)
    assert_allclose(refit.weights, printed.weights, rtol=0, atol=0.01)


def test_cofe_weights_are_the_papers_fractions_with_the_end_curves_swapped_back():
    expected = [[-2, 0, 4, -2], 40 / 357 * np.array([119, -200, 102, -21])]
    assert_allclose(gas.fit_parameters("cofe").weights, expected, atol=1e-12)
