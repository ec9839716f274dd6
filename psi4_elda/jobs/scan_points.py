"""A scan's folder: each point is stored as it finishes, with the identity of its scan."""

from __future__ import annotations

import hashlib
import re
import warnings
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

from psi4_elda import files
from psi4_elda.engine import coordinates, is_basis_block, options, runtime
from psi4_elda.errors import EldaWarning, InputError
from psi4_elda.results import formats, revisions
from psi4_elda.results.folders import Identity, digest
from psi4_elda.results.result import Result, from_dict
from psi4_elda.session.ownership import ECP_DISPERSION, function_places, identity_of
from psi4_elda.sweeps import provenance
from psi4_elda.workflow.calculation import prepared
from psi4_elda.workflow.placing import placed
from psi4_elda.workflow.request import Request

_KIND = "scan point"
# Of a coordinate in bohr. Geometries that agree to these decimals share a stored point.
_GEOMETRY_DECIMALS = 7
# Psi4 names a basis block at random in each run. Its numbers are part of the identity instead.
_RANDOM_NAME = re.compile(r"anonymous[0-9a-f]{8}", re.IGNORECASE)
_SUMMARIES = ("scan.txt", "scan.csv", "scan.png")


def _settings(request: Request, is_adiabatic: bool) -> str:
    """Write out the options and keywords that differ from their defaults.

    A new keyword then changes no hash. The request's options must be in force.
    """
    defaults = vars(Request())
    changed = {key: value for key, value in vars(request).items() if value != defaults[key]}
    changed["states"] = [label.text for label in request.states]
    if is_adiabatic:
        changed["adiabatic"] = True
    return _RANDOM_NAME.sub("", repr((options.changed_values(), changed)))


def fingerprints(sources: Sequence[Any], request: Request, is_adiabatic: bool) -> list[str]:
    """Return a hash of each point's input.

    It covers the settings and all geometries up to this one, since its states were followed
    through those. Raises if the molecules differ in their atoms, charge or spin.
    """
    with options.overridden(request.options):
        running = hashlib.sha256(_settings(request, is_adiabatic).encode())
        placed_molecules = [placed(source, request) for source in sources]
    compositions = set()
    hashes = []
    for point, (molecule, surroundings) in enumerate(placed_molecules, start=1):
        if surroundings:  # which may come from EXTERN, and so be in none of the settings
            running.update(repr(surroundings).encode())
        atoms = [(molecule.symbol(k), molecule.Z(k)) for k in range(molecule.natom())]
        compositions.add((molecule.molecular_charge(), molecule.multiplicity(), *atoms))
        if len(compositions) > 1:
            raise InputError(
                f"Geometry {point} differs from the first in its atoms, their order, "
                "charge or spin."
            )
        # Adding zero turns a rounded -0.0 into 0.0.
        geometry = coordinates(molecule).round(_GEOMETRY_DECIMALS) + 0.0
        running.update(repr((compositions, geometry.tolist())).encode())
        hashes.append(running.hexdigest())
    return hashes


def _scan_identity(first: Any, request: Request, is_adiabatic: bool) -> tuple[Identity, bool]:
    """Return what all points share, and whether the user's own basis sets are part of it."""
    with prepared(first, request) as (system, theory):
        whole = identity_of(system, theory, function_places(system, None))
        # The overlaps depend on a build's order of harmonics, and the contents say more.
        entries = {name: value for name, value in whole.entries.items() if name != "basis"}
        entries["basis"] = [_RANDOM_NAME.sub("", system.basis_name), system.size]
        entries[provenance.BASIS_CONTENTS] = digest(system.basis_contents())
        entries["list of states, keyword or option"] = digest(_settings(request, is_adiabatic))
        names = [system.basis_name, options.value("DF_BASIS_SCF")]
        names.append(system.options.relativistic_basis or "")
        has_own_basis = is_basis_block() or bool(provenance.own_basis_files(names))
    return Identity(entries, whole.computed), has_own_basis


def _state_names(result: Result) -> list[tuple[str | None, str, str | None]]:
    """Return each state's requested name, label and term, which tell it apart from others."""
    return [(state.requested, state.label, state.term) for state in result.states]


class Points:
    """The points in a scan's folder, numbered from 1. With no folder, nothing is stored.

    The caller holds the folder's lock.
    """

    def __init__(
        self, folder: Path | None, sources: Sequence[Any], request: Request, is_adiabatic: bool
    ) -> None:
        self._folder = folder
        self._inputs = dict(enumerate(fingerprints(sources, request, is_adiabatic), start=1))
        self._stored: dict[int, Result] = {}  # this scan's
        self._stale: set[int] = set()  # those of them that must be computed again
        self._foreign: dict[int, str] = {}  # another scan's, with what differs
        if folder is None:
            return
        self._identity, has_own_basis = _scan_identity(sources[0], request, is_adiabatic)
        unmarked = self._read_all(folder)
        unverified = unmarked if has_own_basis else []
        reasons = {
            point: reason
            for point, result in self._stored.items()
            if (reason := revisions.why_outdated(result))
        }
        self._stale = {*reasons, *unverified}
        where = folder / "points"
        revisions.warn_of_outdated(where, {self._path(k).name: why for k, why in reasons.items()})
        provenance.warn_of_unverified(where, [self._path(point).name for point in unverified])
        usable = filter(None, map(self.usable, self._stored))
        versions = [result.versions.get("psi4") for result in usable]
        provenance.warn_of_other_psi4(where, versions, runtime.VERSION)

    def _path(self, point: int) -> Path:
        assert self._folder is not None
        return self._folder / "points" / f"{point:04d}.json"

    def _read_all(self, folder: Path) -> list[int]:
        """Sort the stored points into ours and others'. Return those of ours with no identity."""
        stems = [path.stem for path in folder.glob("points/*.json")]
        unmarked = []
        for point in sorted(int(stem) for stem in stems if stem.isdecimal()):
            data = formats.read_stamped(self._path(point), _KIND)
            if data is None:
                continue
            if what := self._difference(point, data):
                self._foreign[point] = what
            elif point in self._inputs:
                self._stored[point] = from_dict(data.get("result"), str(self._path(point)))
                if "identity" not in data:
                    unmarked.append(point)
        return unmarked

    def _difference(self, point: int, data: dict[str, Any]) -> str | None:
        """Name what makes a stored point another scan's, or return None if it is this one's."""
        if "identity" not in data:  # of release 0.4 or earlier
            if ECP_DISPERSION in self._identity.entries:
                return ECP_DISPERSION
            is_ours = point in self._inputs and data.get("input") == self._inputs[point]
            return None if is_ours else "input"
        if what := self._identity.difference(data["identity"]):
            return what
        if point in self._inputs:
            return None if data.get("input") == self._inputs[point] else "geometry"
        # A longer run of this scan is kept, unless it came by way of other geometries.
        return "geometry" if self._foreign else None

    def clear_out_others(self) -> None:
        """Move the points and summaries of another scan to a subfolder, with a warning."""
        if self._folder is None or not self._foreign:
            return
        names = (self._folder / f"former-{number}" for number in count(1))
        former = next(path for path in names if not path.exists())
        files.make_folder(former / "points")
        for name in _SUMMARIES:
            if (self._folder / name).exists():
                files.rename(self._folder / name, former / name)
        for path in map(self._path, self._foreign):
            files.rename(path, former / "points" / path.name)
        what = next(iter(self._foreign.values()))
        self._foreign = {}
        warnings.warn(
            f"{self._folder} held points of a scan with another {what}. They are now in {former}.",
            EldaWarning,
            stacklevel=3,
        )

    def _set_aside(self, point: int) -> None:
        revisions.set_aside(self._path(point), self._stored.pop(point).revision)

    def usable(self, point: int) -> Result | None:
        """Return the stored result, unless there is none that still holds."""
        return None if point in self._stale else self._stored.get(point)

    def save(self, point: int, result: Result) -> None:
        """Store a new point, and keep whatever it takes the place of."""
        if self._folder is None:
            return
        self.clear_out_others()  # only now, so that a mistyped state disturbs nothing
        if stale := self._stored.get(point):
            if _state_names(stale) != _state_names(result):
                # The later points followed states that this one no longer holds.
                for later in [other for other in self._stored if other > point]:
                    self._set_aside(later)
            self._set_aside(point)
        content = {
            "input": self._inputs[point],
            "identity": self._identity.entries,
            "result": result.to_dict(),
        }
        formats.write_stamped(self._path(point), _KIND, content)
