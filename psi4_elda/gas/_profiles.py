"""Density, kinetic and exchange energy of any isotropic occupation profile, by quadrature."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad

from psi4_elda.errors import ConvergenceError, InputError
from psi4_elda.gas._arguments import checked

_TOLERANCE = 1e-8


class ProfileEnergies(NamedTuple):
    """A profile's density, and its energies per particle."""

    density: float
    kinetic: float
    exchange: float


def profile_energies(
    occupation: Callable[[float], ArrayLike], cutoff: float, steps: ArrayLike = ()
) -> ProfileEnergies:
    """Integrate the profile f(q) = `occupation(q)`, between 0 and 2, from q = 0 to `cutoff`.

    List in `steps` the wave numbers at which f jumps: quadrature can miss a narrow shell.
    Two plane waves exchange with the smaller of their occupations. That is the paper's
    f_max(q,q′) when f falls with q, and stays right for a gas with a hole in its Fermi sea.
    """
    if not callable(occupation):
        raise InputError(f"occupation must be a function of the wave number, not {occupation!r}.")
    (limit,) = checked(cutoff=cutoff)
    if limit.ndim:
        raise InputError(f"cutoff must be one number, not {cutoff!r}.")
    cutoff = float(limit)
    # Integrating over x = q / cutoff makes the tolerances independent of the density.
    jumps = np.unique(checked(steps=steps)[0] / cutoff).tolist()

    @cache
    def profile(x: float) -> float:
        (value,) = checked(occupation=occupation(x * cutoff))
        if value.ndim:
            raise InputError("occupation must return one number for one wave number.")
        return float(value)

    count = _integrate(lambda x: profile(x) * x**2, 1.0, jumps)
    if count == 0:
        raise InputError("The profile holds no electrons. If it is a narrow shell, give its steps.")

    def exchange_integrand(x: float) -> float:
        """x³ f(x) for a falling profile, less what emptier waves below x cannot exchange."""
        own = profile(x)

        def shortfall(y: float) -> float:
            gap = own - profile(y)
            return gap * y * math.log((x + y) / (x - y)) if gap > 0 else 0.0

        return own * x**3 - x * _integrate(shortfall, x, jumps, scale=count)

    kinetic = _integrate(lambda x: profile(x) * x**4 / 2, 1.0, jumps)
    exchange = _integrate(exchange_integrand, 1.0, jumps)
    return ProfileEnergies(
        density=count * cutoff**3 / (2 * math.pi**2),
        kinetic=kinetic / count * cutoff**2,
        exchange=-exchange / count * cutoff / math.pi,
    )


def _integrate(
    integrand: Callable[[float], float], end: float, jumps: list[float], scale: float = 0.0
) -> float:
    points = [jump for jump in jumps if 0 < jump < end]
    value, error, *_ = quad(
        integrand,
        0.0,
        end,
        points=points or None,
        epsabs=_TOLERANCE * scale,
        epsrel=_TOLERANCE,
        limit=200 + len(points),
        full_output=True,
    )
    # QUADPACK's estimate is pessimistic at kinks, so only a large one counts as a failure.
    if error > 1e3 * _TOLERANCE * max(abs(value), scale):
        raise ConvergenceError("The profile's integral did not converge. List its jumps in steps.")
    return float(value)
