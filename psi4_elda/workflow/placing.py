"""A request's molecule in its surroundings, which come from the keywords and Psi4's options.

The request's options must be in force in all that is here.
"""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from psi4_elda.arrays import Array
from psi4_elda.engine import (
    coordinates,
    may_have_moved,
    move_to,
    outside,
    to_molecule,
    typed_geometry,
)
from psi4_elda.errors import EldaWarning, InputError
from psi4_elda.session.printing import note
from psi4_elda.surroundings import Surroundings
from psi4_elda.workflow import surroundings_values
from psi4_elda.workflow.request import Request

_ON_NUCLEUS = 0.1  # bohr; the closest that two atoms may lie, too
_MOVED = 1e-4  # bohr; less is rounding


def fixes_frame(request: Request) -> bool:
    """Tell whether there are point charges or a field, so that the molecule must stay in place."""
    return request.surroundings.fixes_frame or outside.field() is not None or outside.has_extern()


def _surroundings(request: Request, molecule: Any) -> Surroundings:
    """Join the request's surroundings with those of PERTURB_H and EXTERN."""
    surroundings = request.surroundings
    if (field := outside.field()) is not None:
        if request.field is not None:
            raise InputError("The field is given twice: by field= and by the option PERTURB_H.")
        checked_field = surroundings_values.field(field, "PERTURB_DIPOLE")
        surroundings = replace(surroundings, field=checked_field)
    if rows := outside.extern_charges(molecule):
        if request.charges:
            raise InputError("Point charges are given twice: by a keyword and by EXTERN.")
        surroundings = replace(surroundings, charges=surroundings_values.charges(rows, "EXTERN"))
    return surroundings


def _check_no_charge_on_a_nucleus(molecule: Any, surroundings: Surroundings) -> None:
    """Refuse an infinite energy. A ghost atom has no nucleus, and may carry a charge."""
    distances = cdist(surroundings.charge_positions, coordinates(molecule))
    has_nucleus = np.array([molecule.Z(atom) > 0 for atom in range(molecule.natom())])
    for charge, atom in np.argwhere((distances < _ON_NUCLEUS) & has_nucleus):
        raise InputError(
            f"Point charge {charge + 1} lies on the nucleus of atom {atom + 1}, "
            f"{molecule.symbol(int(atom)).capitalize()}: {distances[charge, atom]:.2g} bohr from "
            "it. Leave the molecule's own atoms out of the charges."
        )


def typed_frame(source: Any, request: Request) -> Array | None:
    """Return the atoms as they were typed, if they must be put back there.

    Psi4's SCF does that for external_potentials=, from 1.9.
    """
    if request.has_external_potentials and may_have_moved(source, counts_shift=True):
        return typed_geometry(source)
    return None


def placed(source: Any, request: Request) -> tuple[Any, Surroundings]:
    """Return a private Psi4 molecule for `source`, and the surroundings that it is in."""
    keeps_frame = fixes_frame(request)
    molecule = to_molecule(source, request.charge, request.multiplicity, keeps_frame)
    if (typed := typed_frame(source, request)) is not None:
        move_to(molecule, typed)
    surroundings = _surroundings(request, molecule)
    _check_no_charge_on_a_nucleus(molecule, surroundings)
    return molecule, surroundings


def _doubt_of_frame(source: Any, request: Request) -> str | None:
    """Say why the molecule may not be where the point charges or the field expect it."""
    if not request.surroundings.fixes_frame or typed_frame(source, request) is not None:
        return None
    if may_have_moved(source, counts_shift=bool(request.charges)):
        return (
            "Psi4 has centred and turned this molecule, and the point charges or the field are "
            "taken in its new frame. To keep yours, give Cartesian coordinates with no_com and "
            "no_reorient."
        )
    typed = typed_geometry(source) if request.has_external_potentials else None
    if typed is not None and np.abs(typed - coordinates(source)).max() > _MOVED:
        return (
            "This molecule has been shifted or turned since it was typed, and its frame is fixed. "
            "It is taken where it is now. Psi4's SCF would put it back for external_potentials=."
        )
    return None


def warn_if_moved(source: Any, request: Request) -> None:
    """Warn if Psi4 may have moved the molecule from where the charges or the field expect it."""
    if message := _doubt_of_frame(source, request):
        note(f"Warning: {message}")
        warnings.warn(message, EldaWarning, stacklevel=2)
