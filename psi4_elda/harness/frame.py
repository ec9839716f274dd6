"""From Psi4's frame back to the task's."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import orthogonal_procrustes

from psi4_elda.arrays import Array
from psi4_elda.results.records import Vector
from psi4_elda.results.result import Result


def in_frame_of(geometry: Array, result: Result) -> tuple[Result, Array]:
    """The result with its atoms at `geometry`, and the matrix that turns a row vector there."""
    own = np.array(result.molecule.geometry)
    if np.allclose(own, geometry, rtol=0, atol=1e-9):
        return result, np.eye(3)
    # Where the atoms leave this open, the choices differ by a symmetry of the molecule.
    turn = orthogonal_procrustes(own - own.mean(axis=0), geometry - geometry.mean(axis=0))[0]
    shift = geometry.mean(axis=0) - own.mean(axis=0) @ turn

    def moved(vector: Vector, charge: int = 0) -> Vector:
        """An ion's dipole depends on the origin."""
        return tuple((vector @ turn + charge * shift).tolist())

    def moved_state(state: Any) -> Any:
        return replace(
            state,
            dipole=state.dipole and moved(state.dipole, result.molecule.charge),
            transition_dipole=state.transition_dipole and moved(state.transition_dipole),
        )

    ensemble = result.ensemble
    turned = replace(
        result,
        ground=moved_state(result.ground),
        states=tuple(map(moved_state, result.states)),
        coupled=tuple(map(moved_state, result.coupled)),
        ensemble=ensemble
        and replace(ensemble, dipole=moved(ensemble.dipole, result.molecule.charge)),
        molecule=replace(result.molecule, geometry=tuple(map(tuple, geometry.tolist()))),
    )
    return turned, turn
