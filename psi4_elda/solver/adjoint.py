"""The Z-vector: what makes a quantity stationary too, where only a gradient has been zeroed."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from psi4_elda.arrays import Array
from psi4_elda.errors import ConvergenceError
from psi4_elda.solver.objective import Objective, Point, rotation_matrix, slope_by_position
from psi4_elda.solver.preconditioner import Preconditioner

STEP = 1e-4  # radians along the Z-vector, for its products
_TOLERANCE = 2e-6
_LEAST_CURVATURE = 0.03
_MAX_ROUNDS, _MAX_PRODUCTS = 8, 60


def z_vector(objective: Objective, position: Array, source: Array) -> tuple[Array, Array]:
    """The z with which `source`, plus the gradient of z . g, has no slope along kappa.

    Returns z and that sum. Products come from estimates, and exact ones correct them.
    """
    space, rotation = objective.space, rotation_matrix(objective.space, position)
    estimated = objective.estimate(rotation).gradient
    modes = Preconditioner(space, objective.curvature(0.6))
    curvatures = np.copysign(np.maximum(abs(modes.curvatures), _LEAST_CURVATURE), modes.curvatures)

    def along(step: Array, point: Callable[[Array], Point]) -> Array:
        turn = rotation_matrix(space, step)
        return turn @ point(rotation @ turn).gradient @ turn.T

    def slope(gradient: Array) -> Array:
        return slope_by_position(space, position, rotation, gradient)

    def preconditioned(vector: Array) -> Array:
        return modes.from_modes(modes.to_modes(vector) / curvatures)

    def product(vector: Array) -> Array:
        if not (size := np.linalg.norm(z := preconditioned(vector)) * 10 / STEP):
            return 0 * vector
        return slope(along(z / size, objective.estimate) - estimated) * size

    z, total = np.zeros(len(position)), source
    for _ in range(_MAX_ROUNDS):
        if (error := np.linalg.norm(residual := slope(total))) < _TOLERANCE:
            return z, total
        operator = LinearOperator((len(z),) * 2, product, dtype=float)
        enough = max(error / 200, _TOLERANCE / 3)
        z = z - preconditioned(
            gmres(operator, residual, atol=enough, restart=_MAX_PRODUCTS, maxiter=1)[0]
        )
        size = np.linalg.norm(z) / STEP
        total = (
            source
            + (along(z / size, objective.evaluate) - along(-z / size, objective.evaluate))
            * size
            / 2
        )
    raise ConvergenceError("The orbitals' response did not converge: another state lies too close.")
