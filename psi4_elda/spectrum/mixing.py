"""From the roots of the coupling matrix to states, with their names and properties."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.properties.state_function import Moments, moments_at
from psi4_elda.session.session import Session
from psi4_elda.session.solution import Failure, Solution
from psi4_elda.solver.identity import check_identity
from psi4_elda.solver.objective import rotation_matrix
from psi4_elda.spectrum.lowest import rank_energy
from psi4_elda.spectrum.mixture import Mixture, Recipe
from psi4_elda.spectrum.refining import Refiner
from psi4_elda.spectrum.rule import Rule
from psi4_elda.spectrum.screening import SAFETY
from psi4_elda.spectrum.selection import SAME_LEVEL_UNNAMED
from psi4_elda.spectrum.space import PromotionSpace, Root
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.levels import SAME_LEVEL, level_numbers
from psi4_elda.states.terms import degenerate_partners, is_pure_term
from psi4_elda.units import ELECTRONVOLT

_LEAST_WEIGHT = 1e-4  # a promotion with less of a state is not listed in it
_TIE_DIGITS = 6  # weights that agree to so many decimals keep the order of their promotions
_ALONE = 1 - 1e-8  # the weight of a promotion that has no partner
_SAME_ENERGY = 0.001 * ELECTRONVOLT  # a smaller step in a coupled energy does no harm


def named_roots(space: PromotionSpace, matrix: Array) -> list[Root]:
    """Return the matrix's eigenvalues, with the terms and vectors that the point group gives them.

    The components of a term differ a little, as the grid and the file's rounding have less
    symmetry than the group. They are given their mean.
    """
    eigenvalues = np.linalg.eigvalsh(matrix)
    symmetric = space.roots(space.averaged(matrix))
    levels = level_numbers([root.energy for root in symmetric])
    roots = []
    for _, level in groupby(range(len(space)), key=lambda place: levels[place]):
        places = list(level)
        energies = eigenvalues[places]
        if np.ptp(energies) < SAME_LEVEL_UNNAMED:
            energies[:] = energies.mean()
        for place, energy in zip(places, energies, strict=True):
            roots.append(symmetric[place]._replace(energy=float(energy)))
    return roots


class _Properties:
    """The dipoles and sizes of the promotions of one spin, from which a mixture's follow.

    `positions` has the orbital rotation kappa of those that have been relaxed. The others, and all
    dipoles between two promotions, are taken on the ground state's orbitals.
    """

    def __init__(
        self, space: PromotionSpace, multiplicity: int, positions: Mapping[Configuration, Array]
    ) -> None:
        session = space.session
        vectors = session.origin.coefficients
        holes, particles = space.holes[:, None], space.particles[:, None]
        xyz = vectors.T @ session.system.position @ vectors  # <p|r|q>, as (3, orbitals, orbitals)
        radii_squared = np.sum(vectors * (session.system.radius_squared @ vectors), axis=0)
        self._ground_dipole = moments_at(session, session.ground_configuration, None).dipole

        # On the ground state's orbitals, with the dipole measured from the ground state's.
        dipoles = xyz[:, holes, holes.T] * (particles == particles.T)
        dipoles -= xyz[:, particles, particles.T] * (holes == holes.T)
        transitions = -np.sqrt(2) * xyz[:, space.holes, space.particles] * (multiplicity == 1)
        self._sizes = radii_squared[space.particles] - radii_squared[space.holes]
        self._ground_overlaps = np.zeros(len(space))

        for place, promotion in enumerate(space.promotions[multiplicity]):
            if promotion in positions:
                relaxed = moments_at(session, promotion, positions[promotion])
                dipoles[:, place, place] = relaxed.dipole - self._ground_dipole
                transitions[:, place] = relaxed.transition_dipole
                self._sizes[place] = relaxed.size_change
                self._ground_overlaps[place] = relaxed.ground_overlap
        # Relaxed partners are not quite each other's images, which would leave dark states a glow.
        self._dipoles = space.averaged_vectors(dipoles)
        self._transitions = space.averaged_vectors(transitions)

    def of(self, vector: Array) -> Moments:
        """Return the moments of the mixture whose amplitude on each promotion is in `vector`."""
        weights = np.square(vector)
        return Moments(
            dipole=self._ground_dipole + self._dipoles @ vector @ vector,
            size_change=float(weights @ self._sizes),
            ground_overlap=float(np.sqrt(weights @ self._ground_overlaps**2)),
            transition_dipole=self._transitions @ vector,
        )


def mixtures(
    rule: Rule, refiner: Refiner, multiplicity: int, roots: Sequence[Root]
) -> list[Mixture]:
    """Make a state of each root, with its main promotions, its total energy and its moments."""
    space, session = rule.space, refiner.session
    promotions = space.promotions[multiplicity]
    weights = np.square([root.vector for root in roots]).reshape(-1, len(space))
    positions = {}
    for place in np.flatnonzero((weights > _LEAST_WEIGHT).any(axis=0)):
        if (position := refiner.position(promotions[place])) is not None:
            positions[promotions[place]] = position
    properties = _Properties(space, multiplicity, positions)
    has_failed = [refiner.has_failed(promotion) for promotion in promotions]
    pulls = [refiner.pull(promotion) for promotion in promotions]
    members = {*promotions, *space.promotions[3]}
    efforts = {member: effort for member, effort in refiner.efforts().items() if member in members}
    recipe = Recipe(pairs=space.pairs, efforts=efforts)

    states = []
    for root, root_weights in zip(roots, weights, strict=True):
        order = np.argsort(-root_weights.round(_TIE_DIGITS), kind="stable")
        listed = order[root_weights[order] > _LEAST_WEIGHT]
        amplitudes = {promotions[place]: float(root.vector[place]) for place in listed}
        state = Mixture(
            session=session,
            multiplicity=multiplicity,
            term=root.term,
            energy=session.ground_energy + root.energy,
            amplitudes=amplitudes,
            moments=properties.of(root.vector),
            positions={member: positions[member] for member in amplitudes if member in positions},
            failed=float(root_weights @ has_failed),
            pull=float(root_weights @ pulls),
            is_degenerate=sum(abs(other.energy - root.energy) < SAME_LEVEL for other in roots) > 1,
            recipe=recipe,
        )
        states.append(_as_promotion(state, refiner) or state)
    return [_with_components(state, states) for state in states]


def _with_components(state: Mixture, states: Sequence[Mixture]) -> Mixture:
    """Let a degenerate state know the other components of its level."""
    level = [
        other
        for other in states
        if other.term == state.term and abs(other.energy - state.energy) < SAME_LEVEL
    ]
    return replace(state, components=level) if len(level) > 1 else state


def _as_promotion(state: Mixture, refiner: Refiner) -> Mixture | None:
    """Return the state as its one promotion, solved freely and with exactly that energy.

    Return None if it mixes with others, has degenerate partners, or has another energy when free.
    """
    promotion = state.leading
    latest = refiner.latest(promotion)
    if state.weights[promotion] < _ALONE or latest is None:
        return None
    has_partners = bool(degenerate_partners(promotion, state.session.orbitals))
    if has_partners or abs(latest.energy - state.energy) > _SAME_ENERGY:
        return None  # its energy is averaged with others'
    solution = state.session.finish(promotion)
    if not isinstance(solution, Solution) or solution.held:
        return None
    if abs(solution.energy - state.energy) > _SAME_ENERGY + SAFETY * latest.error:
        return None  # it was restrained
    return replace(as_state(state.session, promotion, solution), term=state.term)


def as_state(session: Session, promotion: Configuration, outcome: Solution | Failure) -> Mixture:
    """Return one promotion as a state of the spectrum. If it failed, its energy is an estimate."""
    is_solved = isinstance(outcome, Solution)
    position = outcome.position if isinstance(outcome, Solution) else None
    return Mixture(
        session=session,
        multiplicity=promotion.multiplicity,
        term="/".join(session.terms(promotion)),
        energy=rank_energy(outcome),
        amplitudes={promotion: 1.0},
        moments=moments_at(session, promotion, position),
        positions={} if position is None else {promotion: position},
        failed=float(not is_solved),
        constrained=float(isinstance(outcome, Solution) and bool(outcome.held)),
    )


def uncoupled(session: Session, configurations: Iterable[Configuration]) -> list[Mixture]:
    """Solve each configuration as a state that mixes with no other.

    This serves doubles, core holes and an open shell's states. The degenerate partners of a pure
    term are added, and all are given their mean energy.
    """
    found = {}
    for first in configurations:
        level = [first]
        if is_pure_term(first, session.orbitals):
            level += degenerate_partners(first, session.orbitals)
        components = [as_state(session, member, session.finish(member)) for member in level]
        energy = float(np.mean([component.energy for component in components]))
        failed = max(component.failed for component in components)
        for component in components:
            found[component.leading] = replace(component, energy=energy, failed=failed)
    return list(found.values())


def leading_outcome(state: Mixture) -> Solution | Failure:
    """Return the promotion that gives a state its orbitals and its terms of the energy.

    That is the leading one. In a mixture it has the restrained orbitals that gave the state its
    energy. Alone it is solved freely, and those orbitals stand in only if that fails.
    """
    is_relaxed = state.leading in state.positions
    if is_relaxed and len(state.amplitudes) > 1:
        return restrained_solution(state)
    outcome = state.session.finish(state.leading)
    if isinstance(outcome, Solution) or not is_relaxed:
        return outcome
    return restrained_solution(state)


def restrained_solution(state: Mixture) -> Solution:
    """Return the leading promotion on the orbitals that it has in the state. Costs one build."""
    model = state.session.model({state.leading: 1.0})
    position = state.positions.get(state.leading, np.zeros(len(model.space.scale)))
    rotation = rotation_matrix(model.space, position)
    point = model.evaluate(rotation)
    return Solution(
        energy=point.energy,
        parts=point.parts,
        position=position,
        fock_builds=model.fock_builds,
        weight=check_identity(model.space, rotation).weight,
    )
