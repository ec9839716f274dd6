"""Psi4 molecules from what users give, checked before Psi4 can crash on them."""

from __future__ import annotations

from typing import Any

import numpy as np
import qcelemental
from psi4 import core
from psi4.driver import qcdb
from scipy.spatial.distance import pdist

from psi4_elda.arrays import Array
from psi4_elda.engine.host import options
from psi4_elda.errors import InputError, UnsupportedError
from psi4_elda.limits import MAX_ATOMS
from psi4_elda.point_groups.outside import is_kept
from psi4_elda.surroundings import Surroundings

_CLOSEST_APPROACH = 0.1  # bohr; QCElemental's limit too
# Psi4 puts a molecule's name into the paths of its scratch files.
NAME = "elda"
# Each operation's signs on x, y and z, in the order of PointGroup.bits().
SIGNS = [(-1, -1, 1), (-1, 1, -1), (1, -1, -1), (-1, -1, -1), (1, 1, -1), (1, -1, 1), (-1, 1, 1)]
# In bohr. Psi4's group drops every matrix element between irreps, so it must be exact.
_EXACTLY_SYMMETRIC = 1e-8
_SAME_PLACE = 1e-4  # bohr; Psi4 moves atoms by less when it makes a molecule symmetric


def to_molecule(
    source: Any, charge: int | None, multiplicity: int | None, keeps_frame: bool = False
) -> core.Molecule:
    """Make a private copy of a Psi4 or QCElemental molecule, or of a molecule string.

    If `keeps_frame`, the atoms stay where the source has them. Else Psi4 may centre and turn them.
    """
    if hasattr(source, "EFP"):
        raise UnsupportedError("EFP fragments, an external potential, are not supported by eLDA.")
    if isinstance(source, core.Molecule) or hasattr(source, "symbols"):
        count = source.natom() if isinstance(source, core.Molecule) else len(source.symbols)
        if count > MAX_ATOMS:
            raise InputError(f"The molecule has {count} atoms. The limit is {MAX_ATOMS} atoms.")
    try:
        molecule = _converted(source, keeps_frame)
        molecule.update_geometry()
    except InputError:
        raise
    except Exception as error:  # Psi4 and QCElemental share no base class
        cause = options.reason(error) or type(error).__name__
        if "chg/mult" in cause:
            cause = (
                "its multiplicity is impossible for its charge. An even number of electrons "
                f"allows 1, 3, 5, ... and an odd number 2, 4, 6, ... ({cause})"
            )
        raise InputError(f"The molecule is not valid: {cause}") from None
    _check_atoms(molecule)
    molecule = _with_charge_and_multiplicity(molecule, charge, multiplicity)
    molecule.set_name(NAME)
    electron_counts(molecule)  # Psi4 would refuse these later, as a fault of the basis
    return molecule


def _converted(source: Any, keeps_frame: bool) -> core.Molecule:
    """Convert any kind of molecule to a new Psi4 one."""
    fixed = {"fix_com": True, "fix_orientation": True} if keeps_frame else {}
    if isinstance(source, core.Molecule):
        source.update_geometry()
        return displaced(source, coordinates(source)) if keeps_frame else source.clone()
    if isinstance(source, str):
        parsed = qcelemental.molparse.from_string(
            source, enable_qm=True, missing_enabled_return_qm="none", enable_efp=True
        )
        if parsed.get("efp"):
            raise UnsupportedError("EFP fragments are not supported by eLDA.")
        return core.Molecule.from_dict(parsed["qm"] | fixed)
    if hasattr(source, "symbols") and hasattr(source, "geometry"):
        return core.Molecule.from_schema(_schema(source) | fixed)
    raise InputError(
        "A molecule is a Psi4 or QCElemental molecule, a molecule string or a path, "
        f"not {source!r}."
    )


def _schema(molecule: Any) -> dict[str, Any]:
    """Return the fields that every Psi4 reads, from a molecule of either QCSchema version."""
    keys = (
        "symbols geometry real masses atom_labels molecular_charge molecular_multiplicity "
        "fix_com fix_orientation fix_symmetry"
    )
    schema: dict[str, Any] = {"schema_name": "qcschema_molecule", "schema_version": 2}
    for key in keys.split():
        value = getattr(molecule, key)
        if value is not None:
            schema[key] = np.ravel(value).tolist() if np.ndim(value) else value
    for key in ("molecular_charge", "molecular_multiplicity"):
        if schema[key] != int(schema[key]):
            raise InputError(f"The molecule's {key} must be a whole number, not {schema[key]}.")
    schema["molecular_multiplicity"] = int(schema["molecular_multiplicity"])
    return schema


def _with_charge_and_multiplicity(
    molecule: core.Molecule, charge: int | None, multiplicity: int | None
) -> core.Molecule:
    """Set whichever is given. An odd change of charge alone gives the lowest possible spin."""
    if charge is None and multiplicity is None:
        return molecule
    if molecule.nfragments() > 1:
        # The fragments' own charges and spins would contradict the new ones.
        whole = {k: v for k, v in molecule.to_dict().items() if not k.startswith("fragment")}
        molecule = core.Molecule.from_dict(
            qcelemental.molparse.from_arrays(speclabel=False, **whole)
        )
    if charge is not None:
        if multiplicity is None and (charge - molecule.molecular_charge()) % 2:
            multiplicity = 1 + molecule.multiplicity() % 2
        molecule.set_molecular_charge(charge)
    if multiplicity is not None:
        molecule.set_multiplicity(multiplicity)
    molecule.update_geometry()
    return molecule


def coordinates(molecule: core.Molecule) -> Array:
    """Return the atoms' positions in bohr, as (atoms, 3)."""
    return np.array(molecule.geometry().np)


def _check_atoms(molecule: core.Molecule) -> None:
    if molecule.natom() == 0:
        raise InputError("The molecule has no atoms.")
    geometry = coordinates(molecule)
    if not np.isfinite(geometry).all():
        raise InputError("The molecule's coordinates hold NaN or infinity.")
    distances = np.linalg.norm(geometry[:, None] - geometry, axis=2)
    overlapping = np.argwhere(np.triu(distances < _CLOSEST_APPROACH, 1))
    if len(overlapping):
        first, second = overlapping[0]
        raise InputError(f"Atoms {first + 1} and {second + 1} overlap.")


def electron_counts(molecule: core.Molecule) -> tuple[int, int]:
    """Count the doubly and the singly occupied orbitals, without any ECP's core."""
    charge, multiplicity = molecule.molecular_charge(), molecule.multiplicity()
    electrons = round(sum(molecule.Z(atom) for atom in range(molecule.natom())) - charge)
    if electrons < 1:
        raise InputError(f"Charge {charge} leaves the molecule no electrons.")
    possible = range(1 + electrons % 2, electrons + 2, 2)
    if multiplicity not in possible:
        shown = ", ".join(map(str, possible[:4])) + (", ..." if len(possible) > 4 else "")
        raise InputError(
            f"Multiplicity {multiplicity} is impossible with {electrons} electrons. "
            f"Valid choices: {shown}."
        )
    return (electrons - multiplicity + 1) // 2, multiplicity - 1


def may_have_moved(source: Any, counts_shift: bool) -> bool:
    """Tell whether `source` is a Psi4 molecule that Psi4 was free to turn, or perhaps to shift."""
    if not isinstance(source, core.Molecule):
        return False
    may_have_turned = source.natom() > 1 and not source.orientation_fixed()
    return may_have_turned or (counts_shift and not source.com_fixed())


def typed_geometry(source: Any) -> Array | None:
    """Return the atoms as they were typed, which Psi4 notes from 1.9 before it turns them.

    None if it has not, as for a Z-matrix or a copy, or if the molecule has changed its shape since.
    """
    noted = getattr(source, "_initial_cartesian", None)
    if noted is None:
        return None
    source.update_geometry()
    typed, present = np.array(noted.np), coordinates(source)
    if typed.shape != present.shape:
        return None
    return typed if np.allclose(pdist(typed), pdist(present), rtol=0, atol=_SAME_PLACE) else None


def move_to(molecule: core.Molecule, geometry: Array) -> None:
    """Put the molecule in another frame, as if it had been typed there with that frame fixed."""
    asked = molecule.point_group().bits() if molecule.symmetry_from_input() else -1
    _place(molecule, geometry, asked)


def _kept_operations(surroundings: Surroundings) -> int:
    """Return Psi4's mask of the operations that leave the point charges and the field alone."""
    origin = np.zeros(3)
    return sum(
        1 << bit
        for bit, signs in enumerate(SIGNS)
        if is_kept(surroundings, np.diag(signs), origin, _EXACTLY_SYMMETRIC)
    )


def held_in(molecule: core.Molecule, surroundings: Surroundings) -> core.Molecule:
    """Return a copy that Psi4 cannot move, with only the symmetry that the surroundings keep."""
    return displaced(molecule, coordinates(molecule), _kept_operations(surroundings))


def hold(molecule: core.Molecule, surroundings: Surroundings) -> None:
    """Do to the molecule itself what `held_in` does to a copy."""
    allowed = molecule.point_group().bits() & _kept_operations(surroundings)
    _place(molecule, coordinates(molecule), allowed)


def displaced(molecule: core.Molecule, geometry: Array, allowed: int = -1) -> core.Molecule:
    """Return a copy at another geometry in the same frame, with whatever symmetry is left.

    `allowed` masks the operations, as PointGroup.bits() does.
    """
    moved = molecule.clone()
    moved.set_name(NAME)
    _place(moved, geometry, molecule.point_group().bits() & allowed)
    return moved


def _place(molecule: core.Molecule, geometry: Array, allowed: int) -> None:
    """Put the atoms at `geometry`, fix the frame, and keep the `allowed` symmetry that is left."""
    molecule.reinterpret_coordentry(False)
    molecule.fix_orientation(True)
    molecule.fix_com(True)
    molecule.set_geometry(core.Matrix.from_array(geometry))
    possible = molecule.find_highest_point_group().bits()
    molecule.reset_point_group(qcdb.PointGroup.bits_to_full_name(possible & allowed))
    molecule.update_geometry()
