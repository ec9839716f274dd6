"""A first guess at the electrons' potential, from atoms built by Slater's rules."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln

from psi4_elda.arrays import Array

_RADII = np.geomspace(1e-5, 100, 400)
_EFFECTIVE_SHELL = (1, 2, 3, 3.7, 4, 4.2, 4.3)
_FILLING_ORDER = sorted(
    ((n, am) for n in range(1, 8) for am in range(min(n, 4))), key=lambda s: (sum(s), s[0])
)


def _slater_groups(atomic_number: int) -> dict[tuple[int, int], int]:
    """Electrons per (n, l), innermost first, with p counted as s."""
    groups: dict[tuple[int, int], int] = {}
    left = atomic_number
    for n, am in _FILLING_ORDER:
        if count := min(left, 4 * am + 2):
            key = (n, am if am > 1 else 0)
            groups[key] = groups.get(key, 0) + count
            left -= count
    return dict(sorted(groups.items()))


@cache
def _atom(atomic_number: int, electrons: int) -> tuple[Array, Array]:
    """The density and r times the Hartree potential of the outermost `electrons`, on _RADII."""
    groups = _slater_groups(atomic_number)
    density, charge = np.zeros((2, len(_RADII)))
    in_core = atomic_number - electrons
    for (n, am), count in groups.items():
        screening = 0.35 * (count - 1) + sum(
            inner * (0.85 if am == 0 and group[0] == n - 1 else 1.0)
            for group, inner in groups.items()
            if group < (n, am)
        )
        removed = min(count, in_core)
        in_core -= removed
        power = 2 * _EFFECTIVE_SHELL[n - 1]
        x = 4 * (atomic_number - screening) / power * _RADII
        radial = np.exp((power + 1) * np.log(x) - x - gammaln(power + 1)) / _RADII
        density += (count - removed) * radial / (4 * np.pi * _RADII**2)
        charge += (count - removed) * (gammainc(power + 1, x) + x / power * gammaincc(power, x))
    return density, charge


def model_potential(
    geometry: Array, atomic_numbers: Array, charges: Array
) -> Callable[[Array], Array]:
    """Hartree plus local exchange potential of neutral atoms, less any ECP's core."""

    def potential(points: Array) -> Array:
        density, hartree = np.zeros((2, len(points)))
        for centre, number, charge in zip(geometry, atomic_numbers, charges, strict=True):
            radii = np.maximum(np.linalg.norm(points - centre, axis=1), _RADII[0])
            atom_density, atom_charge = _atom(int(number), round(charge))
            density += np.interp(radii, _RADII, atom_density)
            hartree += np.interp(radii, _RADII, atom_charge) / radii
        return hartree - 1.1 * np.cbrt(3 / np.pi * density)  # a tenth more for correlation

    return potential
