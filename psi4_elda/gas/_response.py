"""The Lindhard function, and the gases' non-interacting response at imaginary frequency."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike
from scipy.special import xlog1py

from psi4_elda.gas._arguments import Array, Values, checked, result
from psi4_elda.gas._kohn_sham import cofe_fermi_wave_number, polarised_fermi_wave_numbers

# Beyond this |Q + iΓ| the closed form cancels, and 14 terms of its series reach rounding error.
_SERIES_RADIUS = 4.0
_SERIES = [2 / ((2 * k + 1) * (2 * k + 3)) for k in range(14)]


def lindhard(reduced_wave_number: ArrayLike, reduced_frequency: ArrayLike) -> Values:
    """The paper's C(Q, Γ), with Q = q / 2k_F and Γ = ω / q k_F. C(0, 0) = 2."""
    q, gamma = checked(reduced_wave_number=reduced_wave_number, reduced_frequency=reduced_frequency)
    # C is even in Q, so this floor gives its limit at Q = 0 with no error.
    q = np.maximum(q, 1e-20)
    far = np.hypot(q, gamma) > _SERIES_RADIUS
    values = np.empty(q.shape)
    values[far] = _series(q[far], gamma[far])
    values[~far] = _closed_form(q[~far], gamma[~far])
    return result(values)


def polarised_response(
    momentum_transfer: ArrayLike, frequency: ArrayLike, rs: ArrayLike, zeta: ArrayLike
) -> Values:
    """χ0(q, iω) of the polarised gas, for q > 0: the sum over its two Fermi spheres."""
    q, omega, rs, zeta = checked(
        momentum_transfer=momentum_transfer, frequency=frequency, rs=rs, zeta=zeta
    )
    up, down = polarised_fermi_wave_numbers(rs, zeta)
    return result(_sphere_response(q, omega, up) + _sphere_response(q, omega, down))


def cofe_response(
    momentum_transfer: ArrayLike, frequency: ArrayLike, rs: ArrayLike, fbar: ArrayLike
) -> Values:
    """χ0(q, iω) of the cofe gas, for q > 0: f̄ times that of its one Fermi sphere."""
    q, omega, rs, fbar = checked(
        momentum_transfer=momentum_transfer, frequency=frequency, rs=rs, fbar=fbar
    )
    return result(fbar * _sphere_response(q, omega, cofe_fermi_wave_number(rs, fbar)))


def _sphere_response(q: Array, omega: Array, fermi: Values) -> Values:
    """The response of a Fermi sphere with one electron in each plane wave."""
    # An empty sphere's prefactor is zero, so any radius serves inside C.
    radius = np.where(fermi > 0, fermi, 1.0)
    return -fermi / (4 * np.pi**2) * lindhard(q / (2 * radius), omega / (q * radius))


def _closed_form(q: Array, gamma: Array) -> Array:
    # The floor acts only at Q = 1, Γ = 0, where the logarithm's factor vanishes.
    gap = np.maximum((q - 1) ** 2 + gamma**2, 1e-300)
    logarithm = xlog1py(gamma**2 + (1 - q) * (1 + q), 4 * q / gap) / (4 * q)
    return 1 + logarithm - gamma * np.arctan2(2 * gamma, gamma**2 + q**2 - 1)


def _series(q: Array, gamma: Array) -> Array:
    inverse = 1 / (q + 1j * gamma)
    return (inverse * polyval(inverse**2, _SERIES)).real / q
