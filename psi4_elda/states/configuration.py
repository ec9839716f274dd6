"""The state table: which occupations and K terms each kind of state has."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import product
from operator import xor

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.states.labels import promotion_text, spin_name
from psi4_elda.states.orbitals import Orbitals

# (p, q, c) adds c (pq|pq) to the energy.
KTerms = tuple[tuple[int, int, float], ...]


@dataclass(frozen=True, order=True)
class Configuration:
    """Electrons moved between the ground state's orbitals, and the spin they are coupled to."""

    multiplicity: int
    holes: tuple[int, ...] = ()  # one for each electron moved
    particles: tuple[int, ...] = ()

    def occupations(self, ground: Orbitals) -> Array:
        occupations = ground.occupations.copy()
        np.subtract.at(occupations, list(self.holes), 1)
        np.add.at(occupations, list(self.particles), 1)
        return occupations

    def renumbered(self, image: Mapping[int, int]) -> Configuration:
        """The same promotion among other orbitals."""
        holes, particles = (sorted(image[k] for k in s) for s in (self.holes, self.particles))
        return Configuration(self.multiplicity, tuple(holes), tuple(particles))

    def open_orbitals(self, ground: Orbitals) -> list[int]:
        return np.flatnonzero(self.occupations(ground) == 1).tolist()

    def is_low_spin(self, ground: Orbitals) -> bool:
        """Two open orbitals coupled to a singlet."""
        return len(self.open_orbitals(ground)) + 1 != self.multiplicity

    def k_terms(self, ground: Orbitals) -> KTerms:
        """One term for each way down to a state of the same spin, by moving one electron."""
        terms: list[tuple[int, int, float]] = []
        if len(self.holes) == 2:
            ways = list(product(set(self.holes), set(self.particles)))
            terms += [(i, a, 2 // len(ways)) for i, a in ways]
        elif self.holes and ground.open_count and self.multiplicity == ground.open_count + 1:
            sets = ground.degenerate_sets
            # A degenerate partner of the ground state lies no higher, so has no way down.
            if sets[self.holes[0]] != sets[self.particles[0]]:
                terms.append((self.holes[0], self.particles[0], 1))
        if self.is_low_spin(ground):
            first, second = self.open_orbitals(ground)
            terms.append((first, second, 2))
        return tuple(sorted(terms))

    def determinants(self, ground: Orbitals) -> list[tuple[list[int], list[int]]]:
        """The alpha and the beta orbitals of each. The state is their sum, normalised."""
        closed, single = (
            np.flatnonzero(self.occupations(ground) == 2).tolist(),
            self.open_orbitals(ground),
        )
        if not self.is_low_spin(ground):
            return [(closed + single, closed)]
        return [([*closed, q], [*closed, p]) for p, q in (single, single[::-1])]

    def irrep(self, ground: Orbitals) -> int:
        return reduce(xor, ground.irreps[self.open_orbitals(ground)].tolist(), 0)

    def characters(self, ground: Orbitals) -> Array:
        return np.prod(ground.characters[:, self.open_orbitals(ground)], axis=1)

    def kind(self, ground: Orbitals) -> str:
        if not self.holes:
            return "open-shell singlet" if self.is_low_spin(ground) else "ground"
        return "single" if len(self.holes) == 1 else "double"

    def label(self, ground: Orbitals) -> str:
        if self.kind(ground) == "ground":
            return "ground"
        promotion = promotion_text(self.holes, self.particles, ground.frontier_name)
        return f"{spin_name(self.multiplicity)} {promotion}".strip()


# The weight of each state of an ensemble; a pure state is one member of weight 1.
Members = Mapping[Configuration, float]


def ground_configuration(ground: Orbitals) -> Configuration:
    return Configuration(ground.open_count + 1)
