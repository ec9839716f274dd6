"""gradient("elda") and hessian("elda"), and through them optimize and frequency."""

from __future__ import annotations

import time
import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from psi4_elda.api import execute
from psi4_elda.engine import driver, options, set_derivatives, set_variables
from psi4_elda.errors import EldaWarning
from psi4_elda.nuclear import surface
from psi4_elda.nuclear.anchor import Anchor
from psi4_elda.plugin.energy import publish
from psi4_elda.plugin.keywords import read_keywords
from psi4_elda.results.result import Result
from psi4_elda.session.printing import note
from psi4_elda.spectrum.mixture import Mixture
from psi4_elda.workflow.derivatives import check_one_state, mixture_of, one_state, target
from psi4_elda.workflow.request import Request
from psi4_elda.workflow.state_records import as_vector

# In hartree/bohr: three times the largest force that Psi4's optimiser leaves by default.
_STATIONARY = 1e-3


@dataclass
class _LastStep:
    """Within one optimize(), each step continues the state of the step before."""

    optimisation: object = None
    anchor: Anchor | None = None
    label: str = ""
    force: float | None = None  # the largest


_last_step = _LastStep()


def end_optimisation() -> None:
    """Print what the state is called at the final geometry, and forget it."""
    if _last_step.anchor and _last_step.label:
        note(
            f"At the final geometry the state is {_last_step.label}. To go on with this very "
            "state, take return_wfn=True and pass that wavefunction as follow=."
        )
    _last_step.optimisation = _last_step.anchor = None


def run_gradient(name: str, molecule: Any, **keywords: Any) -> Any:
    """What Psi4 calls for gradient("elda"). Returns the wavefunction."""
    request, has_state = read_keywords(keywords)
    _, wavefunction = differentiate(molecule, request, has_state, with_hessian=False)
    return wavefunction


def run_hessian(name: str, molecule: Any, **keywords: Any) -> Any:
    """What Psi4 calls for hessian("elda"). Returns the wavefunction."""
    request, has_state = read_keywords(keywords)
    _, wavefunction = differentiate(molecule, request, has_state, with_hessian=True)
    return wavefunction


def _analytic_alternative(mixture: Mixture) -> str:
    """Word the advice to ask for a coupled state's main promotion instead."""
    label = mixture.leading.label(mixture.session.orbitals)
    return (
        f"Its main promotion, with {mixture.weights[mixture.leading]:.0%} of it, has an analytic "
        f"gradient: state='{label}'."
    )


def _solve_centre(
    molecule: Any, request: Request, has_state: bool, previous: Anchor | None
) -> tuple[Result, Any, Anchor, surface.SurfacePoint]:
    """Solve the state at the undisplaced geometry, with its analytic gradient if it has one.

    `previous` is the state at an optimisation's last step, if any. Returns the result, Psi4's
    wavefunction, the anchor from which the state is found again at nearby geometries, and the
    centre point of any finite differences.

    Nothing returned holds the engine, whose stored basis values would double the memory that
    the displacements need.
    """
    solver = partial(one_state, anchor=previous)
    with execute(molecule, request, solver) as (result, calculation):
        wavefunction = publish(result, calculation, has_state)
        solved = target(calculation, has_state)
        mixture = mixture_of(calculation)
        # The reason why there is no analytic gradient, if there is one.
        obstacle = surface.obstacle(solved, mixture)
        if obstacle:
            note(f"The gradient is by finite differences, since {obstacle}.")
            if mixture and mixture.recipe:
                note(_analytic_alternative(mixture))
        else:
            note("The gradient is analytic.")
        centre = surface.surface_point(solved, mixture, is_analytic=not obstacle)
        anchor = Anchor.of(solved, mixture)
    return result, wavefunction, anchor, centre


def _warn_of_force(result: Result, force: float) -> Result:
    """Say that frequencies were taken away from a stationary point, and add that to the result."""
    message = (
        f"This is no stationary point of the state: a force of {force:.1e} hartree/bohr is "
        "left, so its frequencies mean little. After an optimisation, the label may have come "
        "to mean another state: pass the optimisation's wavefunction as follow=."
    )
    note(f"Warning: {message}")
    warnings.warn(message, EldaWarning, stacklevel=3)
    return replace(result, warnings=(*result.warnings, message))


def _present_label(result: Result) -> str:
    """What the excited state is called at this geometry. Empty if there is none."""
    for state in result.states:
        if state.kind != "ground":
            return f"mostly '{state.label}'" if state.weights else f"'{state.label}'"
    return ""


def differentiate(
    molecule: Any, request: Request, has_state: bool, *, with_hessian: bool
) -> tuple[Result, Any]:
    """Return the result at this geometry, and its wavefunction with the derivatives.

    `has_state` is whether state= was given. Inside an optimisation, the state of the step before
    is followed, and this step's is remembered for the next.
    """
    check_one_state(request, has_state)
    request = request.for_derivative()
    optimisation = driver.running_optimisation()
    previous = _last_step.anchor if optimisation is _last_step.optimisation else None
    with options.overridden(request.options):
        surface.stencil()  # so that a bad POINTS or DISP_SIZE costs no solve
        tight = surface.derivative_options()
        last_force = _last_step.force if previous else None
        at_centre = (
            tight if with_hessian else surface.gradient_options(molecule.natom(), last_force)
        )
        started = time.monotonic()
        with options.overridden(at_centre):
            result, wavefunction, anchor, centre = _solve_centre(
                molecule, replace(request, options={}), has_state, previous
            )
        with options.overridden(tight):
            found = surface.derivatives(anchor, centre, with_hessian, time.monotonic() - started)
        set_derivatives(wavefunction, found.gradient, found.hessian, found.dipole_gradient)
    if centre.charge_gradient is not None:
        result = replace(result, charge_gradient=tuple(map(as_vector, centre.charge_gradient)))
        wavefunction.elda = result
        set_variables(wavefunction, {"ELDA CHARGE GRADIENT": centre.charge_gradient})
        if request.output and "json" in request.files:  # which was written before the gradient
            result.write_json(request.output / "result.json")
    elif anchor.system.surroundings.charges:
        note("The forces on the point charges are left out, since they need an analytic gradient.")
    force = np.abs(found.gradient).max()
    if with_hessian and not optimisation and force > _STATIONARY:
        result = _warn_of_force(result, force)
        wavefunction.elda = result
    _last_step.optimisation = optimisation
    _last_step.anchor = anchor if optimisation else None
    _last_step.force = force
    _last_step.label = _present_label(result)
    return result, wavefunction
