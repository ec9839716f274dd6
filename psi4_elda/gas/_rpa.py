"""Correlation in the random-phase approximation.

ε_c = 1 / (4π³ n) ∫ q² dq ∫ dω [ln(1 + x) - x],      x = -4π χ0(q, iω) / q²
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import roots_legendre

from psi4_elda.errors import InputError
from psi4_elda.gas._arguments import Array, Values, checked, result
from psi4_elda.gas._kohn_sham import (
    FERMI_CONSTANT,
    cofe_fermi_wave_number,
    polarised_fermi_wave_numbers,
)
from psi4_elda.gas._response import cofe_response, polarised_response
from psi4_elda.gas._variables import electron_density

_SMALLEST_RS, _LARGEST_RS = 1e-12, 1e12
_NODES, _WEIGHTS = roots_legendre(12)


def polarised_rpa_correlation(rs: ArrayLike, zeta: ArrayLike) -> Values:
    """RPA correlation energy per particle of the polarised gas."""
    rs, zeta = checked(rs=rs, zeta=zeta)
    return result(np.vectorize(_polarised, otypes=[float])(rs, zeta))


def cofe_rpa_correlation(rs: ArrayLike, fbar: ArrayLike) -> Values:
    """RPA state-driven correlation energy per particle of the cofe gas."""
    rs, fbar = checked(rs=rs, fbar=fbar)
    return result(np.vectorize(_cofe, otypes=[float])(rs, fbar))


def polarised_rpa_enhancement(rs: ArrayLike, zeta: ArrayLike) -> Values:
    """The polarised gas's RPA correlation energy over the unpolarised gas's."""
    return polarised_rpa_correlation(rs, zeta) / polarised_rpa_correlation(rs, 0.0)


def cofe_rpa_enhancement(rs: ArrayLike, fbar: ArrayLike) -> Values:
    """The cofe gas's RPA correlation energy over the unpolarised gas's."""
    return cofe_rpa_correlation(rs, fbar) / cofe_rpa_correlation(rs, 2.0)


def _polarised(rs: float, zeta: float) -> float:
    radii = [float(radius) for radius in polarised_fermi_wave_numbers(rs, zeta)]
    return _correlation(lambda q, omega: polarised_response(q, omega, rs, zeta), rs, radii)


def _cofe(rs: float, fbar: float) -> float:
    radii = [float(cofe_fermi_wave_number(rs, fbar))]
    return _correlation(lambda q, omega: cofe_response(q, omega, rs, fbar), rs, radii)


def _correlation(
    response: Callable[[Array, Array], Values], rs: float, fermi_radii: list[float]
) -> float:
    if not _SMALLEST_RS <= rs <= _LARGEST_RS:
        raise InputError(
            f"rs must be between {_SMALLEST_RS:g} and {_LARGEST_RS:g} for the RPA, but is {rs}."
        )
    fermi, density = FERMI_CONSTANT / rs, float(electron_density(rs))
    plasma = math.sqrt(4 * math.pi * density)
    # Screening sets the lower scale at high density, and the plasmon the upper one at low density.
    # The neglected tails fall as q² and q⁻³.
    lower, upper = min(fermi, plasma / fermi), max(fermi, math.sqrt(plasma))
    kinks = [2 * radius for radius in fermi_radii]
    q, q_weights = _logarithmic_grid(1e-5 * lower, 1e4 * upper, kinks)
    q = q[:, np.newaxis]
    # At each q, frequencies are measured in the plasmon's energy plus the highest pair's.
    unit = plasma + q * fermi + q**2 / 2
    omega, omega_weights = _logarithmic_grid(1e-11, 1e4, [])
    x = -4 * np.pi / q**2 * response(q, unit * omega)
    integral = q_weights @ (q**2 * unit * _ring_sum(x)) @ omega_weights
    return float(integral / (4 * np.pi**3 * density))


def _ring_sum(x: Array) -> Array:
    """ln(1 + x) - x, by its series where the difference cancels."""
    return np.where(x < 1e-4, x**2 * (-1 / 2 + x * (1 / 3 - x / 4)), np.log1p(x) - x)


def _logarithmic_grid(start: float, end: float, kinks: list[float]) -> tuple[Array, Array]:
    """Gauss–Legendre points and weights, on panels of at most a decade that meet at the kinks."""
    breaks = np.log10([start, *sorted(kink for kink in kinks if start < kink < end), end])
    panels = [np.linspace(a, b, math.ceil(b - a), endpoint=False) for a, b in pairwise(breaks)]
    edges = np.log(10) * np.concatenate([*panels, breaks[-1:]])[:, np.newaxis]
    half_widths = np.diff(edges, axis=0) / 2
    points = np.exp(edges[:-1] + half_widths * (1 + _NODES))
    return points.ravel(), (points * half_widths * _WEIGHTS).ravel()
