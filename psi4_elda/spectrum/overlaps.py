"""Which of the reported states overlap. Each has its own orbitals, so nothing keeps them apart."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations, product

import numpy as np

from psi4_elda.properties.state_function import StateFunction, function_at, overlap
from psi4_elda.spectrum.mixture import Mixture

MOST_OVERLAP = 0.3
# Smaller parts of a state are taken on the ground state's orbitals, where they are orthogonal.
_LEAST_WEIGHT = 0.01


class _Overlaps:
    """The overlaps of states, from those of their promotions."""

    def __init__(self) -> None:
        self._functions: dict[tuple, StateFunction] = {}

    def _main_parts(self, state: Mixture) -> Iterator[tuple[float, StateFunction]]:
        """Yield the amplitude and the relaxed wavefunction of each of a state's main promotions."""
        for promotion, amplitude in state.amplitudes.items():
            if amplitude**2 > _LEAST_WEIGHT:
                position = state.positions.get(promotion)
                key = state.session, promotion, id(position)
                if key not in self._functions:
                    self._functions[key] = function_at(state.session, promotion, position)
                yield amplitude, self._functions[key]

    def _product(self, first: Mixture, second: Mixture) -> float:
        """Return <first|second>, with neither normalised."""
        # A promotion that both hold overlaps with itself by 1. Unlike ones are added below.
        total = sum(
            amplitude * second.amplitudes.get(promotion, 0)
            for promotion, amplitude in first.amplitudes.items()
        )
        parts = product(self._main_parts(first), self._main_parts(second))
        for (left_amplitude, left), (right_amplitude, right) in parts:
            if _may_overlap(left, right):
                total += (
                    left_amplitude * right_amplitude * overlap(first.session.system, left, right)
                )
        return total

    def between(self, first: Mixture, second: Mixture) -> float:
        """Return the size of two states' overlap. One too small to matter is not normalised."""
        unnormalised = self._product(first, second)
        if abs(unnormalised) < MOST_OVERLAP / 2:  # the norms are never so far from 1
            return abs(unnormalised)
        norms = self._product(first, first) * self._product(second, second)
        return abs(unnormalised) / np.sqrt(norms)


def _may_overlap(left: StateFunction, right: StateFunction) -> bool:
    """Say whether turning one orbital takes one promotion to the other."""
    ground = left.ground
    change = left.configuration.occupations(ground) - right.configuration.occupations(ground)
    changed = np.flatnonzero(change)
    return len(changed) == 2 and ground.irreps[changed[0]] == ground.irreps[changed[1]]


def large_overlaps(states: Sequence[Mixture]) -> Iterator[tuple[int, int, float]]:
    """Yield the places of each two states that overlap too much, with that overlap."""
    overlaps = _Overlaps()
    for (j, first), (k, second) in combinations(enumerate(states), 2):
        if first.session is second.session and first.multiplicity == second.multiplicity:
            size = overlaps.between(first, second)
            if size > MOST_OVERLAP:
                yield j, k, size
