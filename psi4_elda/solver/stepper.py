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
from psi4_elda.solver.first_step import first_step, limited
from psi4_elda.solver.objective import SCREENED_RESPONSE, Objective, Pair, rotation_matrix
from psi4_elda.solver.preconditioner import Measured, Preconditioner, at_least

# The step. Gradients are in hartree per radian, and curvatures in hartree per radian squared.
_LEAST_CURVATURE = 0.004  # keeps the step along a flat mode finite
_MAX_SHIFT = 0.02  # the curvature added to every mode, far from the solution
_MAX_DAMPING = 0.25  # the curvature below which modes wait, while the gradient is large
_SIGN_SETTLES = 0.05  # the gradient below which a reversed mode keeps its sign, lest it flip-flop
# The approximate Hessian lacks the Coulomb response of the filled shell, so it overshoots.
_FIRST_SHARE = 0.6  # of the Newton step, with no earlier points to correct it
_LATER_SHARE = 0.8  # of the Newton step, from the best mix of earlier points

# The memory.
_HISTORY = 16  # earlier points: it bounds the cost of mixing them
_ANHARMONICITY = 0.1  # a remembered gradient errs by about this times its squared distance
_DEPENDENT = 1e-6  # singular values, relative: below this, earlier points only repeat each other
_REBUILD_DISTANCE = 0.2  # radians moved before the approximate Hessian is out of date
_MEASURED_REBUILD_DISTANCE = 1.5 * _REBUILD_DISTANCE  # a measured one cost builds, so lasts longer

# When a search is slow, the true curvatures of its softest modes are measured, at a build each.
_STEPS_BEFORE_MEASURING = 9  # most states have converged by then
_SLOW_STEPS = 3  # the span over which progress is judged
_SLOW_SHARE = 0.5  # of the gradient: a search is slow if those steps leave more
_NEARLY_THERE = 3e-5  # the gradient below which measuring would cost more than it saves
_SOFT = 0.4  # the curvature above which the approximate Hessian serves
_MEASURED_MODES = 8  # bounds the builds spent at one time
_LEAST_URGENCY = 300  # a mode this many times less urgent than the first is not worth a build
_PROBE = 1e-3  # radians, for the difference of gradients: well above an estimate's noise
_KEPT_HISTORY = 4  # points kept after measuring: older ones lie too far away to add to it


@dataclass(frozen=True)
class Strategy:
    """How one attempt chooses its steps."""

    minimise: bool = False  # descend along every mode
    reverse: Array | None = None  # turn round the mode that lies along this vector
    held: tuple[Pair, ...] = ()  # rotations that it leaves as they are


class Stepper:
    """Proposes the moves of one attempt, and remembers the points that it has seen."""

    def __init__(self, objective: Objective, strategy: Strategy) -> None:
        self._objective = objective
        self._strategy = strategy
        self._is_free = objective.space.free_rotations(strategy.held)
        # Positions and their gradients, and the same in the current modes.
        self._history: deque[tuple[Array, Array]] = deque(maxlen=_HISTORY)
        self._history_in_modes: deque[Array] = deque(maxlen=_HISTORY)
        self._gradient_norms: list[float] = []
        self._built_at: Array | None = None  # where the modes were found
        self._reversed_sign: float | None = None

    def correct(self, error: Array) -> None:
        """Add `error` to every remembered gradient, since they were all off by that much."""
        corrected = [(position, gradient + error) for position, gradient in self._history]
        self._history = deque(corrected, maxlen=_HISTORY)
        self._history_in_modes.clear()

    def moved_held(self, change: Array) -> None:
        """Shift the remembered gradients by the `change` that turning held rotations has caused.

        Progress is judged afresh from here.
        """
        self.correct(change)
        self._gradient_norms.clear()

    def step(self, position: Array, gradient: Array) -> Array:
        """Return the next change of position, from the gradient at this one.

        Both are vectors over the space's rotations. The objective's last evaluation must have been
        at `position`.
        """
        energies = self._objective.orbital_energies
        is_at_reference = not self._history and not position.any()
        if is_at_reference and energies is not None and not self._strategy.minimise:
            self._history.append((position, gradient))
            return first_step(self._objective.space, energies, gradient) * self._is_free

        self._update_modes(position, gradient)
        modes = self._modes
        here = self._in_modes(position, gradient)
        residual = here[1] / modes.scale
        residual_norm = float(np.linalg.norm(residual))
        curvatures = modes.curvatures / modes.scale
        if self._strategy.minimise:
            curvatures = np.abs(curvatures) + _MAX_SHIFT
        elif self._objective.climbs_only_active:
            curvatures = np.where(modes.moves_active, curvatures, np.abs(curvatures))
        signs = self._signs(curvatures, residual, residual_norm)

        # Far from the solution, a level shift keeps each soft mode flowing its own way, past
        # places where the gradient is small but not zero.
        shift = min(_MAX_SHIFT, 2 * residual_norm)
        stiffness = np.maximum(signs * curvatures, _LEAST_CURVATURE) + shift
        # Freeze and release: soft modes wait until the density has relaxed around the hole.
        damping = min(_MAX_DAMPING, residual_norm / 2)
        damped_square = stiffness**2 + damping**2

        # Go to the best mix of the points so far, and take a Newton step from there.
        move = np.zeros_like(residual)
        share = _FIRST_SHARE
        if self._history:
            differences = np.array(self._history_in_modes) - here
            moves = differences[:, 0]
            changes = differences[:, 1] / modes.scale + shift * signs * moves
            weights = best_combination(residual, changes, moves, metric=damped_square**-0.25)
            move = weights @ moves
            residual = residual + weights @ changes
            share = _LATER_SHARE
        self._history.append((position, gradient))
        self._history_in_modes.append(here)

        newton = -share * signs * stiffness / damped_square * residual
        # Along one rotation the energy is a cosine, whose stationary point this finds exactly.
        return limited(modes.from_modes(move + np.arctan(2 * newton) / 2))

    def _in_modes(self, position: Array, gradient: Array) -> Array:
        """Two rows: the position and the gradient, in the current modes."""
        return np.array([self._modes.position_to_modes(position), self._modes.to_modes(gradient)])

    def _update_modes(self, position: Array, gradient: Array) -> None:
        """Find the modes anew if they are out of date, and measure some if the search is slow."""
        self._gradient_norms.append(float(np.linalg.norm(gradient * self._is_free)))
        is_slow = self._is_slow()
        if is_slow or self._has_left_modes_behind(position):
            self._modes = self._approximate_modes()
            self._built_at = position
            self._history_in_modes.clear()
        if is_slow:
            self._gradient_norms.clear()
            self._measure(position, gradient)
        if not self._history_in_modes:
            self._history_in_modes.extend(self._in_modes(*point) for point in self._history)

    def _is_slow(self) -> bool:
        """Say whether the gradient falls so slowly that true curvatures are worth measuring."""
        norms = self._gradient_norms
        if self._strategy.minimise or len(norms) <= _STEPS_BEFORE_MEASURING:
            return False
        earlier = norms[-1 - _SLOW_STEPS]
        return norms[-1] > max(earlier * _SLOW_SHARE, _NEARLY_THERE)

    def _has_left_modes_behind(self, position: Array) -> bool:
        """Say whether there are no modes yet, or they were found too far from this position."""
        if self._built_at is None:
            return True
        is_measured = isinstance(self._modes, Measured)
        reach = _MEASURED_REBUILD_DISTANCE if is_measured else _REBUILD_DISTANCE
        return bool(np.linalg.norm(position - self._built_at) > reach)

    def _approximate_modes(self) -> Preconditioner:
        """The modes of the approximate Hessian at the last point, without the held rotations."""
        blocks = self._objective.curvature(SCREENED_RESPONSE)
        if self._strategy.held:
            blocks = [block.without(self._strategy.held) for block in blocks]
            blocks = [block for block in blocks if block.rows.size and block.columns.size]
        return Preconditioner(self._objective.space, blocks)

    def _measure(self, position: Array, gradient: Array) -> None:
        """Measure the true curvature, at a build each, of the soft modes with far to go."""
        modes, space = self._modes, self._objective.space
        stiffness = at_least(modes.curvatures / modes.scale, _MAX_SHIFT)
        # How far the step along a mode would change, for a given error in its curvature.
        urgency = np.abs(modes.to_modes(gradient)) / stiffness**2
        urgency[np.abs(stiffness) >= _SOFT] = 0
        chosen = np.argsort(-urgency)[:_MEASURED_MODES]
        chosen = chosen[urgency[chosen] > urgency.max() / _LEAST_URGENCY]
        if not len(chosen):
            return
        columns = []
        for mode in chosen:
            move = _PROBE * modes.from_modes(modes.unit(mode))
            point = self._objective.estimate(rotation_matrix(space, position + move))
            change = (space.to_vector(point.gradient) - gradient) * self._is_free
            columns.append(modes.to_modes(change) / _PROBE)
        self._modes = Measured(modes, chosen, np.transpose(columns))
        while len(self._history) > _KEPT_HISTORY:
            self._history.popleft()

    def _signs(self, curvatures: Array, residual: Array, residual_norm: float) -> Array:
        """Return 1 for each mode to descend along, and -1 for each to climb.

        A mode is climbed if its curvature is negative. The exception is the mode most like the
        strategy's `reverse`. It takes the sign that leads away from that vector, and keeps it once
        the gradient is small.
        """
        signs = np.where(curvatures < 0, -1.0, 1.0)
        if self._strategy.reverse is None:
            return signs
        along = self._modes.position_to_modes(self._strategy.reverse) * self._modes.moves_active
        mode = np.abs(along).argmax()
        if self._reversed_sign is None or residual_norm > _SIGN_SETTLES:
            # Whichever of climbing and descending leads away from the vector.
            self._reversed_sign = 1.0 if along[mode] * residual[mode] > 0 else -1.0
        signs[mode] = self._reversed_sign
        return signs


def best_combination(residual: Array, changes: Array, moves: Array, metric: Array) -> Array:
    """The weights of earlier points that leave the least residual, trusting distant points less.

    A row of `moves` leads to an earlier point, and changes the residual by that row of `changes`.
    `metric` weights each mode's part of the residual.
    """
    # Least squares, with one more equation for each point that pulls its weight towards zero.
    expected_errors = _ANHARMONICITY * np.square(moves).sum(axis=1)
    system = np.hstack([changes * metric, np.diag(expected_errors)])
    target = np.append(-residual * metric, np.zeros(len(moves)))
    norms = np.maximum(np.linalg.norm(system, axis=1), np.finfo(float).tiny)
    scaled_weights, *_ = np.linalg.lstsq(system.T / norms, target, rcond=_DEPENDENT)
    return scaled_weights / norms
