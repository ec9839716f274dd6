"""The gradient or Hessian of one state: which state, and by which route."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from psi4_elda.errors import EldaWarning, InputError
from psi4_elda.nuclear.anchor import Anchor, follow
from psi4_elda.point_groups.idealise import EXACT
from psi4_elda.session.session import Solved
from psi4_elda.session.solution import Solution
from psi4_elda.spectrum.mixture import Mixture
from psi4_elda.units import HARTREE_IN_EV
from psi4_elda.workflow.calculation import Calculation, calculate, prepared
from psi4_elda.workflow.finding import Found
from psi4_elda.workflow.forecast import later_step_work
from psi4_elda.workflow.request import Request

# A coupled state with this much of one promotion is optimised as that promotion.
_ONE_PROMOTION = 0.9
# In eV. A smaller gap between the two surfaces is within the search's own precision.
_NOTABLE_SHIFT = 0.01


def check_one_state(request: Request, has_state: bool) -> None:
    """Refuse a request for more than one state. `has_state` is whether state= was given."""
    has_other_states = len(request.states) > int(has_state)
    if request.searches or request.compare or request.checkpoint or has_other_states:
        raise InputError(
            "A derivative is of one state: give state= or ensemble=, and none of states, "
            "singlets, triplets, doubles, compare and checkpoint."
        )


@contextmanager
def one_state(source: Any, request: Request, anchor: Anchor | None = None) -> Iterator[Calculation]:
    """Solve the one state of a derivative, and yield its Calculation, as `calculate` does.

    An `anchor` is the state as solved at the previous geometry of an optimisation. It is then
    followed to this one, since its label may have come to mean another state.
    """
    if anchor:
        work = later_step_work(request, anchor.theory)
        with (
            prepared(source, request, tolerance=EXACT) as (system, _),
            follow(anchor, system, expected_work=work) as (solved, mixture),
        ):
            session, members, solution = solved
            promotion = next(iter(members))
            states = [
                Found(
                    session=session,
                    configuration=promotion,
                    outcome=solution,
                    requested=label,
                    mixture=mixture,
                )
                for label in request.states
            ]
            ensemble = solved if request.ensemble else None
            yield Calculation(request=request, session=session, states=states, ensemble=ensemble)
        return
    with calculate(source, request.for_one_state(), is_differentiated=True) as calculation:
        for found in list(calculation.states):
            _replace_by_promotion(calculation, found)
        yield calculation


def _replace_by_promotion(calculation: Calculation, found: Found) -> None:
    """If a coupled state is nearly one promotion, put that in its place in `calculation`.

    A promotion's gradient can be analytic, and a coupled state's needs finite differences. A
    warning says how far apart the two energies lie.
    """
    if not found.mixture:
        return
    weight = found.mixture.weights[found.configuration]
    if weight < _ONE_PROMOTION:
        return
    promotion = found.session.finish(found.configuration)
    if not isinstance(promotion, Solution):
        return
    name = found.requested.text if found.requested else "The state"
    shift = (promotion.energy - found.mixture.energy) * HARTREE_IN_EV
    message = (
        f"{name} is {weight:.0%} '{found.configuration.label(found.session.orbitals)}', so the "
        f"energy and its derivatives are those of that promotion. Here it lies {abs(shift):.3f} eV "
        f"{'below' if shift < 0 else 'above'} the coupled state that energy() gives."
    )
    calculation.states = [replace(found, outcome=promotion, mixture=None)]
    calculation.coupled = []
    calculation.warnings.append(message)
    if abs(shift) > _NOTABLE_SHIFT:
        warnings.warn(message, EldaWarning, stacklevel=2)


def mixture_of(calculation: Calculation) -> Mixture | None:
    """The coupled state that is being differentiated, or None if it is one promotion."""
    return calculation.states[0].mixture if calculation.states else None


def target(calculation: Calculation, has_state: bool) -> Solved:
    """The state whose energy the driver returns; of a coupled one, its leading promotion.

    That is the ensemble if there is one, else the first state if state= was given (`has_state`),
    else the ground state.
    """
    if calculation.ensemble:
        return calculation.ensemble
    state = calculation.states[0] if has_state else calculation.ground
    return state.solved
