"""Correlation energies in the limits of high and low density, to two orders each."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from psi4_elda import parameters
from psi4_elda.gas._arguments import Array, Values, checked, result
from psi4_elda.gas._correlation import pw92_interpolation
from psi4_elda.gas._kohn_sham import cofe_exchange, polarised_exchange

# C∞ and C′∞: the Wigner crystal's classical and zero-point energies, as the paper's fit has them.
MADELUNG_CONSTANT = 0.8959
ZERO_POINT_CONSTANT = 1.33


def polarised_high_density_correlation(rs: ArrayLike, zeta: ArrayLike) -> Values:
    """c0(ζ) ln r_s - c1(ζ), with PW92's interpolation between ζ = 0 and 1."""
    rs, zeta = checked(rs=rs, zeta=zeta)
    c0, c1 = polarised_high_density_coefficients(zeta)
    return result(c0 * np.log(rs) - c1)


def cofe_high_density_correlation(rs: ArrayLike, fbar: ArrayLike) -> Values:
    """c0(f̄) ln r_s - c1(f̄), the state-driven part. Both coefficients are linear in f̄."""
    rs, fbar = checked(rs=rs, fbar=fbar)
    c0, c1 = cofe_high_density_coefficients(fbar)
    return result(c0 * np.log(rs) - c1)


def polarised_low_density_correlation(rs: ArrayLike, zeta: ArrayLike) -> Values:
    """-C∞ / r_s + C′∞ / r_s^(3/2) - ε_x: the Wigner crystal's energy does not depend on ζ."""
    rs, zeta = checked(rs=rs, zeta=zeta)
    return result(_wigner_crystal(rs) - polarised_exchange(rs, zeta))


def cofe_low_density_correlation(rs: ArrayLike, fbar: ArrayLike) -> Values:
    """-C∞ / r_s + C′∞ / r_s^(3/2) - ε_x, the state-driven part.

    The density-driven part tends to minus `cofe_hartree`.
    """
    rs, fbar = checked(rs=rs, fbar=fbar)
    return result(_wigner_crystal(rs) - cofe_exchange(rs, fbar))


def polarised_high_density_coefficients(zeta: Array) -> tuple[Array, Array]:
    c0, c1 = cofe_high_density_coefficients(np.array([2.0, 1.0]))
    stiffness = parameters.load("pw92").rows[2]
    stiffness_c0 = stiffness.amplitude
    stiffness_c1 = -2 * stiffness_c0 * np.log(2 * stiffness_c0 * stiffness.beta1)
    return (
        pw92_interpolation(zeta, c0[0], c0[1], stiffness_c0),
        pw92_interpolation(zeta, c1[0], c1[1], stiffness_c1),
    )


def cofe_high_density_coefficients(fbar: Array) -> tuple[Array, Array]:
    return 0.031091 * fbar / 2, 0.00454 + 0.0421 * fbar / 2


def _wigner_crystal(rs: Array) -> Array:
    return (ZERO_POINT_CONSTANT / np.sqrt(rs) - MADELUNG_CONSTANT) / rs
