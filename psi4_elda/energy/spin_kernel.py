"""L = integral of f (t² - rho_h rho_p), which couples a state's pairs. With one pair it is zero.

t is the transition density, and rho_h and rho_p are the densities of the holes and the particles.
f is the same-spin less the opposite-spin kernel of Slater + PW92 at the ground state's density,
capped at zero, and times the share of exchange that is not exact at short range.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from psi4_elda import xc
from psi4_elda.arrays import Array, Indices
from psi4_elda.energy.term import Term
from psi4_elda.energy.transition import transition_squares
from psi4_elda.engine import Answer, Engine, Grid, LocalModel, forces
from psi4_elda.states.natural_pairs import Columns
from psi4_elda.states.orbitals import Orbitals

# Of one spin, per cubic bohr. The cap has made the kernel zero long before the density is so low.
_LEAST_DENSITY = 1e-10
_RELATIVE_STEP = 1e-4  # of the density, for the kernel's slope by a central difference


def spin_kernel(density: Array) -> Array:
    """Return f_aa - f_ab at each point, capped at zero. `density` is that of either spin."""
    floored = np.maximum(density, _LEAST_DENSITY)
    both_spins = {"rho": np.column_stack([floored, floored])}
    same_spin, opposite_spin, _ = xc.get("pw92").compute(both_spins, do_fxc=True)["v2rho2"].T
    return np.minimum(same_spin - opposite_spin, 0)


def _kernel_slope(density: Array) -> Array:
    step = _RELATIVE_STEP * np.maximum(density, _LEAST_DENSITY)
    return (spin_kernel(density + step) - spin_kernel(density - step)) / (2 * step)


class GroundKernel:
    """The kernel f of a closed shell with these orbitals, on each grid that asks for it."""

    def __init__(self, ground: Orbitals, share: float) -> None:
        is_full = ground.occupations > 0
        self.orbitals = ground.coefficients[:, is_full]
        self.irreps = ground.irreps[is_full]
        self.share = share
        self._values: WeakKeyDictionary[Grid, Array] = WeakKeyDictionary()

    def density(self, grid: Grid) -> Array:
        """Return the density of one spin at the grid's points."""
        (density,) = grid.densities(np.ones((1, len(self.irreps))), self.orbitals, self.irreps)
        return density

    def on(self, grid: Grid) -> Array:
        if grid not in self._values:
            self._values[grid] = self.share * spin_kernel(self.density(grid))
        return self._values[grid]


@dataclass
class SpinKernel(Term):
    """`sign` times L."""

    sign: int
    kernel: GroundKernel
    columns: Columns
    irreps: Indices  # of the columns
    engine: Engine
    name = "coupling"
    has_estimate = True

    def __post_init__(self) -> None:
        self._used = self.columns.paired

    def _on(self, grid: Grid, orbitals: Array) -> tuple[float, Array]:
        def differentiate(psi: Array, weights: Array) -> None:
            holes, remainders, particles = np.split(psi, 3)
            transition, of_holes, of_particles = _densities(psi)
            by_holes = transition * particles - of_particles * holes
            by_particles = transition * holes - of_holes * particles
            psi[:] = 2 * weights * np.vstack([by_holes, of_particles * remainders, by_particles])

        derivative = np.zeros_like(orbitals)
        derivative[:, self._used] = self.sign * grid.project(
            orbitals[:, self._used], self.irreps[self._used], differentiate, self.kernel.on(grid)
        )
        return float(np.vdot(orbitals, derivative)) / 4, derivative

    def evaluate(self, orbitals: Array, answers: Sequence[Answer]) -> tuple[float, Array]:
        return self._on(self.engine.grid, orbitals)

    def estimate(self, orbitals: Array, answers: Sequence[Answer]) -> tuple[float, Array]:
        return self._on(self.engine.coarse_grid, orbitals)

    def slope_by_ground_density(self, orbitals: Array) -> Array:
        """Differentiate it by the ground state's density matrix of both spins, as an AO matrix."""
        grid = self.engine.grid
        psi = grid.values(orbitals[:, self._used], self.irreps[self._used])
        transition, of_holes, of_particles = _densities(psi)
        slope = self.sign * self.kernel.share * _kernel_slope(self.kernel.density(grid)) / 2
        potential = np.multiply(slope, transition**2 - of_holes * of_particles)
        (matrix,) = grid.matrices(potential[None, None])
        return matrix

    def nuclear_gradient(self, orbitals: Array) -> list[forces.Piece]:
        """The ground state's orbitals, too, keep their AO coefficients."""
        holes, remainders, particles = np.split(orbitals[:, self._used], 3, axis=1)
        squared, signs = transition_squares(holes, particles)
        ones = np.ones(holes.shape[1])
        # Each density is a sum of squares: the ground state's, t, rho_h and rho_p.
        parts = [
            (self.kernel.orbitals, np.ones(len(self.kernel.irreps))),
            (squared, signs),
            (np.hstack([holes, remainders]), np.concatenate([ones, -ones])),
            (particles, ones),
        ]
        owners = np.repeat(range(len(parts)), [len(shares) for _, shares in parts])
        weights = np.eye(len(parts))[:, owners] * np.concatenate([shares for _, shares in parts])
        model = LocalModel(weights=weights, function=self._integrand)
        all_orbitals = np.hstack([vectors for vectors, _ in parts])
        return [forces.LocalPiece(orbitals=all_orbitals, model=model)]

    def _integrand(self, features: Array) -> tuple[Array, Array]:
        ground, transition, of_holes, of_particles = features[:, 0]
        factor = self.sign * self.kernel.share
        kernel = factor * spin_kernel(ground)
        product = transition**2 - of_holes * of_particles
        slopes = [
            factor * _kernel_slope(ground) * product,
            2 * kernel * transition,
            -kernel * of_particles,
            -kernel * of_holes,
        ]
        return kernel * product, np.array(slopes)[:, None]


def _densities(psi: Array) -> tuple[Array, Array, Array]:
    """Return t, rho_h and rho_p, from the values of the holes, remainders and particles."""
    holes, remainders, particles = np.split(psi, 3)
    of_holes = np.sum(holes**2 - remainders**2, axis=0)
    return np.sum(holes * particles, axis=0), of_holes, np.sum(particles**2, axis=0)
