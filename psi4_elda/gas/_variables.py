"""The variables that label a gas (density, r_s, ζ and f̄), and the maps between them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from psi4_elda.errors import InputError
from psi4_elda.gas._arguments import Array, Values, check_choice, checked, result

_UNIT_DENSITY_RADIUS = np.cbrt(3 / (4 * np.pi))
_SCHEME_POWERS = {"dwocc": 1 / 3, "wocc": 1.0}
_MAP_METHODS = ("exact", "fit")


def wigner_seitz_radius(density: ArrayLike) -> Values:
    """r_s = (3 / 4πn)^(1/3)."""
    (density,) = checked(density=density)
    return result(_UNIT_DENSITY_RADIUS / np.cbrt(density))


def electron_density(rs: ArrayLike) -> Values:
    """n = 3 / (4π r_s³)."""
    (rs,) = checked(rs=rs)
    return result((_UNIT_DENSITY_RADIUS / rs) ** 3)


def effective_occupation(
    closed_density: ArrayLike, open_density: ArrayLike, scheme: str = "dwocc"
) -> Values:
    """The local f̄ = (2^p n_c + n_o)(2^(3-p) n_c + n_o) / n² of a pure state.

    n_c and n_o sum |φ|² over the doubly and the singly occupied orbitals, so n = 2 n_c + n_o.
    p is 1/3 for "dwocc" and 1 for "wocc".
    """
    check_choice("occupation scheme", scheme, _SCHEME_POWERS)
    closed, open_ = checked(closed_density=closed_density, open_density=open_density)
    total = 2 * closed + open_
    if (total == 0).any():
        raise InputError("fbar is undefined where closed_density and open_density are both zero.")
    power = _SCHEME_POWERS[scheme]
    closed, open_ = closed / total, open_ / total
    fbar = (2**power * closed + open_) * (2 ** (3 - power) * closed + open_)
    return result(_rounded_into_range(fbar))


def occupation_from_polarisation(zeta: ArrayLike, method: str = "exact") -> Values:
    """The f̄ of the cofe gas that has the exchange energy of the gas of polarisation ζ.

    `method` is "exact", or "fit" for the paper's polynomial.
    """
    check_choice("method", method, _MAP_METHODS)
    (zeta,) = checked(zeta=zeta)
    if method == "exact":
        return result(_rounded_into_range(2 / spin_scaling(zeta, 4) ** 3))
    size = np.abs(zeta)
    fbar = 2 - 4 / 3 * size**2 + (1.0187 * size**3 + 0.9813 * size**4) / 6
    return result(_rounded_into_range(fbar))


def polarisation_from_occupation(fbar: ArrayLike, method: str = "exact") -> Values:
    """The ζ ≥ 0 of the polarised gas that has the exchange energy of the cofe gas of f̄.

    `method` is "exact", or "fit" for the paper's closed form.
    """
    check_choice("method", method, _MAP_METHODS)
    (fbar,) = checked(fbar=fbar)
    if method == "exact":
        return result(np.vectorize(_matching_polarisation, otypes=[float])(fbar))
    zeta = np.sqrt(3 / 4 * (2 - fbar)) * (1 + (np.sqrt(4 / 3) - 1) * (2 - fbar))
    return result(np.minimum(zeta, 1.0))


def spin_scaling(zeta: Array, thirds: int) -> Array:
    """The mean of (1 ± ζ)^(thirds/3): 4 scales exchange, and 5 the kinetic energy."""
    return (np.cbrt(1 + zeta) ** thirds + np.cbrt(1 - zeta) ** thirds) / 2


def _matching_polarisation(fbar: float) -> float:
    def mismatch(zeta: float) -> float:
        return float(2 / spin_scaling(np.asarray(zeta), 4) ** 3 - fbar)

    # At f̄ = 1 rounding can leave the root just outside the bracket.
    return 1.0 if mismatch(1.0) >= 0 else float(brentq(mismatch, 0.0, 1.0, xtol=1e-15))


def _rounded_into_range(fbar: ArrayLike) -> Array:
    # The ends can be overshot by a rounding error, which the next function would refuse.
    return np.clip(fbar, 1.0, 2.0)
