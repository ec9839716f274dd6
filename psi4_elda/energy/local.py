"""Which densities a functional is given, for a pure state and for an ensemble."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.states.form import EnergyForm
from psi4_elda.xc import Functional, kernel
from psi4_elda.xc.functional import unchecked

# The power p of each cofe functional's average over occupations.
_COFE_POWERS = {"cofe": 1 / 3, "cofe-wocc": 1.0}
# Occupations from 1 to 1 + this are eased into the floor at 1.
_EASING = 0.05


@dataclass(frozen=True)
class LocalModel:
    weights: Array  # (densities, orbitals): how much of each orbital each density holds
    # From (densities, points) to the energy per volume and its derivative by each density.
    evaluate: Callable[[Array], tuple[Array, Array]]


def spin_model(functional: Functional, weights: Array) -> LocalModel:
    """For one row of weights, the total density; for two, the spin densities."""

    def evaluate(densities: Array) -> tuple[Array, Array]:
        output = unchecked(functional, densities.T)
        return output["zk"][:, 0] * densities.sum(axis=0), output["vrho"].T

    return LocalModel(weights, evaluate)


def floored_occupations(occupations: Array) -> Array:
    """max(f, 1), with a continuous slope: below 1, an orbital holds one electron now and then."""
    t = np.clip((occupations - 1) / _EASING, 0, 1)
    return np.where(t < 1, 1 + _EASING * t**2 * (2 - t), occupations)


def cofe_model(power: float, occupations: Array) -> LocalModel:
    """fbar = <g^(p-1)> <g^(2-p)>, averaged over the density, with g the floored occupations."""
    floored = floored_occupations(occupations)

    def evaluate(densities: Array) -> tuple[Array, Array]:
        total = np.maximum(densities[0], 1e-30)
        low, high = densities[1:] / total
        zk, by_density, by_fbar = kernel.cofe_gas(total, np.clip(low * high, 1, 2))
        slope = by_fbar / total
        return zk * total, np.array(
            [by_density - 2 * slope * low * high, slope * high, slope * low]
        )

    weights = occupations * floored ** np.array([[0], [power - 1], [2 - power]])
    return LocalModel(weights, evaluate)


def local_model(functional: Functional, ensemble: EnergyForm) -> LocalModel:
    if len(ensemble.weights) > 1 and functional.name in _COFE_POWERS:
        return cofe_model(_COFE_POWERS[functional.name], ensemble.occupations)
    if not (ensemble.member_occupations == 1).any():
        return spin_model(functional, ensemble.occupations[None])
    alpha = ensemble.weights @ np.minimum(ensemble.member_occupations, 1)
    return spin_model(functional, np.array([alpha, ensemble.occupations - alpha]))
