"""The ground state's orbitals, which every state's label refers to."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from psi4_elda.arrays import Array, Indices


@dataclass(frozen=True)
class Orbitals:
    """Doubly occupied, singly occupied, then empty orbitals, each group by energy.

    The last axis of every array runs over the orbitals.
    """

    coefficients: Array
    energies: Array
    occupations: Array
    irreps: Indices
    # Under the nuclei's largest subgroup of D2h, which may be larger than Psi4's group.
    characters: Array
    # Orbitals that symmetry makes degenerate share a number.
    degenerate_sets: Indices
    # |m| about the axis of a linear molecule or an atom; otherwise -1.
    axial_momenta: Indices
    # The number and name of a core orbital that has been localised, such as "O2 1s".
    local_core: tuple[int, str] | None = None

    def __len__(self) -> int:
        return len(self.energies)

    @property
    def occupied_count(self) -> int:
        return int(np.count_nonzero(self.occupations))

    @property
    def open_count(self) -> int:
        return int(np.count_nonzero(self.occupations == 1))

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)[:-1]}

    def reordered(self, order: Indices) -> Orbitals:
        arrays: dict[str, Any] = {name: own[..., order] for name, own in self.arrays().items()}
        return replace(self, **arrays)

    def frontier_name(self, index: int) -> str:
        if self.local_core and self.local_core[0] == index:
            return self.local_core[1]
        return frontier_name(index, self.occupied_count)

    def irrep_name(self, index: int, labels: list[str]) -> str:
        """Such as 1b1."""
        irrep = self.irreps[index]
        return f"{np.count_nonzero(self.irreps[: index + 1] == irrep)}{labels[irrep].lower()}"


def frontier_name(index: int, occupied_count: int) -> str:
    """Such as homo-1."""
    base, offset = ("homo", index + 1) if index < occupied_count else ("lumo", index)
    return base + (f"{offset - occupied_count:+d}" if offset != occupied_count else "")
