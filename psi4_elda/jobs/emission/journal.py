"""The steps of an emission run, each stored as it finishes, so that a killed run can resume.

A resumed run starts from the beginning. It takes the same steps, since it is given the same values,
and computes only those that it does not find here.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.energy.theory import Theory
from psi4_elda.engine import System, is_basis_block, options, runtime
from psi4_elda.results import formats, revisions
from psi4_elda.results.folders import as_stored, digest
from psi4_elda.results.records import REVISION
from psi4_elda.results.result import from_dict
from psi4_elda.session.ownership import MANIFEST, Claim, function_places, identity_of, read_manifest
from psi4_elda.sweeps import provenance

_KIND = "emission step"
# In bohr. It covers the rounding of another machine's linear algebra, and is far below any step.
_SAME_GEOMETRY = 1e-6


def _why_outdated(path: Path, step: Mapping[str, Any]) -> str | None:
    if "result" in step:
        return revisions.why_outdated(from_dict(step["result"]))
    kind = "ground emission step" if path.name.startswith("S0") else "excited emission step"
    return None if revisions.holds(kind, step["revision"]) else "its surfaces were defined anew"


def _reads_unrecorded_files(system: System) -> bool:
    """Say whether the user's own basis sets hold numbers that the manifest's overlaps miss."""
    names = [options.value("DF_BASIS_SCF"), system.options.relativistic_basis or ""]
    if not system.basis.has_ECP():
        return bool(provenance.own_basis_files(names))
    return is_basis_block() or bool(provenance.own_basis_files([*names, system.basis_name]))


class Journal:
    """Values by name and geometry. With no folder, nothing is stored.

    It refuses a folder that holds a step of another calculation. The caller holds the lock.
    """

    def __init__(self, output: Path | None, system: System, theory: Theory) -> None:
        self._folder = output / "steps" if output else None
        self._steps: dict[Path, dict[str, Any]] = {}  # what earlier runs have stored
        if self._folder is None:
            return
        for path in sorted(self._folder.glob("[ST][01]*.json")):
            if step := formats.read_stamped(path, _KIND):
                self._steps[path] = step
        self._claim(self._folder, system, theory)
        self._set_aside_stale(self._folder, system)
        versions = [
            step["result"]["versions"]["psi4"] if "result" in step else step.get("psi4")
            for step in self._steps.values()
        ]
        provenance.warn_of_other_psi4(self._folder, versions, runtime.VERSION)

    def _claim(self, folder: Path, system: System, theory: Theory) -> None:
        """Refuse the folder unless its manifest and every step are this calculation's."""
        if not self._steps:
            # Until a step has finished there is nothing to mix up, so a setting can be mended.
            (folder / MANIFEST).unlink(missing_ok=True)
        manifest = read_manifest(folder)
        of_a_step = next(iter(self._steps.values()), {}).get("identity")
        places = function_places(system, manifest or of_a_step)
        claim = Claim(folder, identity_of(system, theory, places), manifest)
        contents = digest(system.basis_contents())
        self._identity = claim.identity.adding({provenance.BASIS_CONTENTS: contents})
        for path, step in self._steps.items():
            claim.check_piece(path, step.get("identity"), self._identity)
            if "identity" not in step and "result" in step:
                # Release 0.4 could write a new manifest over another calculation's steps.
                result = from_dict(step["result"], str(path))
                solvent = result.surroundings.solvent if result.surroundings else None
                is_solvated = system.surroundings.solvent is not None
                if result.xc != theory.name or (solvent is not None) != is_solvated:
                    raise claim.refusal("functional or solvent", path)
        claim.record()

    def _set_aside_stale(self, folder: Path, system: System) -> None:
        """Set aside, with a warning, the steps that are outdated or cannot be shown to be ours."""
        reasons = {
            path: why for path, step in self._steps.items() if (why := _why_outdated(path, step))
        }
        revisions.warn_of_outdated(folder, {path.name: why for path, why in reasons.items()})
        unverified = []
        if _reads_unrecorded_files(system):
            unverified = [path for path, step in self._steps.items() if "identity" not in step]
        provenance.warn_of_unverified(folder, [path.name for path in unverified])
        for path in {*reasons, *unverified}:
            revisions.set_aside(path, self._steps.pop(path)["revision"])

    def read(
        self, name: str, geometry: Array, inputs: Mapping[str, Any] | None = None
    ) -> dict[str, Any] | None:
        """Return what is stored under this name, unless it is of another geometry.

        Or unless one of the inputs that it was written with has another value in `inputs`.
        """
        stored = self._steps.get(self._folder / f"{name}.json") if self._folder else None
        if stored is None:
            return None
        given = as_stored(inputs or {})
        if any(given.get(key) != value for key, value in stored.get("inputs", {}).items()):
            return None
        is_same = np.allclose(stored["geometry"], geometry, rtol=0, atol=_SAME_GEOMETRY)
        return stored if is_same else None

    def has_displacements(self, name: str) -> bool:
        """Say whether an earlier run took finite differences for the step of this name."""
        displacements = [path for path, step in self._steps.items() if "dipole" in step]
        return any(path.stem.rpartition("-")[0] == name for path in displacements)

    def write(
        self,
        name: str,
        geometry: Array,
        content: Mapping[str, Any],
        inputs: Mapping[str, Any] | None = None,
    ) -> None:
        """Store `content`. `inputs` are what decided it, beside the calculation and geometry."""
        if self._folder is None:
            return
        marks = {
            "revision": REVISION,
            "psi4": runtime.VERSION,
            "geometry": geometry.tolist(),
            "inputs": inputs or {},
        }
        step = {**marks, **content, "identity": self._identity.entries}
        formats.write_stamped(self._folder / f"{name}.json", _KIND, step)
