"""gradient("elda") and hessian("elda"), and through them optimize and frequency."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from psi4_elda.api import execute
from psi4_elda.engine import options
from psi4_elda.engine.driver import running_optimisation
from psi4_elda.engine.wavefunction import set_derivatives
from psi4_elda.errors import InputError
from psi4_elda.nuclear.following import Anchor
from psi4_elda.nuclear.surface import derivative_options, derivatives, stencil
from psi4_elda.plugin.energy import publish, target
from psi4_elda.plugin.keywords import read_keywords
from psi4_elda.results.result import Result
from psi4_elda.workflow.request import Request


@dataclass
class _LastStep:
    """Within one optimize(), each step continues the state of the step before."""

    optimisation: object = None
    anchor: Anchor | None = None


_last_step = _LastStep()


def run_gradient(name: str, molecule: Any, **keywords: Any) -> Any:
    return differentiate(molecule, *read_keywords(keywords), with_hessian=False)[1]


def run_hessian(name: str, molecule: Any, **keywords: Any) -> Any:
    return differentiate(molecule, *read_keywords(keywords), with_hessian=True)[1]


def differentiate(
    molecule: Any, request: Request, has_state: bool, *, with_hessian: bool
) -> tuple[Result, Any]:
    """The result at this geometry, and its wavefunction with the derivatives."""
    if request.searches or request.compare or request.checkpoint or len(request.states) > has_state:
        raise InputError(
            "A derivative is of one state: give state= or ensemble=, and none of states, "
            "singlets, triplets, doubles, compare and checkpoint."
        )
    stencil()
    optimisation = running_optimisation()
    previous = _last_step.anchor if optimisation is _last_step.optimisation else None
    with options.overridden(derivative_options() | dict(request.options)):
        with execute(molecule, replace(request, options={}), previous) as (result, calculation):
            wavefunction = publish(result, calculation, has_state)
            anchor = Anchor.of(calculation.session, *target(calculation, has_state))
        del calculation  # its stored basis values would double the memory
        set_derivatives(wavefunction, *derivatives(anchor, with_hessian))
    _last_step.optimisation, _last_step.anchor = optimisation, anchor if optimisation else None
    return result, wavefunction
