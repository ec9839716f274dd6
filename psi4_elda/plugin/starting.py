"""What the user's molecule needs before optimize() or frequency() starts on it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from psi4_elda.engine import coordinates, hold, move_to, options
from psi4_elda.plugin.keywords import read_keywords
from psi4_elda.point_groups.idealise import EXACT
from psi4_elda.session.printing import note
from psi4_elda.workflow.placing import fixes_frame, placed, typed_frame, warn_if_moved
from psi4_elda.workflow.request import Request


def prepare_job(job: str, molecule: Any, keywords: Mapping[str, Any]) -> bool:
    """Prepare the molecule for `job`, and tell whether point charges or a field hold it.

    An optimiser keeps the molecule's point group, and would centre and turn it at every step.
    """
    request, _ = read_keywords(keywords)
    with options.overridden(request.options):
        is_held = fixes_frame(request)
        if job != "optimize":
            return is_held
        molecule.update_geometry()
        if is_held:
            _, surroundings = placed(molecule, request)
            warn_if_moved(molecule, request)
            if (typed := typed_frame(molecule, request)) is not None:
                move_to(molecule, typed)
            hold(molecule, surroundings)
    _make_room_for_core_hole(molecule, request)
    return is_held


def _make_room_for_core_hole(molecule: Any, request: Request) -> None:
    """Drop a point group that a local core hole breaks, since the optimiser would keep it."""
    if molecule.schoenflies_symbol() == "c1":
        return
    elements = {label.site.element for label in request.states if label.site}
    if request.follow:
        traces = [state.trace for state in request.follow.states if state.trace]
        symbols = request.follow.molecule.symbols
        elements |= {symbols[trace.site] for trace in traces if trace.site is not None}
    if any(_may_have_equivalent_atoms(molecule, element) for element in elements):
        note("The core hole breaks the molecule's symmetry, so it is optimised in C1.")
        molecule.reset_point_group("c1")


def _may_have_equivalent_atoms(molecule: Any, element: str) -> bool:
    """Say whether two atoms of the element lie equally far from the molecule's centre.

    Atoms that symmetry exchanges always do, so without such a pair a core hole breaks no symmetry.
    """
    geometry = coordinates(molecule)
    atoms = [k for k in range(molecule.natom()) if molecule.symbol(k).capitalize() == element]
    radii = np.linalg.norm(geometry[atoms] - geometry.mean(axis=0), axis=1)
    gaps = np.diff(np.sort(radii))
    return bool((gaps < EXACT).any())
