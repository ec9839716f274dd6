"""The terms, in the full point group, of one ground state's orbitals and promotions."""

from __future__ import annotations

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.engine import System
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.orbitals import Orbitals
from psi4_elda.states.terms import image_overlaps

# The weight of a term in a configuration, below which it is rounding or an open shell's doing.
_LEAST_TERM_WEIGHT = 0.02


class Terms:
    """Works out each set of degenerate orbitals' matrices once, when it is first named."""

    def __init__(self, system: System, orbitals: Orbitals) -> None:
        self._system = system
        self._orbitals = orbitals
        self._representations: dict[int, Array] = {}

    def representation(self, number: int) -> Array:
        """The full point group's matrices within one set of degenerate orbitals."""
        if number not in self._representations:
            partners = self._orbitals.coefficients[:, self._orbitals.degenerate_sets == number]
            self._representations[number] = self._system.symmetry.representation(partners)
        return self._representations[number]

    def of(self, configuration: Configuration) -> list[str]:
        """The terms that the configuration holds."""
        symmetry = self._system.symmetry
        if not symmetry.group.is_larger:
            return [symmetry.frame.label(configuration.characters(self._orbitals))]
        overlaps = image_overlaps(configuration, self._orbitals, self.representation)
        projectors = symmetry.group.projectors
        return [term for term, row in projectors.items() if row @ overlaps > _LEAST_TERM_WEIGHT]

    def of_orbital(self, index: int) -> str | None:
        """An orbital's irrep, if the group's table has it."""
        symmetry = self._system.symmetry
        if not symmetry.group.is_larger:
            return symmetry.frame.label(self._orbitals.characters[:, index])
        matrices = self.representation(self._orbitals.degenerate_sets[index])
        traces = np.trace(matrices, axis1=1, axis2=2)
        for term, row in symmetry.group.projectors.items():
            if round(row @ traces) > 0:  # the number of the set's orbitals that have this term
                return term
        return None
