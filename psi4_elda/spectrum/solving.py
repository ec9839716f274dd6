"""Solves a level of the starting matrix: held to its root, or released to its stationary point."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.engine import ScfOptions
from psi4_elda.errors import ConvergenceError, StateError, WrongStateError
from psi4_elda.properties.cautions import is_steep
from psi4_elda.properties.state_function import dipole
from psi4_elda.session import printing, response
from psi4_elda.session.pair_model import PairModel
from psi4_elda.session.solution import (
    Failure,
    Outcome,
    OutOfRange,
    Solution,
    criteria_of,
    not_converged,
    roughened,
)
from psi4_elda.solver import secant
from psi4_elda.solver.identity import LEAST_WEIGHT
from psi4_elda.solver.walk import Progress
from psi4_elda.spectrum.components import leading_promotion
from psi4_elda.spectrum.landscape import PairLandscape, Start, holding_penalty, partner_penalty
from psi4_elda.spectrum.starting_matrix import Level
from psi4_elda.states.natural_pairs import NaturalPairs
from psi4_elda.units import ELECTRONVOLT

# With more than half of its start, a state cannot be claimed by another start.
KEPT_WEIGHT = 0.5
# A state is given up once it lies above a ceiling by this many times the fall that its gradient
# promises, and by this much more.
_FALL_SAFETY = 4
_ENERGY_MARGIN = 0.15 * ELECTRONVOLT
# Iterations in which a release's gradient must halve. Beside a neighbour it may first drift far.
_PATIENCE = 25
# In hartree. A released state that lies no further above the held one has not climbed.
_NO_CLIMB = 1e-4


class Ending(NamedTuple):
    """How one run of iterations has ended."""

    outcome: Solution | Failure
    amplitudes: Array  # the last ones


def title_of(level: Level) -> str:
    """Describe a level by its term and the largest promotion of its root."""
    session = level.matrix.space.session
    return f"{level.term} from {session.title(leading_promotion(level))}"


def _iterated(
    landscape: PairLandscape,
    options: ScfOptions,
    title: str,
    *,
    minimise: bool,
    least_weight: float = KEPT_WEIGHT,
    ceiling: float = np.inf,
) -> Outcome:
    """Iterate until the state converges, fails, or is sure to lie above the energy `ceiling`.

    It fails if it keeps less than `least_weight` of the amplitudes that it starts from.
    """
    model = landscape.model
    model.reference.engine.progress.begin(title)
    printing.iterations_header(title)
    criteria = criteria_of(options)
    start, _ = np.split(landscape.start, 2)
    progress = Progress(_PATIENCE)
    energies = []
    for step in secant.iterate(landscape, landscape.start, criteria, minimise=minimise):
        sample, amplitudes = step.sample, model.pairs.matrix
        weight = float(start @ amplitudes.ravel()) ** 2
        energy = sample.value - landscape.penalty
        remark = "" if sample.is_exact else "  coarse"
        printing.row(step.number, energy, step.change, step.largest_gradient, weight, remark)
        # A far rotation makes a double excitation of it.
        keeps_orbitals = np.cos(np.linalg.norm(model.kappa, 2)) ** 2 > LEAST_WEIGHT
        is_itself = weight > least_weight and keeps_orbitals
        if step.is_stationary and is_itself:
            printing.energy_terms(landscape.point.parts)
            weights = ", ".join(f"{value:.3f}" for value in model.pairs.amplitudes**2)
            printing.note(f"Weights of its hole-particle pairs: {weights}")
            return landscape.solution(weight)
        if is_itself:
            energies.append(energy)
            fall = float(np.square(landscape.modes().to_modes(sample.gradient)).sum()) / 2
            bound = energy - _FALL_SAFETY * fall - _ENERGY_MARGIN
            # One that may be far too high is finished, so that the states below can name it.
            excitation = energy - landscape.ground_energy
            if bound > ceiling and not is_steep(landscape.point.frozen_slope, excitation):
                printing.note("Given up: it lies above the states asked for.")
                return OutOfRange(bound)
        progress.record(float(np.linalg.norm(sample.gradient)))
        if not minimise and (progress.has_stalled or weight < LEAST_WEIGHT):
            break
    error = not_converged(title, step.number, step.largest_gradient, criteria)
    if not is_itself:
        error = WrongStateError(
            f"'{title}' turned into another state in {step.number} iterations, and kept only "
            f"{weight:.0%} of itself. Try another number of pairs=, or another functional."
        )
    printing.note(f"FAILED. {error}")
    return Failure(
        error=error, fock_builds=model.fock_builds, estimate=energies[-1], lowest=min(energies)
    )


def _ending(landscape: PairLandscape, outcome: Outcome) -> Ending:
    assert not isinstance(outcome, OutOfRange)  # since there was no ceiling
    return Ending(outcome, landscape.model.pairs.matrix)


def held(
    level: Level, rank: int | None, *, is_rough: bool = False, ceiling: float = np.inf
) -> Outcome:
    """Minimise the energy plus the penalty that holds the state to its root.

    A local functional can gain more by sharing a charge between two places than the penalty costs.
    Such a root has no minimum of its own, and its state is the saddle point next to it.
    """
    session = level.matrix.space.session
    root = level.amplitudes
    pairs = NaturalPairs.of(root, session.orbitals.irreps, rank)
    if rank and pairs.rank < rank:
        raise StateError(f"pairs={rank}, but this state can have only {pairs.rank} in this basis.")
    options = session.system.options
    options = roughened(options) if is_rough else options
    start, penalty = Start(pairs, np.zeros_like(root)), holding_penalty(level, root)
    title = f"{title_of(level)}, held"
    landscape = PairLandscape(level, start, penalty)
    outcome = _iterated(landscape, options, title, minimise=True, ceiling=ceiling)
    if isinstance(outcome, Failure) and isinstance(outcome.error, WrongStateError):
        landscape = PairLandscape(level, start, penalty)
        saddle = _iterated(landscape, options, f"{title} at a saddle point", minimise=False)
        return saddle if isinstance(saddle, Solution) else outcome
    return outcome


def held_near(level: Level, pairs: NaturalPairs) -> Ending:
    """Relax roughly, held to `pairs` in place of the root, so that a release can start there."""
    start = Start(pairs, np.zeros_like(pairs.matrix))
    landscape = PairLandscape(level, start, holding_penalty(level, pairs.matrix))
    options = roughened(level.matrix.space.session.system.options)
    title = f"{title_of(level)}, held as it was"
    return _ending(landscape, _iterated(landscape, options, title, minimise=True))


def stationary(level: Level, start: Start, *, is_minimum: bool = False) -> Ending:
    """Seek the energy's own stationary point next to `start`, and its relaxed dipole.

    If it `is_minimum`, the steps lead only downhill, however far.
    """
    session = level.matrix.space.session
    landscape = PairLandscape(level, start, partner_penalty(level, start.pairs.matrix))
    outcome = _iterated(
        landscape,
        session.system.options,
        f"{title_of(level)}, released",
        minimise=is_minimum,
        least_weight=0 if is_minimum else KEPT_WEIGHT,
    )
    ending = _ending(landscape, outcome)
    if not isinstance(outcome, Solution):
        return ending
    try:
        lagrangian = response.pair_lagrangian(session, landscape.model, landscape.point)
    except ConvergenceError:
        return ending  # the energy stands, and its record says that the dipole is not relaxed
    relaxed_dipole = dipole(session.system, lagrangian.density())
    return ending._replace(outcome=replace(outcome, relaxed_dipole=relaxed_dipole))


def released(level: Level, solution: Solution, is_lowest: bool) -> Ending:
    """Seek the stationary point next to a held `solution`.

    If that fails or climbs, a state that `is_lowest` of its kind goes down to a minimum.
    """
    assert solution.pairs
    model = PairModel(level.matrix.space.session.reference, level.multiplicity)
    start = Start(solution.pairs, model.kappa_of(solution.position))
    ending = stationary(level, start)
    found = ending.outcome
    has_descended = isinstance(found, Solution) and found.energy < solution.energy + _NO_CLIMB
    return stationary(level, start, is_minimum=True) if is_lowest and not has_descended else ending
