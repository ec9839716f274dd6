"""For a state that runs off along soft rotations: hold those, then let them go with care.

Which rotations are soft, and which of them pull hardest, is read off beside the ground state's
orbitals. It does not depend on where a failed attempt went. With all else relaxed, the energy is a
smooth function of the held angles, and its true curvature can be measured. This route is ours.
"""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.solver.first_step import first_step
from psi4_elda.solver.objective import SCREENED_RESPONSE, Objective, Pair, rotation_matrix
from psi4_elda.solver.walk import Step, Walk

# Gradients are in hartree per radian, curvatures in hartree per radian squared.
_RELAXED = 2e-3  # a gradient small enough to read the slopes of the held rotations
_SOFT = 0.3  # the curvature below which the approximate Hessian may have the wrong sign
_CLOSE = 0.03  # hartree between orbitals that may be partners, whose flat rotation it cannot see
_DEGENERATE = 1e-4  # hartree between orbitals that only the grid parts
_MOST_OF_PARTNER = 0.1  # as a weight: more is no mere noise
_CURVATURE_ERROR = 0.05  # about that of the approximate Hessian, along a soft rotation
_MOST_RELEASED = 3  # rotations whose curvature is measured, at several builds each
_LEAST_URGENCY = 0.3  # of the most urgent one's: a rotation that pulls less is simply set free
_PROBE = 0.15  # radians, turned to measure a curvature
_MAX_TURN = 0.25  # radians, in one step of the release
_PATIENCE = 4  # steps of the release in which its slope must fall by a share of _PROGRESS
_PROGRESS = 0.3
_LEAST_TURN = 1e-3  # radians: a smaller step says nothing of the curvature


def _are_close(objective: Objective, first: int, second: int) -> bool:
    """Say whether two reference orbitals are nearly degenerate."""
    energies = objective.orbital_energies
    return energies is not None and abs(energies[first] - energies[second]) < _CLOSE


def slides_into_partners(walk: Walk, step: Step) -> tuple[Pair, ...]:
    """Return the rotations by which a hole or particle has turned far into a degenerate orbital.

    With symmetry they would be forbidden. Without, the grid's noise can set them going.
    """
    energies = walk.objective.orbital_energies
    if energies is None:
        return ()
    slides = []
    for active in walk.space.active:
        is_partner = np.abs(energies - energies[active]) < _DEGENERATE
        is_partner[active] = False
        if np.square(step.rotation[is_partner, active]).sum() > _MOST_OF_PARTNER:
            slides += [(active, int(partner)) for partner in np.flatnonzero(is_partner)]
    return tuple(slides)


def soft_rotations(walk: Walk, start: Array) -> dict[Pair, float]:
    """Return the rotations of the holes and particles whose curvature is near zero, with it.

    Each is named by its hole or particle and the other orbital. They are judged at the position
    `start`, or one step on if that is zero, so that the other electrons have begun to screen.
    """
    objective, space = walk.objective, walk.space
    point = objective.estimate(rotation_matrix(space, start))
    if objective.orbital_energies is not None and not start.any():
        step = first_step(space, objective.orbital_energies, space.to_vector(point.gradient))
        objective.estimate(rotation_matrix(space, step))
    soft = {}
    for block in objective.curvature(SCREENED_RESPONSE):
        active = int(block.columns[0])
        if active in space.active:
            curvatures = np.diag(block.on_rows) + block.on_columns[0, 0]
            for other, curvature in zip(block.rows.tolist(), curvatures, strict=True):
                is_soft = abs(curvature) < _SOFT or _are_close(objective, active, other)
                if is_soft and (active, other) not in walk.idle:
                    soft[active, other] = float(curvature)
    return soft


def most_urgent(soft: dict[Pair, float], held_point: Step) -> tuple[Pair, ...]:
    """Return the few soft rotations that would turn furthest, were they set free.

    `soft` has their curvatures, and `held_point` is where the walk ended with all of them held.
    """
    urgencies = {
        (active, other): abs(held_point.point.gradient[other, active])
        / (abs(curvature) + _CURVATURE_ERROR)
        for (active, other), curvature in soft.items()
    }
    ranked = sorted(soft, key=lambda pair: -urgencies[pair])[:_MOST_RELEASED]
    least = _LEAST_URGENCY * urgencies[ranked[0]]
    return tuple(pair for pair in ranked if urgencies[pair] >= least)


class Release:
    """Turns the rotations that the walk holds until the energy has no slope along them.

    It is Broyden's method on those angles, with all else relaxed at each. `relaxed` is the step at
    which the walk stands.
    """

    def __init__(self, walk: Walk, relaxed: Step) -> None:
        self._walk = walk
        self._step = relaxed
        self._directions = np.array([walk.space.direction(pair) for pair in walk.strategy.held])

    @property
    def _slopes(self) -> Array:
        """The energy's derivative by each held angle, at the latest step."""
        return self._directions @ self._walk.space.to_vector(self._step.point.gradient)

    def _turn(self, angles: Array, enough: float) -> Generator[Step, None, bool]:
        """Turn the held rotations by `angles`, and relax the rest to a gradient below `enough`.

        Yield the steps, and return whether the release can go on.
        """
        walk = self._walk
        walk.position = walk.position + angles @ self._directions
        self._step, is_relaxed = yield from walk.relax(enough, has_jumped=True, counts_held=True)
        is_over = self._step.converged or walk.budget.is_spent
        return is_relaxed and self._step.identity.holds and not is_over

    def run(self) -> Generator[Step, None, bool]:
        """Yield the steps, and return whether they reached a free stationary point."""
        count = len(self._directions)
        # Measure how the slopes change with the angles, by turning each in turn.
        jacobian = np.zeros((count, count))
        for column, unit in enumerate(np.eye(count)):
            before = self._slopes
            # Uphill, since the way down is the way that it ran off.
            angle = np.copysign(_PROBE, before[column])
            if not (yield from self._turn(angle * unit, _RELAXED)):
                return self._step.converged
            jacobian[:, column] = (self._slopes - before) / angle

        # Newton steps, each of which corrects the Jacobian, for as long as the slopes fall.
        slope_to_beat, waited = np.inf, 0
        while waited < _PATIENCE:
            before = self._slopes
            newton, *_ = np.linalg.lstsq(jacobian, -before, rcond=1e-6)
            # Along one rotation the energy is a cosine, whose stationary point this finds exactly.
            angles = np.arctan(2 * newton) / 2
            angles *= _MAX_TURN / max(float(np.linalg.norm(angles)), _MAX_TURN)
            # The rest need only be relaxed well enough to read the next slopes.
            enough = max(float(np.abs(before).max()), self._walk.criteria.gradient) / 4
            if not (yield from self._turn(angles, min(_RELAXED, enough))):
                break
            if np.linalg.norm(angles) > _LEAST_TURN:
                unexplained = self._slopes - before - jacobian @ angles
                jacobian += np.outer(unexplained, angles) / (angles @ angles)
            waited += 1
            slope = float(np.abs(self._slopes).max())
            if slope < slope_to_beat:
                slope_to_beat, waited = (1 - _PROGRESS) * slope, 0
        return self._step.converged
