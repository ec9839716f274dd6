"""The components of a solved level. One is solved, and the point group gives the others."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.properties.state_function import Moments, ground_dipole, moments_of
from psi4_elda.session.session import Session
from psi4_elda.session.solution import Failure, Solution, rank_energy
from psi4_elda.spectrum.mixture import Mixture
from psi4_elda.spectrum.starting_matrix import Level
from psi4_elda.states.configuration import Configuration

_LEAST_WEIGHT = 1e-4  # a promotion with less of a state is not listed in it
_TIE_DIGITS = 6  # weights that agree to so many decimals keep the order of their promotions
_DEPENDENT = 1e-2  # relative: images that differ by less are one, but for a rounded geometry


def promotion_weights(amplitudes: Array, multiplicity: int) -> dict[Configuration, float]:
    """Return the share of each promotion that matters in these amplitudes, largest first."""
    weights = np.square(amplitudes)
    holes, particles = np.nonzero(weights > _LEAST_WEIGHT)
    shares = weights[holes, particles]
    order = np.lexsort([particles, -holes, -shares.round(_TIE_DIGITS)])
    particles = particles + len(amplitudes)
    return {
        Configuration(multiplicity, (int(holes[k]),), (int(particles[k]),)): float(shares[k])
        for k in order
    }


def leading_promotion(level: Level) -> Configuration:
    """Return the largest promotion of a level's root."""
    return next(iter(promotion_weights(level.amplitudes, level.multiplicity)))


def first_component(level: Level, outcome: Solution | Failure) -> Mixture:
    """Return the state that has been solved. If that failed, its root stands for it."""
    pairs = outcome.pairs if isinstance(outcome, Solution) else None
    amplitudes = pairs.matrix if pairs else level.amplitudes
    state = Mixture(
        session=level.matrix.space.session,
        term=level.term,
        energy=rank_energy(outcome),
        weights=promotion_weights(amplitudes, level.multiplicity),
        outcome=outcome,
        moments=None,
        amplitudes=amplitudes,
        root_weight=level.weight_of(amplitudes),
        is_degenerate=len(level.vectors) > 1,
    )
    return replace(state, moments=moments_of(state.solved)) if pairs else state


def with_partners(level: Level, first: Mixture) -> list[Mixture]:
    """Return all components of a level, each a sum of the images of the one that was solved."""
    if len(level.vectors) == 1:
        return [first]
    assert first.amplitudes is not None
    space = level.matrix.space
    images = space.images(space.to_vector(first.amplitudes))
    # Each image as a unit vector among the level's components.
    in_level = space.images(level.vectors[0]) @ level.vectors.T
    states: list[Mixture] = []
    for component in np.eye(len(level.vectors)):
        amounts = np.linalg.pinv(in_level.T, rcond=_DEPENDENT) @ component
        # The first keeps its own, but its moments too lose the grid's noise to the average.
        amplitudes = space.to_amplitudes(amounts @ images) if states else first.amplitudes
        amplitudes = amplitudes / np.linalg.norm(amplitudes)
        weights = promotion_weights(amplitudes, level.multiplicity)
        moments = None
        if first.moments:
            moments = _turned_moments(first.session, first.moments, in_level, component, amounts)
        states.append(replace(first, weights=weights, moments=moments, amplitudes=amplitudes))
    return states


def _turned_moments(
    session: Session, moments: Moments, in_level: Array, component: Array, amounts: Array
) -> Moments:
    """Return the moments of the `component` that is these `amounts` of the images `in_level`.

    A transition dipole is linear in a state, and a dipole is quadratic.
    """
    operations = session.system.symmetry.group.operations
    squares = np.einsum("ga,gb->abg", in_level, in_level).reshape(-1, len(in_level))
    shares = np.linalg.pinv(squares, rcond=_DEPENDENT) @ np.outer(component, component).ravel()
    of_ground = ground_dipole(session)
    change = shares @ (operations @ (moments.dipole - of_ground))
    return replace(
        moments,
        dipole=of_ground + change,
        transition_dipole=amounts @ (operations @ moments.transition_dipole),
    )


def all_components(outcomes: Mapping[Level, Solution | Failure]) -> list[Mixture]:
    """Return every component of these held levels."""
    firsts = {level: first_component(level, outcome) for level, outcome in outcomes.items()}
    return [state for level, first in firsts.items() for state in with_partners(level, first)]
