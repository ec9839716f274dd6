"""What identifies a calculation, and the claim that it lays to a folder of stored pieces."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from psi4_elda import files
from psi4_elda.arrays import Indices
from psi4_elda.energy.theory import Theory
from psi4_elda.engine import System, has_thinned_grid, options, places_in_other_order
from psi4_elda.errors import CheckpointError
from psi4_elda.results import formats
from psi4_elda.results.folders import Identity, as_stored, digest, is_close
from psi4_elda.surroundings import Surroundings

MANIFEST = "checkpoint.json"
# An entry that no piece of release 0.4 can match: its D2 took a valence charge for an element.
ECP_DISPERSION = "dispersion for atoms with an ECP"
# Every other field of ScfOptions joins the identity by itself, so a new one cannot be left out.
_OPTIONS_WITHOUT_EFFECT = ("max_iterations", "notes", "is_grid_set")
_OPTIONS_WITH_ENTRIES = (
    "scf_type",
    "grid",
    "docc",
    "socc",
    "energy_tolerance",
    "gradient_tolerance",
)
_COMPUTED = ("molecule", "basis", "functional", "convergence", "definition of the functional")
# Release 0.2 and earlier did not store these. Their eLDA states are checked by the ground state's
# energy, and the states of other functionals are converged again.
_LATER_ENTRIES = ("definition of the functional", "value of a Psi4 option")


def _fingerprint(surroundings: Surroundings) -> str | None:
    """A hash of the surroundings' numbers. The gas phase has none, as in an older folder."""
    if not surroundings:
        return None
    solvent = surroundings.solvent
    continuum = solvent and (solvent.epsilon, solvent.refractive_index, surroundings.solvation)
    return digest([continuum, surroundings.charges, surroundings.field])


def _overlap_sums(system: System, places: Indices) -> list[float]:
    return system.overlap.sum(axis=0)[np.argsort(places)].tolist()


def function_places(system: System, stored: Mapping[str, Any] | None) -> Indices:
    """Return the place of each basis function in the arrays of a piece with this identity.

    A folder keeps the order of the harmonics in the build of Psi4 that made it.
    """
    basis = (stored or {}).get("basis")
    stored_sums = basis.get("overlap sums") if isinstance(basis, dict) else None
    own = np.arange(system.size)
    for places in (own, places_in_other_order(system.basis)):
        if is_close(stored_sums, _overlap_sums(system, places)):
            return places
    return own


def identity_of(system: System, theory: Theory, places: Indices) -> Identity:
    """Return all that a calculation's orbitals depend on. `places` is from `function_places`."""
    settings = system.options
    if settings.scf_type.endswith("DF"):
        integrals, fitting_basis = "DF", options.value("DF_BASIS_SCF")
    elif settings.scf_type == "CD":
        integrals, fitting_basis = "CD", ""
    else:
        integrals, fitting_basis = "exact", ""
    tolerances = [settings.energy_tolerance, settings.gradient_tolerance]
    entries: dict[str, Any] = {
        # First, since charges or a field also change the molecule's frame and point group.
        "solvent, solvation, field or set of point charges": _fingerprint(system.surroundings),
        "molecule": {
            "symbols": system.symbols,
            "geometry": system.geometry.tolist(),
            "charge": system.charge,
            "multiplicity": system.open_count + 1,
        },
        # By its overlaps, since one name can stand for different basis sets.
        "basis": {
            "nuclear charges": system.charges.tolist(),
            "overlap sums": _overlap_sums(system, places),
            "orbitals": len(system.orthonormal_irreps),
        },
        "point group": {"irreps": system.irreps.labels},
        "functional": {"name": theory.name, "values": theory.fingerprint()},
        "grid": {key: value for key, value in settings.grid if value not in ("FLAT", "NONE")},
        "scf_type or fitting basis": {"integrals": integrals, "fitting basis": fitting_basis},
        "DOCC or SOCC": {"docc": list(settings.docc or ()), "socc": list(settings.socc or ())},
        "convergence": {"exponents": np.log10(tolerances).tolist()},
        "definition of the functional": theory.definition(),
        "value of a Psi4 option": {
            name: value
            for name, value in asdict(settings).items()
            if name not in (*_OPTIONS_WITHOUT_EFFECT, *_OPTIONS_WITH_ENTRIES)
        },
    }
    if has_thinned_grid(system):
        entries["grid"]["thinned"] = True
    if system.basis.has_ECP() and theory.semilocal and theory.semilocal.has_psi4s_dispersion:
        entries[ECP_DISPERSION] = "by element"
    return Identity(as_stored(entries), _COMPUTED)


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """Return the identity in a folder's manifest, or None if it has no manifest."""
    path = folder / MANIFEST
    if not path.exists():
        return None
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
        stored = dict(manifest["identity"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise CheckpointError(f"{path} is not a checkpoint: {error}") from None
    if not formats.has_format(formats.stamp("checkpoint") | manifest, "checkpoint", folder):
        raise CheckpointError(f"{path} is not a checkpoint.")
    return stored


class Claim:
    """A calculation's claim to a folder, which is refused if the folder is another's.

    The manifest says whose the folder is. It also vouches for the pieces of release 0.4 and
    earlier, which hold no identity of their own.
    """

    def __init__(
        self, folder: Path, identity: Identity, manifest: Mapping[str, Any] | None
    ) -> None:
        self.folder = folder
        self.identity = identity
        self._has_manifest = manifest is not None
        # Whether the manifest holds the whole identity.
        self._is_recorded = manifest is not None and all(k in manifest for k in _LATER_ENTRIES)
        if manifest is not None and (what := identity.difference(manifest, _LATER_ENTRIES)):
            raise self.refusal(what)

    def record(self) -> None:
        """Write the manifest, unless it is there and whole."""
        if not self._is_recorded:
            manifest = formats.stamp("checkpoint") | {"identity": self.identity.entries}
            files.write_text(self.folder / MANIFEST, json.dumps(manifest, indent=1))
            self._is_recorded = True

    def refusal(self, what: str, source: Path | None = None) -> CheckpointError:
        """The error for the folder, or its file `source`, whose `what` is another one."""
        return CheckpointError(
            f"{source or f'Checkpoint {self.folder}'} was made with another {what}. "
            "Use a new folder."
        )

    def check_piece(
        self, source: Path, stored: Mapping[str, Any] | None, identity: Identity | None = None
    ) -> None:
        """Refuse a piece whose `stored` identity is not the claim's, or the fuller `identity`."""
        if stored is None:
            if not self._has_manifest:
                raise CheckpointError(
                    f"Checkpoint {self.folder} has lost its {MANIFEST}, so nothing says which "
                    f"calculation made {source.name}. Use a new folder."
                )
        elif what := (identity or self.identity).difference(stored):
            raise self.refusal(what, source)
