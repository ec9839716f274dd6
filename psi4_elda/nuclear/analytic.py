"""Analytic nuclear gradients."""

from __future__ import annotations

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.engine import forces
from psi4_elda.session.response import Lagrangian, has_frozen_slope, meets_frozen_solvent
from psi4_elda.session.session import Session, Solved

DERIVATIVE_BUILDS = 16  # what the derivative integrals and the grid's slopes cost, in Fock builds


def obstacle(solved: Solved) -> str | None:
    """Say why this state needs finite differences. None if its gradient is analytic."""
    if not solved.solution.pairs and np.count_nonzero(list(solved.members.values())) > 1:
        return "it is an ensemble"
    if solved.solution.held:
        return "the state is constrained"
    if solved.session.orbitals.local_core and has_frozen_slope(solved):
        return "the state has a local hole and frozen rotations"
    if solved.session.orbitals.local_core and meets_frozen_solvent(solved):
        return "the state has a local hole and a frozen solvent"
    return forces.obstacle(solved.session.engine)


def gradient(session: Session, lagrangian: Lagrangian) -> tuple[Array, Array | None]:
    """Return a state's gradient by the nuclei, and by any point charges.

    Its Lagrangian is a weighted sum of energies, and each of their terms gives its share.
    """
    session.engine.progress.begin("gradient")
    collector = forces.Collector(session.engine, session.theory.omega)
    # Pulay's force: the orbitals must stay orthonormal as the basis moves.
    if lagrangian.ground_weighted_density is not None:
        collector.add(-1.0, forces.OverlapPiece(matrix=lagrangian.ground_weighted_density))
    for part in lagrangian.parts:
        collector.add(-part.weight, forces.OverlapPiece(matrix=part.weighted_density))
        for term in part.terms:
            for piece in term.nuclear_gradient(part.orbitals):
                collector.add(part.weight, piece)
    by_nuclei = collector.gradient(work=DERIVATIVE_BUILDS * session.theory.build_cost)
    return by_nuclei, collector.charge_gradient()
