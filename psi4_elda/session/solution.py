"""One optimised set of orbitals, or the reason there is none."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.engine import ScfOptions
from psi4_elda.errors import ConvergenceError, WrongStateError
from psi4_elda.session import printing
from psi4_elda.session.model import EnergyModel
from psi4_elda.solver.objective import Pair
from psi4_elda.solver.search import StationarySearch
from psi4_elda.solver.walk import Criteria, Step
from psi4_elda.states.natural_pairs import NaturalPairs
from psi4_elda.states.orbitals import Orbitals
from psi4_elda.units import HARTREE_IN_EV

# While the orbitals can still turn this far, the energy can fall by this times the gradient.
_RADIANS_LEFT = 0.5
# In hartree. A further allowance, so that no state near the ceiling is given up by mistake.
_ENERGY_MARGIN = 0.2 / HARTREE_IN_EV
# While every orbital keeps this share of itself, the energy is clearly that of the state asked for.
_CLEAR_WEIGHT = 0.75
_PROBING_STEPS = 5  # a state that has not been ruled out by then is seldom ruled out at all
# In hartree. These still give an energy to about 0.001 eV.
_START_GRADIENT, _START_ENERGY = 1e-3, 1e-4


@dataclass(frozen=True)
class Solution:
    """A converged state or ensemble. Energies are in hartree."""

    energy: float
    parts: Mapping[str, float]  # the energy, term by term
    position: Array  # kappa; the orbitals are not kept, as hundreds of sets would fill the memory
    fock_builds: int
    weight: float  # the least that any orbital keeps of the one asked for
    # If it is stationary only with some rotations held at zero: their orbitals, and its slopes.
    held: tuple[tuple[int, int, float], ...] = ()
    # A solved state's amplitudes. Its kappa then turns only full orbitals into empty ones.
    pairs: NaturalPairs | None = None
    frozen_slope: float = 0.0  # along the one such rotation that is frozen
    relaxed_dipole: Array | None = None  # -dE/dF, if it has been released


@dataclass(frozen=True)
class Ground:
    """eLDA's ground state, whose orbitals give all states their labels."""

    orbitals: Orbitals
    solution: Solution
    # The least energy that moving one electron of either spin costs, by orbital energies.
    gap: float
    # How far the energy falls, at least, if the point group is given up.
    drop: float = 0.0


@dataclass(frozen=True)
class Failure:
    """A state that did not converge, with what its iterations say of its energy."""

    error: ConvergenceError
    fock_builds: int
    estimate: float  # the energy nearest to stationary while it clearly was this state
    lowest: float  # the least energy seen while it was mostly this state


@dataclass(frozen=True)
class OutOfRange:
    """A search's candidate, given up because its energy lies above `bound`."""

    bound: float


Outcome = Solution | Failure | OutOfRange


def rank_energy(outcome: Solution | Failure) -> float:
    """Return the energy by which a state takes its place in a list, even if it failed."""
    return outcome.energy if isinstance(outcome, Solution) else outcome.estimate


def criteria_of(options: ScfOptions) -> Criteria:
    return Criteria(
        gradient=options.gradient_tolerance,
        energy=options.energy_tolerance,
        max_iterations=options.max_iterations,
    )


def roughened(options: ScfOptions) -> ScfOptions:
    """Loosen the thresholds for a state that only serves as a start, or to put states in order."""
    return replace(
        options,
        gradient_tolerance=max(options.gradient_tolerance, _START_GRADIENT),
        energy_tolerance=max(options.energy_tolerance, _START_ENERGY),
    )


def optimise(
    model: EnergyModel,
    options: ScfOptions,
    title: str,
    orbital_name: Callable[[int], str],
    *,
    minimise: bool = False,
    start: Array | None = None,
    ceiling: float = np.inf,
    may_hold: bool = False,
    held: tuple[Pair, ...] = (),
) -> Outcome:
    """Iterate until the state converges, fails, or is sure to lie above `ceiling`.

    `ceiling` is a total energy. The steps are printed under `title`, and `orbital_name` names an
    orbital in an error. The other keywords are those of `StationarySearch`.
    """
    criteria = criteria_of(options)
    search = StationarySearch(
        model, criteria, minimise=minimise, start=start, may_hold=may_hold, held=held
    )
    printing.iterations_header(title)
    best: Step | None = None  # the step nearest to stationary that clearly was this state
    strayed: Step | None = None  # the last step of the first attempt that left this state
    lowest = np.inf
    for step in search:
        printing.iteration(step)
        if step.converged:
            printing.energy_terms(step.point.parts)
            return _solution(step, model.fock_builds)
        if step.identity.holds:
            lowest = min(lowest, step.point.energy)
            if (bound := _lower_bound(step)) > ceiling:
                printing.note("Given up: it lies above the states asked for.")
                return OutOfRange(bound)
        elif strayed is None or strayed.attempt == step.attempt:
            # The first attempt to stray shows best where the state tends.
            strayed = step
        is_clear = step.identity.weight > _CLEAR_WEIGHT
        if best is None or (is_clear and step.gradient_norm < best.gradient_norm):
            best = step
    if strayed is None:
        error = not_converged(title, step.iteration, step.largest_gradient, criteria)
    else:
        error = _wrong_state(title, step, strayed, orbital_name)
    printing.note(f"FAILED. {error}")
    estimate = (best or step).point.energy
    return Failure(error=error, fock_builds=model.fock_builds, estimate=estimate, lowest=lowest)


def probe(model: EnergyModel, options: ScfOptions, ceiling: float) -> OutOfRange | None:
    """Take a few steps from unturned orbitals, to see whether a state lies above `ceiling`."""
    criteria = replace(criteria_of(roughened(options)), max_iterations=_PROBING_STEPS)
    for step in StationarySearch(model, criteria):
        if step.identity.holds and _lower_bound(step) > ceiling:
            return OutOfRange(_lower_bound(step))
        if step.point.energy < ceiling:
            break
    return None


def _lower_bound(step: Step) -> float:
    return step.point.energy - _RADIANS_LEFT * step.gradient_norm - _ENERGY_MARGIN


def _solution(converged: Step, fock_builds: int) -> Solution:
    """Make a solution of a converged step, with the slope along each rotation that it holds."""
    gradient = converged.point.gradient
    return Solution(
        energy=converged.point.energy,
        parts=converged.point.parts,
        position=converged.position,
        fock_builds=fock_builds,
        weight=converged.identity.weight,
        held=tuple((p, q, float(gradient[q, p])) for p, q in converged.held),
    )


def not_converged(
    title: str, iterations: int, gradient: float, criteria: Criteria
) -> ConvergenceError:
    """Return the error for a search that stalled or ran out of iterations, with advice."""
    if iterations < criteria.max_iterations:
        advice = "Every attempt stalled: refine the grid"
    else:
        advice = "Raise MAXITER, loosen D_CONVERGENCE"
    return ConvergenceError(
        f"'{title}' did not converge in {iterations} iterations (MAXITER is "
        f"{criteria.max_iterations}): its largest gradient is {gradient:.1e}, "
        f"and must fall below {criteria.gradient:.1e}. {advice}, or try another basis."
    )


def _wrong_state(
    title: str, last: Step, strayed: Step, orbital_name: Callable[[int], str]
) -> ConvergenceError:
    """Return the error for a state that turned into another, as the step `strayed` shows."""
    identity = strayed.identity
    lost = orbital_name(identity.orbital)
    rival = orbital_name(identity.rival)
    return WrongStateError(
        f"'{title}' turned into another state in {last.iteration} iterations: its "
        f"{lost} became {identity.rival_weight:.0%} {rival} and "
        f"kept only {identity.weight:.0%} of itself. This promotion may have no stationary point "
        f"of its own. Ask for the one with {rival}, or try another basis or a "
        "higher MAXITER."
    )


def required(outcome: Outcome) -> Solution:
    """Return the solution, or raise the error of a failure."""
    if isinstance(outcome, Failure):
        raise outcome.error
    assert isinstance(outcome, Solution)
    return outcome
