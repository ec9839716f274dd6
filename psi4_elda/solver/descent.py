"""Whether a stationary point is a minimum, and the way down from it if not."""

from __future__ import annotations

import numpy as np
from scipy import optimize

from psi4_elda.arrays import Array
from psi4_elda.solver.objective import Objective, rotation_matrix, slope_by_position
from psi4_elda.solver.preconditioner import Preconditioner

_PROBE = 1e-4  # radians
_SEEDS, _MAX_PRODUCTS = 4, 14
# In hartree. Turning an atom or a linear molecule costs nothing, and the grid blurs that.
_FLAT, _LEAST_DROP = 1e-3, 5e-5
_ANGLES = (np.pi / 32, np.pi / 12, np.pi / 6, np.pi / 4, np.pi / 3, np.pi / 2)
_LEAST_CURVATURE = 0.3


def lowest_mode(objective: Objective) -> tuple[float, Array]:
    """The Hessian's lowest eigenpair at the reference, by Davidson on differences of gradients."""
    space = objective.space
    gradient = objective.evaluate(np.eye(space.size)).gradient
    modes = Preconditioner(space, objective.curvature(0.0))

    def product(vector: Array) -> Array:
        moved = objective.evaluate(rotation_matrix(space, _PROBE * modes.from_modes(vector)))
        return modes.to_modes(space.to_vector(moved.gradient - gradient)) / _PROBE

    count = len(modes.curvatures)
    vectors = np.array([np.eye(1, count, k)[0] for k in np.argsort(modes.curvatures)[:_SEEDS]])
    products = np.array([product(vector) for vector in vectors])
    while True:
        matrix = vectors @ products.T
        values, mixes = np.linalg.eigh((matrix + matrix.T) / 2)
        lowest = mixes[:, 0] @ vectors
        residual = mixes[:, 0] @ products - values[0] * lowest
        trial = residual / np.maximum(modes.curvatures - values[0], _LEAST_CURVATURE)
        trial -= vectors.T @ (vectors @ trial)
        # The eigenvalue can still fall by about this much.
        doubt = float(residual @ trial)
        if doubt < max(_FLAT, abs(values[0])) / 10 or len(vectors) >= min(count, _MAX_PRODUCTS):
            return float(values[0]), modes.from_modes(lowest)
        vectors = np.vstack([vectors, trial / np.linalg.norm(trial)])
        products = np.vstack([products, product(vectors[-1])])


def way_down(objective: Objective) -> tuple[float, Array] | None:
    """How far the energy falls along its softest mode, and to where. None at a minimum."""
    space = objective.space
    if not len(space.scale):
        return None
    curvature, mode = lowest_mode(objective)
    if curvature > -_FLAT:
        return None
    positions = [angle * mode for angle in (0, *_ANGLES, *np.negative(_ANGLES[:-1]))]
    energies = [objective.evaluate(rotation_matrix(space, x)).energy for x in positions]
    drop = energies[0] - min(energies)
    return (drop, positions[int(np.argmin(energies))]) if drop > _LEAST_DROP else None


def descend(objective: Objective, gradient_tolerance: float, max_iterations: int) -> Array:
    """Towards a minimum by L-BFGS, whose line search never climbs back to a saddle point."""
    space = objective.space
    objective.evaluate(np.eye(space.size))
    modes = Preconditioner(space, objective.curvature(0.0))
    scale = (np.abs(modes.curvatures) + _LEAST_CURVATURE) ** -0.5 / 10

    def energy(scaled: Array) -> tuple[float, Array]:
        position = modes.from_modes(scale * scaled)
        rotation = rotation_matrix(space, position)
        point = objective.evaluate(rotation)
        return point.energy, scale * modes.to_modes(
            slope_by_position(space, position, rotation, point.gradient)
        )

    settings = {
        "maxiter": max_iterations,
        "gtol": gradient_tolerance / 100,
        "ftol": 0,
        "maxcor": 30,
    }
    found = optimize.minimize(energy, 0 * scale, jac=True, method="L-BFGS-B", options=settings)
    return modes.from_modes(scale * found.x)
