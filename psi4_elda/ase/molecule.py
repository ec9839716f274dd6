"""From ASE's atoms to a Psi4 molecule string."""

from __future__ import annotations

import numpy as np
from ase import Atoms, units
from numpy.typing import NDArray

from psi4_elda.errors import InputError, UnsupportedError
from psi4_elda.reading.columns import WHOLE_TOLERANCE
from psi4_elda.workflow import values
from psi4_elda.workflow.request import Request

# The entries of `Atoms.info` that are read.
INFO_KEYS = ("charge", "multiplicity", "spin")


def is_dummy(atoms: Atoms) -> NDArray[np.bool_]:
    """Mark the atoms X, which have no nucleus, no basis and no force."""
    return atoms.numbers == 0


def _agreed(what: str, in_info: int | None, array: str, from_array: float | None) -> int | None:
    """Return the one value that `Atoms.info` and the sum over an array give, or None."""
    if from_array is None:
        return in_info
    if abs(from_array - round(from_array)) > WHOLE_TOLERANCE:
        raise InputError(f"The atoms' {array} give a {what} of {from_array:.4g}. Pass {what}=N.")
    if in_info not in (None, round(from_array)):
        raise InputError(
            f"The {what} is {in_info} by atoms.info, but {round(from_array)} by their {array}. "
            f"Mend one of them, or pass {what}=N."
        )
    return round(from_array)


def _charge(atoms: Atoms) -> int:
    charges = atoms.get_initial_charges()
    if charges[is_dummy(atoms)].any():
        raise InputError("A dummy atom X has an initial charge. Give point charges as charges=.")
    in_info = values.integer(atoms.info, "charge", -100, 100)
    total = charges.sum() if charges.any() else None
    return _agreed("charge", in_info, "initial charges", total) or 0


def _multiplicity(atoms: Atoms) -> int | None:
    moments = atoms.get_initial_magnetic_moments()
    if moments.ndim > 1:
        raise InputError("The atoms' magnetic moments are vectors. Pass multiplicity=N.")
    in_info = values.integer(atoms.info, "multiplicity", 1, 100)
    from_moments = 1 + abs(moments.sum()) if moments.any() else None
    multiplicity = _agreed("multiplicity", in_info, "initial magnetic moments", from_moments)
    if multiplicity is None and atoms.info.get("spin"):
        raise InputError("atoms.info['spin'] may mean S, 2S or 2S+1. Pass multiplicity=N.")
    return multiplicity


def charge_and_multiplicity(atoms: Atoms, request: Request) -> tuple[int, int]:
    """Return the request's, else the atoms' own, else those of a neutral molecule of low spin."""
    charge = _charge(atoms) if request.charge is None else request.charge
    lowest = 1 + int(atoms.numbers.sum() - charge) % 2
    return charge, request.multiplicity or _multiplicity(atoms) or lowest


def molecule_text(atoms: Atoms, charge: int, multiplicity: int) -> str:
    """Return the atoms, but for dummies, as a Psi4 molecule string with every digit."""
    if atoms.pbc.any():
        raise UnsupportedError("The atoms are periodic. For one molecule, set atoms.pbc = False.")
    is_real = ~is_dummy(atoms)
    if not is_real.any():
        raise InputError("The molecule has no atoms.")
    positions = (atoms.positions[is_real] / units.Bohr).tolist()
    rows = [
        " ".join([symbol, *map(repr, position)])
        for symbol, position in zip(atoms.symbols[is_real], positions, strict=True)
    ]
    return "\n".join([f"{charge} {multiplicity}", *rows, "units bohr"])
