"""A state of the spectrum, as a mixture of promotions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.properties.state_function import Moments
from psi4_elda.session.session import Session
from psi4_elda.spectrum.refining import Effort
from psi4_elda.spectrum.space import Pair
from psi4_elda.states.configuration import Configuration
from psi4_elda.units import ELECTRONVOLT

# Two requests may refine one state differently. It is the same if it agrees this well.
_SAME_ENERGY = 0.05 * ELECTRONVOLT
_SAME_WEIGHTS = 0.95  # the least overlap that their weights must allow


@dataclass(frozen=True)
class Recipe:
    """All the choices behind a coupled energy. Repeated nearby, they give a smooth surface."""

    pairs: Sequence[Pair]  # the promotions in the matrix
    efforts: Mapping[Configuration, Effort]

    def renumbered(self, image: Mapping[int, int]) -> Recipe:
        """Return the same recipe, with each orbital replaced by its `image`."""
        return Recipe(
            pairs=[(image[hole], image[particle]) for hole, particle in self.pairs],
            efforts={member.renumbered(image): effort for member, effort in self.efforts.items()},
        )


@dataclass(frozen=True, kw_only=True)
class Mixture:
    """One component of a state of the spectrum."""

    session: Session
    multiplicity: int
    term: str
    energy: float
    amplitudes: Mapping[Configuration, float]  # largest first
    moments: Moments
    # The kappa of each of its promotions that has been relaxed.
    positions: Mapping[Configuration, Array] = field(default_factory=dict)
    failed: float = 0.0  # the weight of promotions that did not converge
    constrained: float = 0.0  # and of those that did only with a rotation held
    pull: float = 0.0  # the promotions' slopes along restrained rotations, as a mean coupling
    is_degenerate: bool = False  # whether it has partners by symmetry
    components: Sequence[Mixture] = ()  # of its level, itself included, if there are several
    recipe: Recipe | None = None  # None if it is just one promotion, with that one's energy

    @property
    def leading(self) -> Configuration:
        """The promotion with the largest weight."""
        return next(iter(self.amplitudes))

    @property
    def weights(self) -> dict[Configuration, float]:
        return {promotion: amplitude**2 for promotion, amplitude in self.amplitudes.items()}

    def is_same_as(self, other: Mixture) -> bool:
        """Say whether the two are one state, found twice."""
        if (self.session, self.term) != (other.session, other.term):
            return False
        # The overlap of the two, with the amplitudes' signs left out.
        likeness = sum(
            np.abs(amplitude * other.amplitudes.get(promotion, 0))
            for promotion, amplitude in self.amplitudes.items()
        )
        return abs(self.energy - other.energy) < _SAME_ENERGY and likeness > _SAME_WEIGHTS
