"""Psi4's basis sets for a molecule."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from inspect import signature
from typing import Any, NamedTuple

import numpy as np
from psi4 import core
from psi4.driver import qcdb

from psi4_elda.engine.basis.molecule import NAME, coordinates
from psi4_elda.engine.basis.shells import atoms_of_functions, decontracted
from psi4_elda.engine.host import options
from psi4_elda.errors import InputError, UnsupportedError

# Without this, newer Psi4s print a needless warning about a molecule whose charge has been set.
_QUIETLY = {"quiet": True} if "quiet" in signature(qcdb.Molecule.to_dict).parameters else {}
_AS_THE_BASIS_SAYS = -1  # whether functions are spherical, unless PUREAM is set


class Channel(NamedTuple):
    """One part of an ECP. r^2 times its potential is a sum of terms c r^n exp(-a r^2)."""

    momentum: int | None  # on which it acts. None: on all.
    terms: tuple[tuple[float, float, int], ...]  # a, c and n


def _described(molecule: core.Molecule) -> dict[str, Any]:
    """Return the basis that the option BASIS names, as Psi4's parser hands it to its core."""
    name = core.get_global_option("BASIS")
    if not name or name.lower() == "(auto)":
        raise InputError("No basis set was given. Pass basis='cc-pvdz', or `set basis cc-pvdz`.")
    target = qcdb.libmintsbasisset.basishorde.get(name, name)
    with _building(name):
        _, described = qcdb.BasisSet.pyconstruct(
            molecule.to_dict(**_QUIETLY), "BASIS", target, "ORBITAL", None, return_dict=True
        )
    return described


def orbital_basis(molecule: core.Molecule) -> core.BasisSet:
    """Build the basis that the option BASIS names."""
    described = _described(molecule)
    name = core.get_global_option("BASIS")
    if "ecp_shell_map" in described:
        molecule = _without_ecps_on_ghosts(molecule, described)
    elif "(ECP:" in described["message"]:  # the parser's list of what it has read
        raise UnsupportedError(
            f"Basis set {name!r} has an ECP that replaces no electrons. Psi4 drops it unless "
            "another atom's ECP replaces some, which none does here. Use an all-electron basis."
        )
    with _building(name):
        return core.BasisSet.construct_from_pydict(molecule, described, _AS_THE_BASIS_SAYS)


def ecp_channels(molecule: core.Molecule) -> dict[int, list[Channel]]:
    """Return the parts of the orbital basis's ECP, for each atom that has one."""
    by_atom = {}
    for atom, (_, _, _, *shells) in enumerate(_described(molecule).get("ecp_shell_map", ())):
        if shells and molecule.Z(atom):
            # Psi4 marks the part that acts on all by a negative momentum.
            by_atom[atom] = [
                Channel(momentum=momentum if momentum >= 0 else None, terms=tuple(terms))
                for momentum, *terms in shells
            ]
    return by_atom


def fitting_basis(basis: core.BasisSet) -> core.BasisSet:
    """Build DF_BASIS_SCF, or else the JKFIT partner of the orbital basis."""
    name = options.value("DF_BASIS_SCF")
    orbital_name = core.get_global_option("BASIS")
    return _build(
        name or f"{orbital_name} (JKFIT)",
        basis.molecule(),
        key="DF_BASIS_SCF",
        target=name,
        fitrole="JKFIT",
        other=orbital_name,
        puream=basis.has_puream(),
    )


def relativistic_basis(basis: core.BasisSet) -> core.BasisSet:
    """Build BASIS_RELATIVISTIC, or else the orbital basis decontracted."""
    name = options.value("BASIS_RELATIVISTIC")
    if not name:
        return decontracted(basis)
    return _build(
        name, basis.molecule(), key="BASIS_RELATIVISTIC", target=name, puream=basis.has_puream()
    )


@contextmanager
def _building(name: str) -> Iterator[None]:
    """Word the failure of Psi4's builder inside the block."""
    try:
        yield
    except Exception as error:
        cause = options.reason(error).split("Basis Sets:")[0]
        raise InputError(
            f"Psi4 cannot build basis set {name!r} for this molecule: {cause}"
        ) from None


def _build(name: str, molecule: core.Molecule, **keywords: Any) -> core.BasisSet:
    """Call Psi4's builder. The `name` is for the message, if that fails."""
    with _building(name):
        return core.BasisSet.build(molecule, **keywords, quiet=True)


def _without_ecps_on_ghosts(molecule: core.Molecule, shells: dict[str, Any]) -> core.Molecule:
    """Take the ghosts' ECPs out of a described basis, and return the molecule to build it on.

    Psi4 1.3 gives every ghost its ECP, and later ones a ghost that shares an atom's label. So the
    ghosts get labels of their own.
    """
    ghosts = [atom for atom in range(molecule.natom()) if not molecule.Z(atom)]
    if not ghosts:
        return molecule
    fields = molecule.to_dict()
    suffixes = list(fields["elbl"])
    for atom in ghosts:
        if not suffixes[atom].endswith("_ghost"):
            suffixes[atom] = f"_{suffixes[atom].lstrip('_')}_ghost".replace("__", "_")
    fixed = {"elbl": np.array(suffixes), "fix_com": True, "fix_orientation": True}
    relabelled = core.Molecule.from_dict(fields | fixed | {"name": NAME})
    relabelled.set_geometry(core.Matrix.from_array(coordinates(molecule)))
    relabelled.set_point_group(molecule.point_group())
    for atom in ghosts:
        label = relabelled.label(atom)
        shells["shell_map"][atom][0] = label
        ecp_hash = shells["ecp_shell_map"][atom][1]
        shells["ecp_shell_map"][atom] = [label, ecp_hash, 0]  # no core electrons, and no shells
    return relabelled


def is_basis_block() -> bool:
    """Tell whether the option BASIS names a `basis {...}` block of the input."""
    name = core.get_global_option("BASIS")
    return name.upper() in map(str.upper, qcdb.libmintsbasisset.basishorde)


def ecp_parameters(basis: core.BasisSet) -> list[Any]:
    """List each atom's ECP in the orbital basis. Psi4 1.3's BasisSet does not give them back."""
    if not basis.has_ECP():
        return []
    name = core.get_global_option("BASIS")
    target = qcdb.libmintsbasisset.basishorde.get(name, name)
    _, shells = qcdb.BasisSet.pyconstruct(
        basis.molecule().to_dict(), "BASIS", target, "ORBITAL", None, return_dict=True
    )
    return [parameters for _label, _hash, *parameters in shells["ecp_shell_map"]]


def count_functions(molecule: core.Molecule) -> int:
    """Count the molecule's basis functions quickly, from a basis for one atom of each element."""
    counts = Counter(molecule.symbol(atom) for atom in range(molecule.natom()))
    well_apart = np.outer(range(len(counts)), [0, 0, 5.0])
    sample = core.Molecule.from_arrays(elem=list(counts), geom=well_apart, name=NAME)
    function_atoms = atoms_of_functions(orbital_basis(sample))
    return sum(counts[sample.symbol(atom)] for atom in function_atoms.tolist())
