"""Quasi-Newton steps towards a zero of the gradient, be it a minimum or a saddle point.

The approximate Hessian says along which modes to climb and along which to descend. Anderson's
multisecant update corrects it. Unlike SR1 that needs no symmetric Jacobian, and ours is not
symmetric: the gradient is taken at the current orbitals, the position at the reference.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.solver.objective import Objective
from psi4_elda.solver.preconditioner import Preconditioner

_HISTORY = 12
_REBUILD_DISTANCE = 0.1  # radians moved before the approximate Hessian is built anew
_MAX_STEP = 0.3
_LEAST_CURVATURE = 0.004  # hartree
# The approximate Hessian lacks the Coulomb response of the filled shell, so it overshoots.
_FIRST_SHARE, _LATER_SHARE = 0.6, 0.8
_MAX_SHIFT = 0.02
_ANHARMONICITY = 0.1  # a remembered gradient errs by about this times its squared distance


@dataclass(frozen=True)
class Strategy:
    # How much of an active orbital's bare response survives screening by the other electrons.
    response: float = 0.6
    minimise: bool = False
    # Turn round the mode that lies along this vector.
    reverse: Array | None = None


class Stepper:
    def __init__(self, objective: Objective, strategy: Strategy) -> None:
        self._objective, self._strategy = objective, strategy
        self._history: deque[tuple[Array, Array]] = deque(maxlen=_HISTORY)
        self._in_modes: deque[Array] = deque(maxlen=_HISTORY)  # the same, in the current modes
        self._built_at: Array | None = None
        self._reversed_sign = 0.0

    def correct(self, error: Array) -> None:
        """The gradients so far were all off by this."""
        self._history = deque(((x, g + error) for x, g in self._history), _HISTORY)
        self._in_modes.clear()

    def step(self, position: Array, gradient: Array) -> Array:
        """The next move. The objective's last evaluation must have been at `position`."""
        if self._built_at is None or np.linalg.norm(position - self._built_at) > _REBUILD_DISTANCE:
            blocks = self._objective.curvature(self._strategy.response)
            self._modes, self._built_at = Preconditioner(self._objective.space, blocks), position
            self._in_modes.clear()
        modes = self._modes
        if not self._in_modes:
            self._in_modes.extend(np.array([*map(modes.to_modes, own)]) for own in self._history)
        here = np.array([modes.to_modes(position), modes.to_modes(gradient)])
        curvatures, residual = (
            modes.curvatures / modes.scale,
            here[1] / modes.scale,
        )
        if self._strategy.minimise:
            curvatures = np.abs(curvatures) + _MAX_SHIFT
        size = float(np.linalg.norm(residual))
        signs = self._signs(curvatures, residual, size)
        # Far from the solution, a level shift keeps each soft mode flowing its own way, past
        # places where the gradient is small but not zero.
        shift = min(_MAX_SHIFT, 2 * size)
        stiffness = np.maximum(signs * curvatures, _LEAST_CURVATURE) + shift
        # Freeze and release: soft modes wait until the density has relaxed around the hole.
        damped = stiffness**2 + (min(size, 0.5) / 2) ** 2
        move, share = np.zeros_like(residual), _FIRST_SHARE
        if self._history:
            moves, changes = (np.array(self._in_modes) - here).swapaxes(0, 1)
            changes = changes / modes.scale + shift * signs * moves
            weights = _best_combination(residual, changes, moves, damped**-0.25)
            move, residual, share = weights @ moves, residual + weights @ changes, _LATER_SHARE
        self._history.append((position, gradient))
        self._in_modes.append(here)
        newton = -share * signs * stiffness / damped * residual
        # Along one rotation the energy is a cosine, whose stationary point this finds exactly.
        step = modes.from_modes(move + np.arctan(2 * newton) / 2)
        return step * _MAX_STEP / max(float(np.linalg.norm(step)), _MAX_STEP)

    def _signs(self, curvatures: Array, residual: Array, size: float) -> Array:
        signs = np.where(curvatures < 0, -1.0, 1.0)
        if self._strategy.reverse is not None:
            along = self._modes.to_modes(self._strategy.reverse) * self._modes.moves_active
            mode = np.abs(along).argmax()
            if size > 0.05 or not self._reversed_sign:
                # Whichever of climbing and descending leads away from the vector.
                self._reversed_sign = 1.0 if along[mode] * residual[mode] > 0 else -1.0
            signs[mode] = self._reversed_sign
        return signs


def _best_combination(residual: Array, changes: Array, moves: Array, metric: Array) -> Array:
    """The mix of earlier points with the least residual, trusting distant points less."""
    system = np.hstack([changes * metric, np.diag(_ANHARMONICITY * np.square(moves).sum(axis=1))])
    norms = np.maximum(np.linalg.norm(system, axis=1), np.finfo(float).tiny)
    target = np.append(-residual * metric, np.zeros(len(moves)))
    return np.linalg.lstsq(system.T / norms, target, rcond=1e-6)[0] / norms
