"""One state, followed from one geometry to another as orbitals reorder and symmetry drops."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import polar
from scipy.optimize import linear_sum_assignment

from psi4_elda.arrays import Array, matrix_power
from psi4_elda.energy.theory import Theory
from psi4_elda.engine.engine import start_engine
from psi4_elda.engine.system import System
from psi4_elda.errors import WrongStateError
from psi4_elda.ground.canonical import adapted_to_filling
from psi4_elda.ground.lowest import relax_ground
from psi4_elda.solving.session import Session
from psi4_elda.solving.solution import Solution, required
from psi4_elda.states.configuration import Members
from psi4_elda.states.form import EnergyForm
from psi4_elda.states.orbitals import Orbitals


@dataclass(frozen=True)
class Anchor:
    """A solved state or ensemble: all that is needed to find it again nearby."""

    system: System
    theory: Theory
    ground: Orbitals
    members: Members
    kappa: Array
    coefficients: Array
    energy: float

    @classmethod
    def of(cls, session: Session, members: Members, solution: Solution) -> Anchor:
        kappa = session.space(members).to_matrix(solution.position)
        vectors = session.coefficients(members, solution)
        parts = (session.system, session.theory, session.orbitals)
        return cls(*parts, members, kappa, vectors, solution.energy)

    @property
    def active(self) -> list[int]:
        """The orbitals that tell this state from the ground state."""
        ensemble = EnergyForm.of(self.members, self.ground)
        changed = (ensemble.member_occupations != self.ground.occupations).any(axis=0)
        in_terms = [k for term in ensemble.k_terms for k in term[:2]]
        return sorted({*np.flatnonzero(changed).tolist(), *in_terms})


@contextmanager
def follow(
    anchor: Anchor, system: System, least_weight: float
) -> Iterator[tuple[Session, Members, Solution]]:
    """Solve the anchor's state at the geometry of `system`.

    Each of its orbitals must keep `least_weight` of the anchor's.
    """
    old, new = (s.geometry - s.geometry.mean(axis=0) for s in (anchor.system, system))
    # The small bias picks the least turn where a line or a plane of atoms leaves a choice.
    turn = anchor.system.symmetry.turned(polar(new.T @ old + 1e-6 * np.eye(3))[0])
    # Orbitals travel with their atoms: their Löwdin coefficients are compared.
    metric = matrix_power(system.overlap, 0.5) @ turn @ matrix_power(anchor.system.overlap, 0.5)
    carried = metric @ anchor.ground.coefficients
    occupations = anchor.ground.occupations
    own = system.orthonormal @ system.orthonormal.T @ carried
    if anchor.system.symmetry.is_broken:
        system.symmetry.restrict_to(own * occupations @ own.T)
    start = adapted_to_filling(system, own, occupations)
    with start_engine(system, anchor.theory.omega, anchor.theory.has_slopes) as engine:
        ground = relax_ground(engine, anchor.theory.elda, start)
        orbitals, image = _matched(anchor, ground.orbitals, carried)
        session = Session(engine, anchor.theory, replace(ground, orbitals=orbitals))
        members = {member.renumbered(image): weight for member, weight in anchor.members.items()}
        change = orbitals.coefficients.T @ carried
        position = session.space(members).to_vector(change @ anchor.kappa @ change.T)
        solution = required(session.solve_members(members, start=position))
        vectors = session.coefficients(members, solution)
        for before, now in image.items():
            weight = (vectors[:, now] @ metric @ anchor.coefficients[:, before]) ** 2
            if weight < least_weight:
                raise WrongStateError(
                    f"The state was lost between two geometries: its {orbitals.frontier_name(now)} "
                    f"keeps only {weight:.0%} of itself. Another state lies close; take smaller "
                    "steps (DISP_SIZE, INTRAFRAG_STEP_LIMIT), or start from another geometry."
                )
        yield session, members, solution


def _matched(anchor: Anchor, new: Orbitals, carried: Array) -> tuple[Orbitals, dict[int, int]]:
    """The new orbitals, and which of them each of the anchor's active ones has become."""
    old, vectors = anchor.ground, new.coefficients.copy()
    alike = new.occupations[:, None] == old.occupations
    sets = old.degenerate_sets * 3 + old.occupations
    for number in np.unique(sets[anchor.active]):
        # A displacement mixes degenerate partners at will, so turn them back.
        before = np.flatnonzero(sets == number)
        weights = (np.square(vectors.T @ carried[:, before]) * alike[:, before]).sum(axis=1)
        now = np.argsort(weights)[-len(before) :]
        overlaps = vectors[:, now].T @ carried[:, before]
        rows, columns = linear_sum_assignment(
            [[np.square(overlaps[new.irreps[now] == h, k]).sum() for k in range(len(now))]
             for h in new.irreps[now]],
            maximize=True,
        )  # fmt: skip
        for irrep in np.unique(new.irreps[now]):
            own = new.irreps[now] == irrep
            turn = polar(overlaps[np.ix_(rows[own], columns[own])])[0]
            vectors[:, now[own]] = vectors[:, now[own]] @ turn
    weights = np.square(carried[:, anchor.active].T @ vectors) * alike.T[anchor.active]
    images = linear_sum_assignment(weights, maximize=True)[1].tolist()
    return replace(new, coefficients=vectors), dict(zip(anchor.active, images, strict=True))
