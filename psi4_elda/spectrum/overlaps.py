"""Which of the reported states overlap. Each has its own orbitals, so nothing keeps them apart."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations

from psi4_elda.properties.state_function import StateFunction, overlap
from psi4_elda.session.session import Solved

MOST_OVERLAP = 0.3


def large_overlaps(states: Sequence[Solved]) -> Iterator[tuple[int, int, float]]:
    """Yield the places of each two states that overlap too much, with that overlap."""
    functions = [StateFunction.of(state) for state in states]
    for (j, first), (k, second) in combinations(enumerate(states), 2):
        # The components of a solved level share one solution, and are orthogonal by symmetry.
        are_rivals = first.session is second.session and first.solution is not second.solution
        if are_rivals and functions[j].symmetry == functions[k].symmetry:
            size = abs(overlap(first.session.system, functions[j], functions[k]))
            if size > MOST_OVERLAP:
                yield j, k, size
