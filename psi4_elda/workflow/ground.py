"""The lowest state of the molecule's charge and multiplicity, and its canonical orbitals."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from psi4_elda.arrays import Array, diagonal_elements
from psi4_elda.energy.assemble import restricted_model
from psi4_elda.engine.system import Engine, System
from psi4_elda.errors import ConvergenceError, InputError
from psi4_elda.solver.search import rotation_matrix
from psi4_elda.states.configuration import ground_configuration
from psi4_elda.states.ensemble import Ensemble
from psi4_elda.states.orbitals import Orbitals
from psi4_elda.workflow.canonical import canonical, symmetry_adapted
from psi4_elda.workflow.guess import guess_fock
from psi4_elda.workflow.solution import Solution, optimise, required
from psi4_elda.xc import Functional

# With a gap below this, in hartree, another filling may lie lower, so it is tried.
NO_GAP = 0.005
_MAX_TRIALS = 6


@dataclass(frozen=True)
class Ground:
    orbitals: Orbitals
    solution: Solution
    # The least energy that moving one electron of either spin costs, by orbital energies.
    gap: float


def check_filling(system: System) -> None:
    """Refuse DOCC and SOCC that do not fit the molecule."""
    docc, socc, labels = system.options.docc, system.options.socc, system.irreps.labels
    counts = {"DOCC": (docc, system.closed_count), "SOCC": (socc, system.open_count)}
    for key, (given, total) in counts.items():
        if given and (len(given) != len(labels) or sum(given) != total or min(given) < 0):
            raise InputError(
                f"{key} {list(given)} does not fit: it needs one count for each of "
                f"{', '.join(labels)}, and they must sum to {total}."
            )
    if system.open_count and system.closed_count and (docc is None) != (socc is None):
        raise InputError("An open-shell molecule needs both DOCC and SOCC, or neither.")
    room = np.bincount(system.orthonormal_irreps, minlength=len(labels))
    if (np.add(docc or 0, socc or 0) > room).any():
        raise InputError(f"DOCC and SOCC ask for more orbitals than the irreps' {room.tolist()}.")


def find_ground(engine: Engine, functional: Functional) -> Ground:
    system = engine.system
    start = _filled(system, symmetry_adapted(system, guess_fock(engine)))
    best, swaps = _relax(engine, functional, start, "ground")
    if system.options.docc or system.options.socc:
        return best
    builds, trials = best.solution.fock_builds, 0
    while trials < _MAX_TRIALS and (swap := next(swaps, None)):
        trials += 1
        occupations = best.orbitals.occupations.copy()
        occupations[list(swap)] = occupations[list(swap[::-1])]
        try:
            other, other_swaps = _relax(
                engine,
                functional,
                replace(best.orbitals, occupations=occupations),
                "ground, other filling",
            )
        except ConvergenceError:
            continue
        builds += other.solution.fock_builds
        if other.solution.energy < best.solution.energy - system.options.energy_tolerance:
            best, swaps = other, other_swaps
    return replace(best, solution=replace(best.solution, fock_builds=builds))


def relax_ground(engine: Engine, functional: Functional, start: Orbitals) -> Ground:
    """The ground state that keeps the filling of `start`."""
    return _relax(engine, functional, start, "ground")[0]


def _filled(system: System, orbitals: Orbitals) -> Orbitals:
    """Lowest orbitals first, within each irrep if DOCC or SOCC is given."""
    docc, socc = system.options.docc, system.options.socc
    groups = [(np.arange(len(orbitals)), system.closed_count, system.open_count)]
    if docc or socc:
        groups = [
            (np.flatnonzero(orbitals.irreps == h), docc[h] if docc else 0, socc[h] if socc else 0)
            for h in range(len(system.irreps.labels))
        ]
    occupations = np.zeros(len(orbitals))
    for members, closed, single in groups:
        occupations[members[: closed + single]] = [2] * closed + [1] * single
    return replace(orbitals, occupations=occupations)


def _relax(
    engine: Engine, functional: Functional, start: Orbitals, title: str
) -> tuple[Ground, Iterator[tuple[int, int]]]:
    """Also gives the pairs of orbitals whose occupations are worth swapping."""
    system = engine.system
    ensemble = Ensemble.of({ground_configuration(start): 1.0}, start)
    model = restricted_model(engine, functional, start, replace(ensemble, active=()))
    solution = required(optimise(model, system.options, title, start.frontier_name, minimise=True))
    relaxed = start.coefficients @ rotation_matrix(model.space, solution.position)
    shells = {int(start.occupations[k]): f for k, f in model.shell_operators().items()}
    alpha = shells[1] if 1 in shells else shells[2] / 2
    beta = shells[2] - alpha if 2 in shells else alpha
    operators = {2: (alpha + beta) / 2, 1: alpha, 0: alpha}
    orbitals = canonical(system, replace(start, coefficients=relaxed), operators)
    moves = sorted(_moves(orbitals, alpha, beta))
    swaps = ((p, q) for cost, p, q in moves if cost < NO_GAP)
    return Ground(orbitals, solution, moves[0][0] if moves else np.inf), swaps


def _moves(orbitals: Orbitals, alpha: Array, beta: Array) -> Iterator[tuple[float, int, int]]:
    """The cost of each exchange of two frontier occupations that gives a different state."""
    vectors, occupations, sets = (
        orbitals.coefficients,
        orbitals.occupations,
        orbitals.degenerate_sets,
    )
    channels = [(beta, 2, 1), (alpha, 1, 0)] if orbitals.open_count else [(alpha, 2, 0)]
    for operator, fuller, emptier in channels:
        energies = diagonal_elements(operator, vectors)
        for p in np.flatnonzero(occupations == fuller)[-5:]:
            for q in np.flatnonzero(occupations == emptier)[:5]:
                # Within a p or pi shell every filling is the same state, turned.
                if sets[p] != sets[q] or np.count_nonzero(sets == sets[p]) > 3:
                    yield float(energies[q] - energies[p]), int(p), int(q)
