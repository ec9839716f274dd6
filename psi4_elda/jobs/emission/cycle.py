"""From the input's geometry to the minima of S0, S1 and T1."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.engine import System, options, runtime
from psi4_elda.errors import ConvergenceError, InputError, UnsupportedError
from psi4_elda.jobs.emission.journal import Journal
from psi4_elda.jobs.emission.setting import Choices, Setting, optimiser_settings
from psi4_elda.jobs.emission.walking import Walk
from psi4_elda.nuclear.derivatives import stencil
from psi4_elda.nuclear.minimum import may_hide_a_way_down, minimise, shaken, vibrations
from psi4_elda.properties.alerts import NEAR_CROSSING
from psi4_elda.results.emission import Emission, Minimum
from psi4_elda.results.records import Vector
from psi4_elda.results.result import Result
from psi4_elda.units import ELECTRONVOLT, HARTREE_IN_EV, HARTREE_IN_WAVENUMBERS
from psi4_elda.workflow import values
from psi4_elda.workflow.calculation import prepared
from psi4_elda.workflow.preflight import check_request
from psi4_elda.workflow.request import Request

# A smaller drop than this is within what the grid and the optimiser's thresholds leave open.
_REAL_DROP = 0.002 * ELECTRONVOLT
# An imaginary frequency below this size may be the grid's error in a soft mode.
_REALLY_IMAGINARY = 50 / HARTREE_IN_WAVENUMBERS
_STEP_OFF = 0.3  # bohr; the furthest that a coordinate moves along an imaginary mode
_ATTEMPTS = 3  # at leaving saddle points, and at finding the state that stays lowest
# What ends one part of the work, and leaves the rest worth doing.
_FAILURES = (ConvergenceError, UnsupportedError)


def _descend(setting: Setting, walk: Walk, start: Array) -> None:
    """Walk to the nearest stationary point, in the input's point group if `start` has it."""
    walk.keeps_symmetry = setting.is_symmetric(start)
    minimise(walk, setting.system.symbols, start, setting.optimiser)


def _finds_lower(setting: Setting, walk: Walk, start: Array) -> bool:
    """Descend from a displaced `start`. Stay where that ends if it is lower, and else go back."""
    before = walk.last
    walk.lowest_energy = before.energy
    try:
        _descend(setting, walk, start)
    except _FAILURES as error:
        if walk.lowest_energy < before.energy - _REAL_DROP:
            raise  # the earlier geometry is known to be no minimum
        setting.warn(f"{walk.state} may lie at a saddle point: the way off it failed. {error}")
        walk.return_to(before)
        return False
    drop = before.energy - walk.last.energy
    if drop < _REAL_DROP:
        setting.tell(f"{walk.state} finds nothing lower, and keeps its geometry.")
        walk.return_to(before)
        return False
    setting.tell(f"{walk.state} was at a saddle point, and fell by {drop * HARTREE_IN_EV:.3f} eV.")
    return True


def _relax(setting: Setting, walk: Walk, start: Array) -> None:
    """Descend, and then try to leave a symmetric end, where no force could show a way down."""
    symbols = setting.system.symbols
    _descend(setting, walk, start)
    if may_hide_a_way_down(symbols, walk.last.geometry):
        setting.tell(f"{walk.state} has stopped at a symmetric geometry. Trying without symmetry.")
        _finds_lower(setting, walk, shaken(symbols, walk.last.geometry, setting.is_held))


def _frequencies(setting: Setting, walk: Walk) -> Vector | None:
    """Return the frequencies, if they are asked for. An imaginary one is first followed down."""
    if not setting.choices.frequencies:
        return None
    molecule = setting.system.molecule
    masses = np.array([molecule.mass(atom) for atom in range(molecule.natom())])
    for attempts_left in reversed(range(_ATTEMPTS)):
        geometry = walk.last.geometry
        try:
            hessian = walk.hessian()
        except _FAILURES as error:
            setting.warn(f"{walk.state} has no frequencies. {error}")
            return None
        frequencies, lowest_mode = vibrations(hessian, geometry, masses, setting.is_held)
        if frequencies[0] > -_REALLY_IMAGINARY or not attempts_left:
            break
        setting.tell(f"{walk.state} has an imaginary frequency. Stepping along its mode.")
        if not _finds_lower(setting, walk, geometry + _STEP_OFF * lowest_mode):
            break
    if frequencies[0] < 0:
        setting.warn(
            f"{walk.state} keeps an imaginary frequency of "
            f"{-frequencies[0] * HARTREE_IN_WAVENUMBERS:.0f}i /cm, which its zero-point energy "
            "leaves out. It lies at a saddle point, or needs a finer grid or G_CONVERGENCE."
        )
    return tuple(frequencies.tolist())


def _solved_at_last_step(setting: Setting, walk: Walk, states: list[str], solvation: str) -> Result:
    name = f"{walk.state}-{walk.steps:04d}-states"
    return setting.solve(name, walk.last.geometry, states, solvation)


def _minimum(walk: Walk, frequencies: Vector | None, result: Result) -> Minimum:
    return Minimum(
        name=walk.state,
        promotion=walk.last.label,
        steps=walk.steps,
        frequencies=frequencies,
        result=result,
    )


def _ground_minimum(setting: Setting) -> Minimum:
    walk = Walk(setting, "S0")
    _relax(setting, walk, setting.system.geometry)
    frequencies = _frequencies(setting, walk)
    vertical = _solved_at_last_step(setting, walk, ["S1", "T1"], "absorption")
    return _minimum(walk, frequencies, vertical)


def _drop_to_named(walk: Walk, found: Result) -> float:
    """Return how far the state of the walk's name lies below the one that it has followed."""
    found.check()
    (state,) = found.states
    assert state.energy is not None
    return walk.last.energy - state.energy


def _excited_minimum(setting: Setting, name: str, ground: Minimum) -> Minimum:
    """Relax the state. If another then lies lower, and so has its name, relax that in its turn."""
    walk = Walk(setting, name, ground.result)
    geometry = np.array(ground.result.molecule.geometry)
    for attempts_left in reversed(range(_ATTEMPTS)):
        _relax(setting, walk, geometry)
        geometry = walk.last.geometry
        found = _solved_at_last_step(setting, walk, [name], "equilibrium")
        if _drop_to_named(walk, found) < _REAL_DROP or not attempts_left:
            break
        setting.tell(f"{name} is now mostly '{found.states[0].label}'. Relaxing that.")
        walk.start_anew(found)
    frequencies = _frequencies(setting, walk)
    if walk.last.geometry is not geometry:
        found = _solved_at_last_step(setting, walk, [name], "equilibrium")
    if abs(drop := _drop_to_named(walk, found)) > _REAL_DROP:
        setting.warn(
            f"The state that is named {name} at its minimum lies {-drop * HARTREE_IN_EV:+.3f} eV "
            "from the one that was relaxed: it is another state, or has another number of pairs. "
            "Its energies are given, and its own minimum may lie elsewhere."
        )
    return _minimum(walk, frequencies, found)


def _attempted(setting: Setting, name: str, ground: Minimum) -> Minimum | None:
    """Return an excited state's minimum, or warn of why it has none. The other may still have."""
    try:
        minimum = _excited_minimum(setting, name, ground)
    except _FAILURES as error:
        setting.warn(f"{name} could not be relaxed. {error}")
        return None
    if (minimum.emission_energy or 0.0) < NEAR_CROSSING:
        setting.warn(
            f"{name} relaxes to near a crossing with the ground state, where it would decay "
            "without light. Its emission energy means little."
        )
    return minimum


def _doubts(minima: list[Minimum]) -> list[str]:
    """Return the warnings of the calculations at the minima: each once, with where it arose."""
    places: dict[str, list[str]] = {}
    for minimum in minima:
        result = minimum.result
        of_states = [
            f"{state.requested or 'S0'}: {warning}"
            for state in (result.ground, *result.states)
            for warning in state.warnings
        ]
        for warning in (*result.warnings, *of_states):
            places.setdefault(warning, []).append(minimum.name)
    return [f"{text} (At the minimum of {', '.join(names)}.)" for text, names in places.items()]


def _check_molecule(system: System) -> None:
    if system.open_count:
        raise InputError(
            f"emission needs a closed-shell molecule, not one of multiplicity "
            f"{system.open_count + 1}. Relax a radical's states with psi4.optimize."
        )
    if len(system.geometry) < 2 or not system.charges.all():
        raise InputError("emission needs at least two atoms, and no ghost atom.")
    surroundings = system.surroundings
    if system.charge and any(surroundings.field or ()) and not surroundings.charges:
        raise InputError("An ion in a field has no minimum: the field pulls it away.")


def run_cycle(source: Any, request: Request, choices: Choices) -> Emission:
    """Relax the three states of the molecule `source`, and print the result in Psi4's output."""
    bare = replace(request, options={}, output=None).for_derivative()
    with options.overridden(request.options):
        stencil()  # so that a bad POINTS or DISP_SIZE costs no solve
        with prepared(source, bare) as (system, theory):
            _check_molecule(system)
            check_request(system, replace(bare, states=values.states(["S1", "T1"])))
            setting = Setting(
                system=system,
                request=bare,
                choices=choices,
                optimiser=optimiser_settings(),
                journal=Journal(request.output, system, theory),
            )
        ground = _ground_minimum(setting)
        found = Emission(
            ground=ground,
            singlet=_attempted(setting, "S1", ground),
            triplet=_attempted(setting, "T1", ground),
        )
    found = replace(found, warnings=(*setting.warnings, *_doubts(found.minima)))
    runtime.print_out("\n" + found.describe())
    return found
