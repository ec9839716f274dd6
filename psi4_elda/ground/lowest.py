"""The lowest state of the molecule's charge and multiplicity, and its canonical orbitals."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from psi4_elda.arrays import Array, Indices, diagonal_elements
from psi4_elda.energy.theory import Theory
from psi4_elda.engine import Engine, System
from psi4_elda.errors import ConvergenceError, InputError
from psi4_elda.ground.canonical import (
    adapted_to_filling,
    canonical,
    keeps_symmetry,
    symmetry_adapted,
)
from psi4_elda.ground.guess import guess_fock
from psi4_elda.session import printing
from psi4_elda.session.model import EnergyModel
from psi4_elda.session.reference import Reference
from psi4_elda.session.solution import Ground, optimise, required
from psi4_elda.solver.descent import descend, way_down
from psi4_elda.solver.objective import rotation_matrix
from psi4_elda.states.configuration import ground_configuration
from psi4_elda.states.form import EnergyForm
from psi4_elda.states.orbitals import Orbitals

NO_GAP = 0.005  # hartree: with a smaller gap another filling may lie lower, so it is tried
_SMALL_GAP = 0.03  # hartree: above it the Coulomb response outweighs the xc kernel, so no saddle
_GRID_BLUR = 5e-5  # hartree: a grid changes one state this much as it turns about a linear axis
_MAX_TRIALS = 6  # other fillings: each costs as much as the ground state
_MAX_DESCENTS = 4  # saddle points in a row, before the user is asked for a filling
_FEW_ITERATIONS = 30  # with a lower MAXITER, a failure is the user's own limit
_FRONTIER_COUNT = 5  # orbitals on each side of a gap that may swap occupations: a whole d shell
_LARGEST_TURNING_SET = 3  # orbitals: within a p or pi shell every filling is one state, turned


class _Relaxed(NamedTuple):
    """A stationary ground state, and the pairs of orbitals whose occupations are worth swapping."""

    ground: Ground
    swaps: list[tuple[int, int]]  # the cheapest first


class _Move(NamedTuple):
    """One electron moved between two orbitals, and the difference of their energies."""

    cost: float
    source: int
    target: int


def check_filling(system: System) -> None:
    """Refuse DOCC and SOCC that do not fit the molecule."""
    docc, socc = system.options.docc, system.options.socc
    labels = system.irreps.labels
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


def find_ground(engine: Engine, theory: Theory) -> Ground:
    """The lowest state that keeps Psi4's point group, found from nothing."""
    system = engine.system
    start = _filled(system, symmetry_adapted(system, guess_fock(engine)))
    ground = lowest_ground(engine, theory, start)
    if _may_be_saddle(system, ground) and len(system.irreps.labels) > 1:
        ground = replace(ground, drop=_drop_without_symmetry(engine, theory, ground.orbitals))
    return ground


def relax_ground(engine: Engine, theory: Theory, start: Orbitals) -> Ground:
    """The ground state that keeps the filling of `start`."""
    return _settle(engine, theory, start, "ground").ground


def lowest_ground(engine: Engine, theory: Theory, start: Orbitals) -> Ground:
    """The lowest state found from `start`, by going downhill and by trying other fillings."""
    ground, swaps = _minimum(engine, theory, start, "ground")
    if engine.system.options.docc or engine.system.options.socc:
        return ground
    return _best_filling(engine, theory, ground, swaps)


def _best_filling(
    engine: Engine, theory: Theory, best: Ground, swaps: list[tuple[int, int]]
) -> Ground:
    """Return the lowest of `best` and of the states reached by swapping two occupations.

    `swaps` has the pairs of orbitals to try. A lower state brings its own, which replace them.
    """
    system = engine.system
    least_gain = max(system.options.energy_tolerance, _GRID_BLUR)
    builds = best.solution.fock_builds
    for _ in range(_MAX_TRIALS):
        if not swaps:
            break
        (p, q), *swaps = swaps
        occupations = best.orbitals.occupations.copy()
        occupations[[p, q]] = occupations[[q, p]]
        start = replace(best.orbitals, occupations=occupations)
        # A trial may lower the system's symmetry, which must be undone unless it is kept.
        symmetry_before = copy(system.symmetry)
        try:
            trial = _minimum(engine, theory, start, "ground, other filling")
        except ConvergenceError:
            system.symmetry = symmetry_before
            continue
        builds += trial.ground.solution.fock_builds
        if trial.ground.solution.energy < best.solution.energy - least_gain:
            best, swaps = trial
        else:
            system.symmetry = symmetry_before
    return replace(best, solution=replace(best.solution, fock_builds=builds))


def _drop_without_symmetry(engine: Engine, theory: Theory, orbitals: Orbitals) -> float:
    """How far the energy falls, at least, if the orbitals may break the point group."""
    in_c1 = engine.on(engine.system.in_subgroup(0), is_rough=True)
    plain = replace(orbitals, irreps=np.zeros_like(orbitals.irreps))
    down = way_down(_model(in_c1, theory, plain))
    if down is None:
        return 0.0
    drop, _ = down
    return drop


def _may_be_saddle(system: System, ground: Ground) -> bool:
    """Whether it has a small gap, or a partly filled degenerate set that cannot turn freely."""
    sets, occupations = ground.orbitals.degenerate_sets, ground.orbitals.occupations
    is_partly_filled = any(np.ptp(occupations[sets == number]) > 0 for number in np.unique(sets))
    turns_freely = system.symmetry.frame.is_atom or system.symmetry.frame.is_linear
    return ground.gap < _SMALL_GAP or (is_partly_filled and not turns_freely)


def _model(engine: Engine, theory: Theory, orbitals: Orbitals) -> EnergyModel:
    """The energy of these orbitals' filling. None is active, since none need keep its identity."""
    form = EnergyForm.of({ground_configuration(orbitals): 1.0}, orbitals)
    reference = Reference(engine, theory, orbitals, is_final=False)
    return EnergyModel(reference, replace(form, active=()))


def _turned(orbitals: Orbitals, model: EnergyModel, position: Array) -> Orbitals:
    """The orbitals after the rotation at `position` in the model's space."""
    rotation = rotation_matrix(model.space, position)
    return replace(orbitals, coefficients=orbitals.coefficients @ rotation)


def _minimum(engine: Engine, theory: Theory, start: Orbitals, title: str) -> _Relaxed:
    """Converge from `start`, and go down from any saddle point, such as a long bond's ionic one."""
    relaxed = _settle(engine, theory, start, title)
    for _ in range(_MAX_DESCENTS):
        ground = relaxed.ground
        if not _may_be_saddle(engine.system, ground):
            return relaxed
        model = _model(engine, theory, ground.orbitals)
        down = way_down(model)
        if down is None:
            return relaxed
        printing.note("That is a saddle point. Going down from it.")
        _, position = down
        lower = _turned(ground.orbitals, model, position)
        builds = ground.solution.fock_builds + model.fock_builds
        relaxed = _descend(engine, theory, lower, title, builds)
    raise ConvergenceError("The ground state keeps ending on a saddle point. Set DOCC and SOCC.")


def _settle(engine: Engine, theory: Theory, start: Orbitals, title: str) -> _Relaxed:
    """Converge by the quick search or, if that fails, by a slow and sure descent."""
    max_iterations = engine.system.options.max_iterations
    try:
        return _relax(engine, theory, start, title)
    except ConvergenceError:
        if max_iterations < _FEW_ITERATIONS:
            raise
    return _descend(engine, theory, start, title, builds=max_iterations)


def _descend(engine: Engine, theory: Theory, start: Orbitals, title: str, builds: int) -> _Relaxed:
    """Go downhill until near a minimum, then converge. `builds` have been spent already."""
    options = engine.system.options
    model = _model(engine, theory, start)
    position = descend(model, options.gradient_tolerance, options.max_iterations)
    near_minimum = _turned(start, model, position)
    return _relax(engine, theory, near_minimum, title, builds + model.fock_builds)


def _filled(system: System, orbitals: Orbitals) -> Orbitals:
    """Fill the lowest orbitals, within each irrep if DOCC or SOCC is given."""
    docc, socc = system.options.docc, system.options.socc
    occupations = np.zeros(len(orbitals))

    def fill(members: Indices, closed: int, single: int) -> None:
        occupations[members[:closed]] = 2
        occupations[members[closed : closed + single]] = 1

    if docc or socc:
        for irrep in range(len(system.irreps.labels)):
            closed = docc[irrep] if docc else 0
            single = socc[irrep] if socc else 0
            fill(np.flatnonzero(orbitals.irreps == irrep), closed, single)
    else:
        fill(np.arange(len(orbitals)), system.closed_count, system.open_count)
    return replace(orbitals, occupations=occupations)


def _relax(
    engine: Engine, theory: Theory, start: Orbitals, title: str, builds: int = 0
) -> _Relaxed:
    """Converge from `start`, and make the orbitals canonical. `builds` have been spent already."""
    system = engine.system
    model = _model(engine, theory, start)
    solution = required(optimise(model, system.options, title, start.frontier_name, minimise=True))
    solution = replace(solution, fock_builds=builds + solution.fock_builds)
    relaxed = _turned(start, model, solution.position)
    if not keeps_symmetry(system, relaxed):
        relaxed = adapted_to_filling(system, relaxed.coefficients, relaxed.occupations)

    alpha, beta = _spin_operators(model, start.occupations)
    orbitals = canonical(system, relaxed, {2: (alpha + beta) / 2, 1: alpha, 0: alpha})
    moves = sorted(_moves(orbitals, alpha, beta))
    gap = moves[0].cost if moves else np.inf
    return _Relaxed(
        ground=Ground(orbitals=orbitals, solution=solution, gap=gap),
        swaps=[(move.source, move.target) for move in moves if move.cost < NO_GAP],
    )


def _spin_operators(model: EnergyModel, occupations: Array) -> tuple[Array, Array]:
    """The alpha and beta Fock operators at the model's last point."""
    # The closed shell's operator is their sum, and the open shell's is alpha's.
    shells = model.shell_operators()
    by_filling = {int(occupations[first]): operator for first, operator in shells.items()}
    alpha = by_filling[1] if 1 in by_filling else by_filling[2] / 2
    beta = by_filling[2] - alpha if 2 in by_filling else alpha
    return alpha, beta


def _moves(orbitals: Orbitals, alpha: Array, beta: Array) -> Iterator[_Move]:
    """Yield each exchange of two frontier occupations that gives a different state."""
    sets = orbitals.degenerate_sets
    # The operator of the electron that moves, and the occupations that it moves between.
    channels = [(beta, 2, 1), (alpha, 1, 0)] if orbitals.open_count else [(alpha, 2, 0)]
    for operator, fuller, emptier in channels:
        energies = diagonal_elements(operator, orbitals.coefficients)
        sources = np.flatnonzero(orbitals.occupations == fuller)[-_FRONTIER_COUNT:]
        targets = np.flatnonzero(orbitals.occupations == emptier)[:_FRONTIER_COUNT]
        for source, target in product(sources.tolist(), targets.tolist()):
            set_size = np.count_nonzero(sets == sets[source])
            is_same_state = sets[source] == sets[target] and set_size <= _LARGEST_TURNING_SET
            if not is_same_state:
                cost = float(energies[target] - energies[source])
                yield _Move(cost=cost, source=source, target=target)
