"""The orbitals' response, for analytic nuclear gradients and relaxed dipoles.

A promotion's energy still slopes along its frozen rotations, so it depends on how three sets of
orbitals respond: its own, those of the functional's ground state, and eLDA's canonical ones. With
multipliers for those conditions,

    L = E + z . g + z_origin . g_origin + Z . F_elda + z_elda . g_elda

is stationary. Here each g is an energy's orbital gradient, and F_elda is eLDA's Fock matrix. Each
product is a finite difference of plain energies, at orbitals turned along z or with occupations
changed by Z. So L is a sum of six energies at most, and needs no further formula.

For absorption in a solvent, E also depends on the ground state's density, which sets the slow
polarisation. That is one more slope for z_origin to take up.

A released solved state is stationary in its own orbitals, and no canonical orbital enters it. So
its L is E + z_origin . g_origin, in which E depends on the ground state through the frozen
rotation, the spin kernel and any slow polarisation.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from psi4_elda.arrays import Array, total
from psi4_elda.energy.spin_kernel import SpinKernel
from psi4_elda.energy.term import Term
from psi4_elda.session.model import EnergyModel
from psi4_elda.session.pair_model import PairModel, PairPoint
from psi4_elda.session.session import Guess, Session, Solved
from psi4_elda.solver.adjoint import Response, z_vector
from psi4_elda.solver.objective import Point, rotation_matrix
from psi4_elda.states.form import Determinant, EnergyForm
from psi4_elda.states.natural_pairs import NaturalPairs

# Hartree per radian. A smaller slope is within what the Z-vector's equations leave unsolved.
_NO_SLOPE = 1e-6
# Electrons. Small, since an empty orbital's density must stay below the ground state's far out.
_OCCUPATION_STEP = 1e-5
# Of the threshold on the orbital gradient. A force feels about a third of the largest slope left.
_RESPONSE_TOLERANCE = 5
_CENTRAL_STEP = 1e-4  # radians, for a central difference
# Of Z's largest eigenvalue. A smaller one is rounding, and would bring its orbital onto the grid.
_ROUNDING = 1e-10


@dataclass(frozen=True, kw_only=True)
class Part:
    """One of the energies in L: `weight` times the sum of the terms, at these orbitals."""

    weight: float
    terms: Sequence[Term]
    orbitals: Array
    occupations: Array
    weighted_density: Array  # the energy-weighted AO density matrix, for Pulay's force


class _Turned(NamedTuple):
    """A model at one rotation of its orbitals, with its exact point there."""

    model: EnergyModel
    rotation: Array
    point: Point

    @classmethod
    def at(cls, model: EnergyModel, position: Array) -> _Turned:
        rotation = rotation_matrix(model.space, position)
        return cls(model, rotation, model.exact_point(rotation))

    def part(self, weight: float) -> Part:
        orbitals = self.model.reference @ self.rotation
        assert self.point.lagrangian is not None
        return Part(
            weight=weight,
            terms=self.model.terms,
            orbitals=orbitals,
            occupations=self.model.form.occupations,
            weighted_density=orbitals @ self.point.lagrangian @ orbitals.T / 2,
        )


@dataclass
class Lagrangian:
    """L as a weighted sum of energies, put together one set of orbitals at a time."""

    parts: list[Part] = field(default_factory=list)
    # The ground state's energy-weighted AO density, as far as the parts' terms depend on it.
    ground_weighted_density: Array | None = None
    z_vectors: dict[Guess, Array] = field(default_factory=dict)  # for the next geometry

    def density(self) -> Array:
        """Return the relaxed AO density matrix, by which L depends on a one-electron operator."""
        return total(
            part.weight * part.orbitals * part.occupations @ part.orbitals.T for part in self.parts
        )


# Those of released states, whose dipoles have needed them already.
_pair_lagrangians: WeakKeyDictionary[NaturalPairs, Lagrangian] = WeakKeyDictionary()


def _turned_state(solved: Solved) -> _Turned:
    return _Turned.at(solved.session.solved_model(solved.members), solved.solution.position)


def meets_frozen_solvent(solved: Solved) -> bool:
    """Tell whether the state lies in the slow polarisation of another."""
    session = solved.session
    is_ground = list(solved.members) == [session.ground_configuration]
    return session.system.surroundings.freezes_solvent and not is_ground


def has_frozen_slope(solved: Solved) -> bool:
    """Tell whether the energy slopes along a rotation between orbitals of equal occupation."""
    return _slopes_when_frozen(_turned_state(solved))


def _slopes_when_frozen(state: _Turned) -> bool:
    occupations = state.model.space.occupations
    is_frozen = occupations[:, None] == occupations
    return bool(np.abs(state.point.gradient * is_frozen).max() > _NO_SLOPE)


def lagrangian(solved: Solved) -> Lagrangian:
    """List the energies whose weighted sum is the state's Lagrangian L.

    L equals the state's energy but is stationary in all orbitals, so its nuclear gradient can be
    taken with them fixed. The module's docstring defines it.
    """
    session, members, solution = solved
    if solution.pairs:
        if solution.pairs in _pair_lagrangians:
            return _pair_lagrangians[solution.pairs]
        model = PairModel(session.reference, next(iter(members)).multiplicity)
        model.move_to(solution.pairs, model.kappa_of(solution.position))
        return pair_lagrangian(session, model, model.point(is_exact=True))
    state = _turned_state(solved)
    if not (meets_frozen_solvent(solved) or _slopes_when_frozen(state)):
        return Lagrangian([state.part(1.0)])
    # Each set of orbitals takes up part of the slope, and hands the rest to the set it starts from.
    found = Lagrangian()
    slope = _add_response(found, session, state, solution.position, state.point.gradient, weight=1)
    if meets_frozen_solvent(solved):
        slope = slope + _through_ground_density(found, session, _by_slow_solvent(found, session))
    if not session.theory.is_elda:
        slope = _add_origin_response(found, session, slope)
    _add_canonical_response(found, session, slope, state.model.space.active)
    return found


def pair_lagrangian(session: Session, model: PairModel, point: PairPoint) -> Lagrangian:
    """Return the Lagrangian of a solved state, whose model stands at its exact point."""
    vectors = session.origin.coefficients
    build = model.build
    state = Part(
        weight=1.0,
        terms=build.terms,
        orbitals=build.orbitals,
        occupations=model.form.occupations,
        weighted_density=vectors @ point.lagrangian @ vectors.T / 2,
    )
    found = Lagrangian([state])
    by_density = np.zeros_like(session.system.overlap)
    for term in build.terms:
        if isinstance(term, SpinKernel):
            by_density += term.slope_by_ground_density(build.orbitals)
    if session.system.surroundings.freezes_solvent:
        by_density += _by_slow_solvent(found, session)
    slope = point.lagrangian - point.lagrangian.T
    slope += _through_ground_density(found, session, by_density)
    # Turning full orbitals among themselves, or empty ones, only turns X and kappa back.
    space = session.ground_space
    _add_origin_response(found, session, space.to_matrix(space.to_vector(slope)))
    _pair_lagrangians[model.pairs] = found
    return found


def _by_slow_solvent(found: Lagrangian, session: Session) -> Array:
    """Differentiate L so far by the AO density at which the slow polarisation is frozen."""
    polarisation = session.reference.polarisation
    assert polarisation
    return polarisation.slope_by_frozen_density(found.density())


def _through_ground_density(found: Lagrangian, session: Session, by_density: Array) -> Array:
    """Take L's derivative by the ground state's AO density into account.

    Returns the slope that it gives L along a turn of the ground state's orbitals.
    """
    vectors = session.origin.coefficients
    by_orbitals = 2 * vectors.T @ by_density @ vectors * session.origin.occupations
    found.ground_weighted_density = vectors @ by_orbitals @ vectors.T / 2
    return by_orbitals - by_orbitals.T


def _solved_z(
    found: Lagrangian, session: Session, kind: Guess, centre: _Turned, position: Array, slope: Array
) -> Response:
    """Solve for one model's multipliers z, from the last geometry's. Keep them for the next."""
    space = centre.model.space
    response = z_vector(
        centre.model,
        position,
        centre.point,
        slope,
        tolerance=_RESPONSE_TOLERANCE * session.system.options.gradient_tolerance,
        guess=session.guess(kind, space),
        may_step_whole=kind is Guess.STATE_RESPONSE,
    )
    found.z_vectors[kind] = space.to_matrix(response.z)
    return response


def _add_response(
    found: Lagrangian, session: Session, centre: _Turned, position: Array, slope: Array, weight: int
) -> Array:
    """Add `weight` times the `centre`, plus z . g, to L. Return the slope that is left.

    The weight is 1 for the state, and 0 for the ground state. g is the orbital gradient of the
    centre's model, whose kappa is `position`. `slope` is that of L so far, along a turn of those
    orbitals. The slope that is left is along a turn of the orbitals from which the model starts.
    """
    kind = Guess.STATE_RESPONSE if weight else Guess.ORIGIN_RESPONSE
    response = _solved_z(found, session, kind, centre, position, slope)
    steps = response.length_in_steps
    stepped = _Turned(centre.model, response.rotation, response.point)
    parts = centre.part(weight - steps), stepped.part(steps)
    found.parts += [part for part in parts if part.weight]
    return centre.rotation @ response.gradient @ centre.rotation.T


def _add_origin_response(found: Lagrangian, session: Session, slope: Array) -> Array:
    """Add z_origin . g_origin to L, and return the slope that is left."""
    position = session.ground_turn.position
    origin = _Turned.at(session.ground_model, position)
    return _add_response(found, session, origin, position, slope, weight=0)


def _add_canonical_response(
    found: Lagrangian, session: Session, slope: Array, active: tuple[int, ...]
) -> None:
    """Add the energies that account for the response of eLDA's canonical ground orbitals.

    They make up Z . F_elda + z_elda . g_elda, in which Z keeps the Fock matrix diagonal and z_elda
    keeps the ground state stationary. `slope` is L's along a turn of those orbitals, and `active`
    lists the state's holes, particles and open orbitals.

    In the orbitals that diagonalise Z, Z . F is the energy's slope as Z's eigenvalues are added to
    their occupations.
    """
    elda = session.elda
    eigenvalues, turn = _canonical_multipliers(elda, slope, active)
    length_in_steps = float(np.abs(eigenvalues).max()) / _OCCUPATION_STEP
    if length_in_steps:
        # Z . F has a slope of its own, which z_elda must take up too.
        change = eigenvalues / length_in_steps
        up = _refilled(elda, change).evaluate(turn).gradient
        down = _refilled(elda, -change).evaluate(turn).gradient
        slope = slope + turn @ (up - down) @ turn.T * length_in_steps / 2
    ground = _refilled(elda, np.zeros_like(eigenvalues))
    no_turn = np.zeros(len(ground.space.scale))
    centre = _Turned.at(ground, no_turn)
    z = _solved_z(found, session, Guess.CANONICAL_RESPONSE, centre, no_turn, slope).z
    # One pair of energies serves both products, so it takes the shorter of their two steps.
    length_in_steps = max(length_in_steps, float(np.linalg.norm(z)) / _CENTRAL_STEP)
    if length_in_steps == 0:
        return
    for sign in (1, -1):
        model = _refilled(elda, sign * eigenvalues / length_in_steps)
        rotation = rotation_matrix(ground.space, sign * z / length_in_steps) @ turn
        stepped = _Turned(model, rotation, model.evaluate(rotation))
        found.parts.append(stepped.part(sign * length_in_steps / 2))


def _canonical_multipliers(
    elda: Session, slope: Array, active: tuple[int, ...]
) -> tuple[Array, Array]:
    """Return Z's eigenvalues, and its eigenvectors as a rotation within each occupation and irrep.

    Z_pq = -slope_pq / 2 (e_p - e_q), where p or q is active and the two are not degenerate.
    """
    orbitals = elda.orbitals
    is_active = np.isin(np.arange(len(orbitals)), active)
    gaps = orbitals.energies[:, None] - orbitals.energies
    has_active = is_active[:, None] | is_active
    is_split = (orbitals.degenerate_sets[:, None] != orbitals.degenerate_sets) & (gaps != 0)
    multipliers = np.divide(-slope, 2 * gaps, out=np.zeros_like(slope), where=has_active & is_split)

    kinds = np.vstack([orbitals.occupations, orbitals.irreps, orbitals.characters]).T
    eigenvalues = np.zeros(len(orbitals))
    turn = np.eye(len(orbitals))
    for kind in np.unique(kinds[is_active], axis=0):
        alike = np.flatnonzero((kinds == kind).all(axis=1))
        block = np.ix_(alike, alike)
        eigenvalues[alike], turn[block] = np.linalg.eigh(multipliers[block])
    is_significant = abs(eigenvalues) > _ROUNDING * abs(eigenvalues).max()
    return eigenvalues * is_significant, turn


def _refilled(elda: Session, change: Array) -> EnergyModel:
    """Make the model of the ground state, with `change` added to its occupations.

    The change goes to the spins whose Fock operator makes the orbitals canonical: alpha for an open
    shell's open and empty orbitals, and both spins alike otherwise.
    """
    filling = elda.orbitals.occupations
    takes_both_spins = (filling == 2) | (elda.orbitals.open_count == 0)
    to_beta = change / 2 * takes_both_spins
    to_alpha = change - to_beta
    ground = Determinant.high_spin(1.0, filling)
    changed = Determinant(weight=1.0, alpha=ground.alpha + to_alpha, beta=ground.beta + to_beta)
    form = EnergyForm(
        weights=np.ones(1),
        member_occupations=(filling + change)[None],
        determinants=(changed,),
        k_terms=(),
        active=(),
    )
    return EnergyModel(elda.relaxed_reference, form)
