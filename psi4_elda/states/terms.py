"""What a configuration is in the molecule's full symmetry: its term, and whether it is pure."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations, product

import numpy as np
from scipy.linalg import block_diag

from psi4_elda.arrays import Array, total
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.orbitals import Orbitals

_GREEK = "ΣΠΔΦΓHIKLMNOQ"


def _partly_filled_sets(configuration: Configuration, ground: Orbitals) -> list[Array]:
    occupations = configuration.occupations(ground)
    sets = (occupations[ground.degenerate_sets == k] for k in np.unique(ground.degenerate_sets))
    return [s for s in sets if len(s) > 1 and 0 < s.sum() < 2 * len(s)]


def is_pure_term(configuration: Configuration, ground: Orbitals) -> bool:
    partly_filled = _partly_filled_sets(configuration, ground)
    if any(2 in s and 0 in s for s in partly_filled):
        return False  # as p_x^2, a mixture of D and S
    # A half-filled, high-spin set has one component, so it cannot split a term.
    low_spin = configuration.is_low_spin(ground)
    return len([s for s in partly_filled if low_spin or (s != 1).any()]) < 2


def degenerate_partners(configuration: Configuration, ground: Orbitals) -> list[Configuration]:
    """The other components of a degenerate pure term, or of a mixture of terms turned round."""
    sets = ground.degenerate_sets
    moved = sorted({*configuration.holes, *configuration.particles})
    choices = [
        np.flatnonzero((sets == sets[k]) & (ground.occupations == ground.occupations[k]))
        for k in moved
    ]

    def pattern(orbitals: Sequence[int]) -> list[bool]:
        """Which pairs lie alike in their sets: pi_x -> pi_x* is no partner of pi_x -> pi_y*."""
        places = [np.count_nonzero(sets[:k] == sets[k]) for k in orbitals]
        varied = [place for place, own in zip(places, choices, strict=True) if len(own) > 1]
        return [first == second for first, second in combinations(varied, 2)]

    found = set()
    for choice in product(*choices):
        if len(set(choice)) == len(moved) and pattern(choice) == pattern(moved):
            found.add(configuration.renumbered(dict(zip(moved, map(int, choice), strict=True))))
    return sorted(found - {configuration}, key=lambda c: ([-k for k in c.holes], c.particles))


def image_overlaps(
    state: Configuration, ground: Orbitals, representation: Callable[[int], Array]
) -> Array:
    """<state|g|state> for each operation g, from its matrices within each degenerate set."""
    occupations, sets = state.occupations(ground), ground.degenerate_sets
    # A full or empty set is left as it is.
    numbers = [
        k for k in np.unique(sets[occupations > 0]) if (occupations[sets == k] < 2).any()
    ] or [sets[0]]
    members = np.concatenate([np.flatnonzero(sets == k) for k in numbers]).tolist()
    matrices = np.array(
        [block_diag(*blocks) for blocks in zip(*map(representation, numbers), strict=True)]
    )
    own = [
        [[members.index(k) for k in spin if k in members] for spin in d]
        for d in state.determinants(ground)
    ]
    return total(
        np.prod(
            [
                np.linalg.det(matrices[:, rows][:, :, columns])
                for rows, columns in zip(left, right, strict=True)
            ],
            axis=0,
        )
        for left, right in product(own, own)
    ) / len(own)


def term_name(axial_momentum: int, characters: Array, signs: Array) -> str:
    character = dict(zip(map(tuple, signs), characters, strict=True))
    parity = {None: "", 1: "g", -1: "u"}[character.get((-1, -1, -1))]
    reflection = "+" if character[1, -1, 1] == 1 else "-"
    return _GREEK[axial_momentum] + parity + ("" if axial_momentum else reflection)
