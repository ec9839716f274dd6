"""What all steps of an emission run share: the molecule, its symmetry, the journal and progress."""

from __future__ import annotations

import re
import sys
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from psi4_elda.api import execute
from psi4_elda.arrays import Array
from psi4_elda.engine import System, displaced, options, runtime
from psi4_elda.errors import InputError, UnsupportedError, unknown_choice
from psi4_elda.jobs.emission.journal import Journal
from psi4_elda.results.result import Result, from_dict
from psi4_elda.workflow import values
from psi4_elda.workflow.request import Request

_SYMMETRIC = 1e-8  # bohr; a geometry this close to its symmetric image is Psi4's to treat as such
_MOST_STEPS = 200  # of one optimisation, unless GEOM_MAXITER is set
# In angstrom: three times geomeTRIC's limits on the last step, which a soft mode of a large dye
# takes many steps to meet for no change of energy. The limits on forces and energy are its own.
_LAST_STEP = {"convergence_drms": 3.6e-3, "convergence_dmax": 5.4e-3}
# The values of G_CONVERGENCE that geomeTRIC knows.
_CRITERIA = (
    "GAU", "GAU_LOOSE", "GAU_TIGHT", "GAU_VERYTIGHT", "INTERFRAG_TIGHT", "NWCHEM_LOOSE", "TURBOMOLE"
)  # fmt: skip
# Options of Psi4's optimiser that would ask for another geometry than a free minimum's.
_NOT_FOLLOWED = re.compile(r"(FROZEN|FIXED|RANGED|EXT_FORCE|FREEZE)_.+|OPT_TYPE|.+_G_CONVERGENCE")


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The keywords that `emission` has, and `run` has not."""

    frequencies: bool
    finite_differences: bool
    progress: bool


def optimiser_settings() -> dict[str, Any]:
    """Return geomeTRIC's settings, from the two of Psi4's options that apply to it."""
    for key in filter(_NOT_FOLLOWED.fullmatch, options.module_keys("OPTKING")):
        if options.is_set(key, "OPTKING"):
            raise UnsupportedError(
                f"Option {key} is for psi4.optimize. emission relaxes each state freely, and takes "
                "only G_CONVERGENCE and GEOM_MAXITER."
            )
    settings: dict[str, Any] = {"maxiter": _MOST_STEPS}
    if options.is_set("GEOM_MAXITER", "OPTKING"):
        settings["maxiter"] = options.value("GEOM_MAXITER", "OPTKING")
        if settings["maxiter"] < 1:
            raise InputError(f"Option GEOM_MAXITER must be positive, not {settings['maxiter']}.")
    if not options.is_set("G_CONVERGENCE", "OPTKING"):
        return settings | _LAST_STEP
    criteria = options.value("G_CONVERGENCE", "OPTKING")
    if criteria not in _CRITERIA:
        raise InputError(unknown_choice("G_CONVERGENCE for emission", criteria, _CRITERIA))
    return settings | {"convergence_set": criteria}


@dataclass(frozen=True, kw_only=True)
class Setting:
    """One emission run. Every geometry in it is in the frame of `system`, in bohr."""

    system: System  # at the input's geometry
    request: Request  # with no states, options or output
    choices: Choices
    optimiser: dict[str, Any]
    journal: Journal
    warnings: list[str] = field(default_factory=list)

    @property
    def is_held(self) -> bool:
        return self.system.surroundings.fixes_frame

    def tell(self, text: str) -> None:
        """Report progress, in Psi4's output and on standard error."""
        runtime.print_out(f"\n  @emission {text}")
        if self.choices.progress:
            print(text, file=sys.stderr, flush=True)

    def warn(self, text: str) -> None:
        """Report a doubt now, and keep it for the result."""
        if text not in self.warnings:
            self.warnings.append(text)
            self.tell(f"Warning: {text}")

    def symmetrised(self, geometry: Array) -> Array:
        """Return the mean of a geometry's images under the point group that Psi4 found."""
        pairs = zip(self.system.irreps.operations, self.system.atom_images, strict=True)
        return np.mean([geometry[images] * signs for signs, images in pairs], axis=0)

    def is_symmetric(self, geometry: Array) -> bool:
        return bool(np.abs(self.symmetrised(geometry) - geometry).max() < _SYMMETRIC)

    def molecule_at(self, geometry: Array) -> Any:
        """Return Psi4's molecule, in the input's point group if the geometry has it, else in C1."""
        allowed = -1 if self.is_symmetric(geometry) else 0
        return displaced(self.system.molecule, geometry, allowed)

    def asking_for(self, states: list[str], solvation: str) -> Request:
        """Return the request for these states."""
        chosen = solvation if self.request.solvent else None
        return replace(self.request, states=values.states(states), solvation=chosen)

    def solve(self, name: str, geometry: Array, states: list[str], solvation: str) -> Result:
        """Return the result of named states such as S1. `name` is its name in the journal."""
        inputs = {"states": states, "solvation": solvation}
        if stored := self.journal.read(name, geometry, inputs):
            return from_dict(stored["result"])
        self.tell(f"Finding {' and '.join(states)} at this geometry.")
        with execute(self.molecule_at(geometry), self.asking_for(states, solvation)) as (result, _):
            pass
        if result.converged:  # else a resumed run tries again, perhaps with a larger MAXITER
            self.journal.write(name, geometry, {"result": result.to_dict()}, inputs)
        return result
