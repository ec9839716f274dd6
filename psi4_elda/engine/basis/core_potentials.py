"""The matrix of the effective core potentials (ECPs), checked where Psi4's cannot be trusted.

About its atom, an ECP is U(r) + sum over l and m of U_l(r) |lm><lm|.

Psi4 1.3 can get an element wrong by 0.003 hartree if one of its functions is on an ECP's atom and
the other is not. The error steps with the geometry, which ruins forces and frequencies. So on that
Psi4 we integrate those elements ourselves, and refuse a matrix that disagrees.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import leggauss
from psi4 import core

from psi4_elda.arrays import Array
from psi4_elda.engine.basis.collocation import Collocation
from psi4_elda.engine.basis.sets import Channel, ecp_channels
from psi4_elda.engine.basis.shells import Shell
from psi4_elda.engine.host import runtime
from psi4_elda.errors import UnsupportedError

# In hartree. Over 22 diatomics, the sound elements were within 3e-7 and the others beyond 2e-4.
_LARGEST_ERROR = 1e-5
_RADIAL_POINTS = 60
_LATITUDES = 20
_LAST_EXPONENT = 25  # a potential ends where its widest Gaussian has fallen to exp(-25)


def _sphere() -> tuple[Array, Array]:
    """Return directions, as (points, 3), and their weights: a product grid over the unit sphere."""
    heights, weights = leggauss(_LATITUDES)
    widths = np.sqrt(1 - heights**2)
    longitudes = np.pi * (np.arange(2 * _LATITUDES) + 0.5) / _LATITUDES
    x = np.outer(widths, np.cos(longitudes)).ravel()
    y = np.outer(widths, np.sin(longitudes)).ravel()
    z = np.repeat(heights, len(longitudes))
    return np.column_stack([x, y, z]), np.repeat(weights, len(longitudes)) * np.pi / _LATITUDES


def _harmonics(momentum: int, directions: Array, weights: Array) -> Array:
    """Return the normalised real spherical harmonics, as (2 * momentum + 1, directions)."""
    shell = Shell(atom=0, am=momentum, primitives=((1.0, 1.0),))
    values = Collocation([shell], np.zeros((1, 3)), is_pure=True).values(directions)
    return values / np.sqrt(values**2 @ weights)[:, None]


def _by_quadrature(basis: Collocation, atom: int, channels: Sequence[Channel]) -> Array:
    """Integrate the AO matrix of one atom's ECP, sphere by sphere."""
    directions, weights = _sphere()
    harmonics = {
        channel.momentum: _harmonics(channel.momentum, directions, weights)
        for channel in channels
        if channel.momentum is not None
    }
    least_exponent = min(exponent for channel in channels for exponent, _, _ in channel.terms)
    reach = np.sqrt(_LAST_EXPONENT / least_exponent)
    nodes, node_weights = leggauss(_RADIAL_POINTS)
    fractions = (nodes + 1) / 2  # r = reach * fraction^2, to crowd the spheres near the nucleus
    matrix = np.zeros((basis.size, basis.size))
    for radius, step in zip(reach * fractions**2, reach * fractions * node_weights, strict=True):
        values = basis.values(basis.geometry[atom] + radius * directions)
        weighted = values * weights
        for channel in channels:
            strength = step * sum(
                c * radius**n * np.exp(-a * radius**2) for a, c, n in channel.terms
            )
            if channel.momentum is None:
                matrix += strength * weighted @ values.T
            else:
                projections = weighted @ harmonics[channel.momentum].T
                matrix += strength * projections @ projections.T
    return matrix


def _check(basis: core.BasisSet, matrix: Array) -> None:
    """Refuse the matrix if it is wrong between an ECP's atom and another."""
    molecule = basis.molecule()
    functions = Collocation.of(basis)
    by_atom = ecp_channels(molecule)
    expected = sum(_by_quadrature(functions, atom, channels) for atom, channels in by_atom.items())
    errors = np.abs(matrix - expected)
    for atom in by_atom:
        is_own = functions.function_atoms == atom
        error = errors[np.ix_(is_own, ~is_own)].max(initial=0)
        if error > _LARGEST_ERROR:
            raise UnsupportedError(
                f"Psi4 {runtime.VERSION} gets the ECP integrals of atom {atom + 1}, "
                f"{molecule.symbol(atom).capitalize()}, wrong by {error:.0e} hartree at this "
                "geometry. Its errors step as the atoms move, so that forces and frequencies are "
                "far off. Use Psi4 1.9 or later: conda install -c conda-forge psi4."
            )


def ecp_matrix(basis: core.BasisSet) -> Array:
    """Return the AO matrix of the ECPs of the orbital basis."""
    matrix = np.array(core.MintsHelper(basis).ao_ecp().np)
    if runtime.IS_1_3:
        _check(basis, matrix)
    return matrix
