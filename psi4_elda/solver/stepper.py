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
from psi4_elda.solver.objective import Objective, Pair, rotation_matrix
from psi4_elda.solver.preconditioner import Measured, Preconditioner

_HISTORY = 16
_REBUILD_DISTANCE = 0.2  # radians moved before the approximate Hessian is built anew
_MAX_STEP = 0.3
_LEAST_CURVATURE = 0.004  # hartree
# The approximate Hessian lacks the Coulomb response of the filled shell, so it overshoots.
_FIRST_SHARE, _LATER_SHARE = 0.6, 0.8
_MAX_SHIFT = 0.02
_ANHARMONICITY = 0.1  # a remembered gradient errs by about this times its squared distance
# If three steps leave more than this share of the gradient, the softest modes are measured.
_SLOW, _FIRST_MEASURE, _NEARLY_THERE = 0.5, 9, 3e-5
_MEASURED_MODES, _SOFT, _PROBE, _KEPT_HISTORY = 8, 0.4, 1e-3, 4


@dataclass(frozen=True)
class Strategy:
    # How much of an active orbital's bare response survives screening by the other electrons.
    response: float = 0.6
    minimise: bool = False
    # Turn round the mode that lies along this vector.
    reverse: Array | None = None
    held: tuple[Pair, ...] = ()  # rotations that it leaves as they are


class Stepper:
    def __init__(self, objective: Objective, strategy: Strategy) -> None:
        self._objective, self._strategy = objective, strategy
        self._history: deque[tuple[Array, Array]] = deque(maxlen=_HISTORY)
        self._in_modes: deque[Array] = deque(maxlen=_HISTORY)  # the same, in the current modes
        self._built_at: Array | None = None
        self._reversed_sign, self._is_measured = 0.0, False
        self._norms: list[float] = []
        self.is_free = np.ones(len(objective.space.scale), dtype=bool)
        for pair in strategy.held:
            self.is_free &= objective.space.direction(pair) == 0

    def correct(self, error: Array) -> None:
        """The gradients so far were all off by this."""
        self._history = deque(((x, g + error) for x, g in self._history), _HISTORY)
        self._in_modes.clear()

    def moved_held(self, change: Array) -> None:
        """Held rotations have moved, and changed the gradient by this. The history still serves."""
        self.correct(change)
        self._norms.clear()

    def _prepare(self, position: Array, gradient: Array) -> None:
        self._norms.append(float(np.linalg.norm(gradient * self.is_free)))
        is_slow = (
            len(self._norms) > _FIRST_MEASURE
            and self._norms[-1] > max(self._norms[-4] * _SLOW, _NEARLY_THERE)
            and not self._strategy.minimise
        )
        reach = _REBUILD_DISTANCE * (1.5 if self._is_measured else 1)
        if (
            not is_slow
            and self._built_at is not None
            and np.linalg.norm(position - self._built_at) <= reach
        ):
            return
        blocks = self._objective.curvature(self._strategy.response)
        if held := self._strategy.held:
            blocks = [
                own for b in blocks if (own := b.without(held)).rows.size and own.columns.size
            ]
        self._modes, self._built_at = Preconditioner(self._objective.space, blocks), position
        self._is_measured = False
        self._in_modes.clear()
        if is_slow:
            self._norms.clear()
            self._measure(position, gradient)

    def _measure(self, position: Array, gradient: Array) -> None:
        """Spend a build on each soft mode that still has far to go."""
        modes, space = self._modes, self._objective.space
        softness = np.maximum(np.abs(modes.curvatures / modes.scale), _MAX_SHIFT)
        distances = np.abs(modes.to_modes(gradient)) / softness**2 * (softness < _SOFT)
        soft = np.argsort(-distances)[:_MEASURED_MODES]
        if not len(soft := soft[distances[soft] > distances.max() / 300]):
            return
        columns = []
        for mode in soft:
            move = _PROBE * modes.from_modes(np.eye(1, len(distances), mode)[0])
            point = self._objective.estimate(rotation_matrix(space, position + move))
            columns.append(modes.to_modes(space.to_vector(point.gradient) - gradient) / _PROBE)
        self._modes, self._is_measured = Measured(modes, soft, np.transpose(columns)), True
        while len(self._history) > _KEPT_HISTORY:
            self._history.popleft()

    def step(self, position: Array, gradient: Array) -> Array:
        """The next move. The objective's last evaluation must have been at `position`."""
        self._prepare(position, gradient)
        modes = self._modes
        if not self._in_modes:
            self._in_modes.extend(
                np.array([modes.position_to_modes(x), modes.to_modes(g)]) for x, g in self._history
            )
        here = np.array([modes.position_to_modes(position), modes.to_modes(gradient)])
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
            along = self._modes.position_to_modes(self._strategy.reverse) * self._modes.moves_active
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
