"""States followed along a list of geometries."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from psi4_elda.errors import EldaWarning, InputError
from psi4_elda.properties.alerts import CROSSING, is_of_crossing
from psi4_elda.reading import resolve_molecules
from psi4_elda.results import curves
from psi4_elda.results.folders import locked
from psi4_elda.results.records import CoupledState, State
from psi4_elda.results.result import Result
from psi4_elda.states.labels import parse_state, spin_name
from psi4_elda.states.levels import level_numbers
from psi4_elda.states.names import name_by_energy, parse_name
from psi4_elda.workflow import values
from psi4_elda.workflow.request import SEARCHES, Request

if TYPE_CHECKING:
    from psi4_elda.workflow.surface import Surface


def _solve(surface: Surface, molecule: Any, request: Request) -> Result:
    """Solve one geometry, and say which state in order of energy each named one is.

    `request` is the scan's own, which may have been a search.
    """
    from psi4_elda.jobs.scan_order import with_adiabatic_names  # these need Psi4
    from psi4_elda.workflow.reporting import report

    is_followed = surface.request is not request
    was_searched = is_followed and bool(request.searches) and request.coupled is not False
    with surface.states_at(molecule) as calculation:
        return with_adiabatic_names(report(calculation), calculation, was_searched)


def _name(state: CoupledState, result: Result) -> str:
    """Name a coupled state as a user would ask for it, such as "singlet 2A1".

    The number counts the levels that hold the term, the ground state included. A mixture of terms,
    such as Σ+/Δ, is none of them, and takes the name of its promotion.
    """
    if "/" in state.term:
        return next(iter(state.weights))

    def holds_term(multiplicity: int, terms: str) -> bool:
        return multiplicity == state.multiplicity and state.term in terms.split("/")

    up_to_state = result.coupled[: result.coupled.index(state) + 1]
    alike = [lower for lower in up_to_state if holds_term(lower.multiplicity, lower.term)]
    energies = [lower.energy for lower in alike if lower.energy is not None]
    failed_count = len(alike) - len(energies)
    number = level_numbers(energies)[-1] + failed_count
    ground = result.ground
    if holds_term(ground.multiplicity, ground.term or ground.mulliken_irrep):
        number += 1
    return f"{spin_name(state.multiplicity)} {number}{state.term}"


def _first(surface: Surface, molecule: Any, request: Request) -> Result:
    """Solve the first geometry, and return the result whose `states` the scan will follow.

    Only `states` are followed. So coupled states, such as a search's, are given names and solved
    again at this geometry, which makes them `states`.
    """
    result = _solve(surface, molecule, request)
    result.check()
    if not (result.coupled and (request.searches or request.coupled)):
        return result
    # With coupled=, the states that were listed are among the coupled ones.
    states = [] if request.coupled else [state for state in result.states if state.requested]
    # Following needs only a name and a trace, so the other fields may be any state's.
    states += [
        replace(result.ground, kind="single", requested=_name(state, result), trace=state.trace)
        for state in result.coupled
        if state.converged
    ]
    surface.continue_from(replace(result, states=tuple(states)))
    return _solve(surface, molecule, request)


def _last_seen(results: Sequence[Result]) -> Result:
    """Return the last result, with each lost state as it was where it last converged."""
    states: list[State] = []
    for history in zip(*(result.states for result in results), strict=True):
        converged = [state for state in history if state.converged]
        states.append(converged[-1])
    return replace(results[-1], states=tuple(states))


def _adiabatic_request(request: Request) -> Request:
    """Return the request with names such as S1 in place of its searches, or refuse it."""
    for key in ("follow", "core", "doubles", "coupled"):
        if getattr(request, key) != getattr(Request(), key):
            raise InputError(
                f"An adiabatic scan takes no {key}=. It finds states such as S1, or the lowest "
                "few as in singlets=3, anew at each geometry. Doubles take their places among them."
            )
    if any(label.site for label in request.states):
        raise InputError(
            "An adiabatic scan takes no core holes. Leave adiabatic out to follow them."
        )
    names = [
        name_by_energy(SEARCHES[keyword][0], number)
        for keyword, count in request.searches.items()
        for number in range(1, count + 1)
    ]
    asked = {label.name for label in request.states}
    added = [label for label in map(parse_state, names) if label.name not in asked]
    no_search: dict[str, Any] = dict.fromkeys(SEARCHES, 0)
    return replace(request, states=(*request.states, *added), **no_search)


def _next_point(
    molecule: Any, request: Request, results: Sequence[Result], is_adiabatic: bool
) -> Result:
    """Solve the geometry that comes after those of `results`."""
    from psi4_elda.workflow.surface import Surface  # which needs Psi4

    surface = Surface(request)
    if not (results or is_adiabatic):
        return _first(surface, molecule, request)
    if not is_adiabatic:
        surface.continue_from(_last_seen(results))
    return _solve(surface, molecule, request)


def _is_near_crossing(result: Result) -> bool:
    return any(map(is_of_crossing, result.warnings))


def _warn_of_changes(results: Sequence[Result]) -> None:
    """Warn where S1 meets S0, a state is lost, or a name such as S1 has ceased to be true."""
    if near := [k for k, result in enumerate(results, 1) if _is_near_crossing(result)]:
        where = ", ".join(map(str, near))
        warnings.warn(f"{CROSSING} at geometries {where}.", EldaWarning, stacklevel=3)
    if lost := [str(k) for k, result in enumerate(results, start=1) if not result.converged]:
        warnings.warn(
            f"States were lost at geometries {', '.join(lost)}.", EldaWarning, stacklevel=3
        )
    changes: dict[str, str] = {}  # the first of each state
    for point, result in enumerate(results, start=1):
        for state in result.states:
            if not (state.requested and state.adiabatic_name):
                continue
            asked = parse_name(state.requested)
            if asked and not asked.term and asked != parse_name(state.adiabatic_name):
                change = f"{state.requested} has become {state.adiabatic_name} at geometry {point}"
                changes.setdefault(state.requested, change)
    if changes:
        warnings.warn(
            f"The states were followed through crossings: {'; '.join(changes.values())}. For the "
            "lowest states at each geometry, give adiabatic=True, or --adiabatic.",
            EldaWarning,
            stacklevel=3,
        )


def scan(
    molecules: Any,
    basis: str | None = None,
    states: Sequence[str] | str = (),
    *,
    adiabatic: bool = False,
    output: str | os.PathLike[str] | None = None,
    **keywords: Any,
) -> list[Result]:
    """Follow states along a list of geometries, through any crossings.

    The states are named or searched for at the first geometry, and keep their places in each
    result's `states`. One that is lost is marked, gives an EldaWarning, and is looked for again
    at the next geometry. At each, the `adiabatic_name` of a state such as S1 or 1B1 says which it
    has become in order of energy.

    Parameters
    ----------
    molecules : list, str or path
        A list of what `run` takes as a molecule, or an XYZ or ORCA .allxyz file of several frames.
        All must have the same atoms in the same order, and the same charge and multiplicity.
    basis : str, optional
        The basis set. The default is Psi4's option BASIS.
    states : str or list of str
        The states' names at the first geometry, as for `run`.
    adiabatic : bool
        Follow nothing, and read the names anew at each geometry. S1 is then always the lowest
        excited singlet, and singlets=3 stands for S1, S2 and S3.
    output : str or path, optional
        A folder. Each result is stored in it at once, so that the same call resumes, and it gets
        scan.txt, scan.csv and scan.png. A stored point whose energies this release defines
        differently is computed again, and its old file is kept. The points of another scan move
        to a subfolder.
    **keywords
        Those of `run`, except `checkpoint`, `files` and `ensemble`.

    Returns
    -------
    list of Result
        One for each geometry, in atomic units.

    Raises
    ------
    ConvergenceError
        If a state fails at the first geometry, or the ground state at any.
    CheckpointError
        If another run is using `output`.

    Examples
    --------
    >>> molecules = [f"H 0 0 0\\nH 0 0 {bond}" for bond in (0.7, 0.9)]
    >>> short, long = psi4_elda.scan(molecules, "sto-3g", ["T1"])
    >>> short.states[0].excitation_energy > long.states[0].excitation_energy
    True
    """
    for key in ("checkpoint", "files", "ensemble"):
        if keywords.get(key) is not None:
            raise InputError(
                f"A scan takes no {key}=. It resumes from output=, and follows states."
            )
    request = Request.from_keywords({"basis": basis, "states": states, "output": output} | keywords)
    is_adiabatic = values.switch("adiabatic", adiabatic)
    if is_adiabatic:
        request = _adiabatic_request(request)
    folder = request.output
    request = replace(request, output=None)
    sources = resolve_molecules(molecules, request.replaced)
    if not sources:
        raise InputError("A scan needs at least one geometry.")
    from psi4_elda.jobs.scan_points import Points  # which needs Psi4

    results: list[Result] = []
    with locked(folder):
        points = Points(folder, sources, request, is_adiabatic)
        for point, molecule in enumerate(sources, start=1):
            result = points.usable(point)
            if result is None:
                result = _next_point(molecule, request, results, is_adiabatic)
                points.save(point, result)
            results.append(result)
        if folder:
            points.clear_out_others()
            curves.write_curves(results, folder)
    _warn_of_changes(results)
    return results
