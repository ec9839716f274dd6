"""Whether rotated orbitals are still the state that was asked for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.solver.objective import RotationSpace

# Below this an orbital is a blend with no main part, even if the one asked for is its largest.
LEAST_WEIGHT = 1 / 3


@dataclass(frozen=True)
class Identity:
    """The orbital that kept least of itself, and the reference orbital it took most from."""

    weight: float
    orbital: int = -1
    rival: int = -1
    rival_weight: float = 0.0

    @property
    def holds(self) -> bool:
        return self.weight > max(self.rival_weight, LEAST_WEIGHT)


def check_identity(space: RotationSpace, rotation: Array) -> Identity:
    """Each active orbital, and each direction in a filled shell, must be mostly its old self."""
    found = [Identity(1.0)]
    for name, shell in space.shells.items():
        if name not in space.active and space.occupations[name] == 0:
            continue
        _, singular_values, directions = np.linalg.svd(rotation[np.ix_(shell, shell)])
        weights = np.square(rotation[:, shell] @ directions[-1])
        orbital = int(shell[np.abs(directions[-1]).argmax()])
        weights[shell] = 0
        rival = int(weights.argmax())
        found.append(Identity(singular_values[-1] ** 2, orbital, rival, float(weights[rival])))
    return min(found, key=lambda identity: (identity.holds, identity.weight))
