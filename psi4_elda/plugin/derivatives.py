"""gradient("elda") and hessian("elda"), and through them optimize and frequency."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psi4_elda.engine import driver, options, set_derivatives, set_variables
from psi4_elda.errors import EldaWarning
from psi4_elda.plugin.energy import publish
from psi4_elda.plugin.keywords import read_keywords
from psi4_elda.reading import resolve_molecule
from psi4_elda.results.result import Result
from psi4_elda.session.printing import note
from psi4_elda.workflow.calculation import Calculation
from psi4_elda.workflow.reporting import report
from psi4_elda.workflow.request import Request
from psi4_elda.workflow.state_records import as_vector
from psi4_elda.workflow.surface import Surface, check_one_state

# In hartree/bohr: three times the largest force that Psi4's optimiser leaves by default.
_STATIONARY = 1e-3


@dataclass
class _LastStep:
    """Within one optimize(), each step continues the state of the step before."""

    optimisation: object = None
    surface: Surface | None = None
    label: str = ""


_last_step = _LastStep()


def end_optimisation() -> None:
    """Print what the state is called at the final geometry, and forget it."""
    if _last_step.surface and _last_step.label:
        note(
            f"At the final geometry the state is {_last_step.label}. To go on with this very "
            "state, take return_wfn=True and pass that wavefunction as follow=."
        )
    _last_step.optimisation = _last_step.surface = None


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
    surface = _last_step.surface if optimisation is _last_step.optimisation else None
    surface = surface or Surface(request, has_state)
    published = []

    def observe(calculation: Calculation) -> None:
        published.append(publish(report(calculation), calculation, has_state))

    source = resolve_molecule(molecule, request.replaced)
    step = surface.step(source, molecule.natom(), observe, with_hessian)
    (wavefunction,) = published
    result, centre = wavefunction.elda, step.point
    found = surface.derivatives(step, with_hessian)
    with options.overridden(request.options):
        set_derivatives(wavefunction, found.gradient, found.hessian, found.dipole_gradient)
    if centre.charge_gradient is not None:
        result = replace(result, charge_gradient=tuple(map(as_vector, centre.charge_gradient)))
        wavefunction.elda = result
        set_variables(wavefunction, {"ELDA CHARGE GRADIENT": centre.charge_gradient})
        if request.output and "json" in request.files:  # which was written before the gradient
            result.write_json(request.output / "result.json")
    elif step.restart.system.surroundings.charges:
        note("The forces on the point charges are left out, since they need an analytic gradient.")
    force = np.abs(found.gradient).max()
    if with_hessian and not optimisation and force > _STATIONARY:
        result = _warn_of_force(result, force)
        wavefunction.elda = result
    _last_step.optimisation = optimisation
    _last_step.surface = surface if optimisation else None
    _last_step.label = _present_label(result)
    return result, wavefunction
