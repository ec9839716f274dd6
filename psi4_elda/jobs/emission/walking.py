"""One state's steps on its `Surface`, each stored in the journal or read back from there."""

from __future__ import annotations

import hashlib
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.errors import ConvergenceError, UnsupportedError
from psi4_elda.jobs.emission.setting import Setting
from psi4_elda.nuclear.derivatives import SurfacePoint, stencil
from psi4_elda.nuclear.minimum import fragment_count
from psi4_elda.properties import alerts
from psi4_elda.results import storage
from psi4_elda.results.records import State, Trace
from psi4_elda.results.result import Result
from psi4_elda.workflow.calculation import Calculation
from psi4_elda.workflow.surface import Surface

# Up to so many atoms, finite differences cost little enough to be taken without being asked for.
_FEW_ATOMS = 6
_DIFFERENCES_TAKEN = "Finite differences were taken."
_KEY_DECIMALS = 5  # of a displaced geometry in bohr, whose hash names its file


@dataclass(frozen=True, kw_only=True)
class Step:
    """The state at one geometry."""

    geometry: Array
    energy: float
    gradient: Array
    label: str  # of its largest promotion there
    trace: Trace | None = None  # None for the ground state

    @property
    def force(self) -> float:
        """The largest, in hartree/bohr."""
        return float(np.abs(self.gradient).max())


class _StoredDisplacements(dict[bytes, SurfacePoint]):
    """The points of finite differences, by geometry. Each goes to the journal as it is added."""

    def __init__(self, setting: Setting, state: str, name: str, promotion: str) -> None:
        super().__init__()
        self._inputs = {"promotion": promotion}
        self._setting = setting
        self._state = state
        self._name = name

    def _place(self, key: bytes) -> tuple[str, Array]:
        """Return a point's name in the journal, and its geometry."""
        geometry = np.frombuffer(key).reshape(-1, 3)
        digest = hashlib.sha256((geometry.round(_KEY_DECIMALS) + 0.0).tobytes()).hexdigest()
        return f"{self._name}-{digest[:12]}", geometry

    def __contains__(self, key: Any) -> bool:
        if not super().__contains__(key) and (
            stored := self._setting.journal.read(*self._place(key), self._inputs)
        ):
            gradient = None if stored["gradient"] is None else np.array(stored["gradient"])
            point = SurfacePoint(stored["energy"], np.array(stored["dipole"]), gradient)
            super().__setitem__(key, point)
        return super().__contains__(key)

    def __setitem__(self, key: bytes, point: SurfacePoint) -> None:
        super().__setitem__(key, point)
        gradient = None if point.gradient is None else point.gradient.tolist()
        content = {"energy": point.energy, "dipole": point.dipole.tolist(), "gradient": gradient}
        self._setting.journal.write(*self._place(key), content, self._inputs)
        self._setting.tell(f"{self._state} displacement {len(self):3d}")


class Walk:
    """The way of S0, S1 or T1 to its minimum. Calling it takes a step.

    `found` is a result that holds the excited state, at the geometry of the first step.
    """

    def __init__(self, setting: Setting, state: str, found: Result | None = None) -> None:
        self._setting = setting
        self.state = state
        self.steps = 0
        self.keeps_symmetry = True
        self.lowest_energy = np.inf
        self._surface = Surface(setting.asking_for([], "equilibrium"), has_state=found is not None)
        self._warnings: list[str] = []  # of the last solve, which are stored with it
        self._last: Step | None
        self.start_anew(found)

    @property
    def last(self) -> Step:
        assert self._last is not None
        return self._last

    def return_to(self, step: Step) -> None:
        """Make an earlier step the one that the next continues."""
        if step is not self._last:
            self._last = step
            self._follow_stored(step.trace, step.force)

    def start_anew(self, found: Result | None) -> None:
        """Take the next step on the state as `found` has it."""
        self._found = found
        self._last = None
        self._follow_stored(self._found_state(found).trace if found else None)

    def _found_state(self, found: Result) -> State:
        (state,) = [state for state in found.states if state.requested == self.state]
        if not state.converged:
            raise ConvergenceError(state.error)
        return state

    def _follow_stored(self, trace: Trace | None, force: float | None = None) -> None:
        """Let the surface go on from a state that it has not solved itself."""
        earlier = None
        if self._found:
            state = replace(self._found_state(self._found), trace=trace)
            earlier = replace(self._found, states=(state,))
        self._surface.continue_from(earlier, force)

    def _allow_differences(self, cause: str, cost: str) -> None:
        """Warn that differences of energies are needed, or refuse them if they would take long."""
        atoms = len(self._setting.system.geometry)
        if atoms > _FEW_ATOMS and not self._setting.choices.finite_differences:
            raise UnsupportedError(
                f"{cause} {cost} To go on all the same, give finite_differences=True, or "
                "--finite-differences."
            )
        self._warn(f"{cause} {_DIFFERENCES_TAKEN}")

    def _warn(self, text: str) -> None:
        self._warnings.append(text)
        self._setting.warn(text)

    def _watch_gap(self, calculation: Calculation) -> None:
        if self.state != "S1":
            return
        solved, _ = calculation.target(has_state=True)
        if solved.solution.energy - solved.session.ground_energy < alerts.NEAR_CROSSING:
            self._warn(f"{alerts.CROSSING} while relaxing. {alerts.CROSSING_ADVICE}")

    def _derivatives(
        self, geometry: Array, name: str, with_hessian: bool
    ) -> tuple[Step, Array | None]:
        """Return the step to `geometry`, and the Hessian there if it is asked for."""
        self._warnings = []
        molecule = self._setting.molecule_at(geometry)
        centre = self._surface.step(molecule, len(geometry), self._watch_gap, with_hessian)
        trace = centre.restart.trace
        if centre.obstacle:
            self._allow_differences(
                cause=f"{self.state} has no analytic gradient, since {centre.obstacle}.",
                cost=f"Each step would take up to {2 * geometry.size} energies.",
            )
        if with_hessian and len(set(trace.sets)) < len(trace.sets):
            self._allow_differences(
                cause=f"{self.state} has degenerate orbitals, so its Hessian comes from energies.",
                cost=f"It would take up to {geometry.size * (geometry.size + 1)} of them.",
            )
        known = _StoredDisplacements(self._setting, self.state, name, centre.label)
        found = self._surface.derivatives(centre, with_hessian, known)
        step = Step(
            geometry=geometry,
            energy=centre.point.energy,
            gradient=found.gradient,
            label=centre.label,
            trace=trace if self._found else None,
        )
        return step, found.hessian

    def _computed(self, geometry: Array, name: str) -> Step:
        """Compute a step. A state that is lost on the way is looked for again by its name."""
        try:
            step, _ = self._derivatives(geometry, name, with_hessian=False)
        except ConvergenceError:
            if self._last is None:
                raise
            self._setting.tell(
                f"{self.state} could not be followed to this step. Starting it anew."
            )
            found = None
            if self._found:
                found = self._setting.solve(f"{name}-search", geometry, [self.state], "equilibrium")
            self.start_anew(found)
            step, _ = self._derivatives(geometry, name, with_hessian=False)
        return step

    def _inputs(self) -> dict[str, Any]:
        """Return what may decide the next step or Hessian, beside the calculation and geometry."""
        labels = []
        if self._found:
            labels = [self._last.label if self._last else self._found_state(self._found).label]
        return {"continues": labels, "stencil": stencil()}

    def _recall(self, geometry: Array, name: str, inputs: dict[str, Any]) -> dict[str, Any] | None:
        """Return a stored step or Hessian, and give again the warnings that it gave."""
        stored = self._setting.journal.read(name, geometry, inputs)
        for warning in (stored or {}).get("warnings", ()):
            self._setting.warn(warning)
        return stored

    def _read(self, geometry: Array, name: str, inputs: dict[str, Any]) -> Step | None:
        stored = self._recall(geometry, name, inputs)
        if stored is None:
            return None
        # Release 0.4 stored neither its inputs nor its warnings.
        if "inputs" not in stored and self._setting.journal.has_displacements(name):
            self._setting.warn(f"{self.state} has no analytic gradient. {_DIFFERENCES_TAKEN}")
        return Step(
            geometry=np.array(stored["geometry"]),
            energy=stored["energy"],
            gradient=np.array(stored["gradient"]),
            label=stored["label"],
            trace=storage.decode(Trace | None, stored["trace"]),
        )

    def _write(self, step: Step, name: str, inputs: dict[str, Any]) -> None:
        content = {
            "energy": step.energy,
            "gradient": step.gradient.tolist(),
            "label": step.label,
            "trace": storage.encode(step.trace),
            "warnings": self._warnings,
        }
        if not any(text.endswith(_DIFFERENCES_TAKEN) for text in self._warnings):
            # An analytic gradient outlives a new DISP_SIZE.
            inputs = {key: value for key, value in inputs.items() if key != "stencil"}
        self._setting.journal.write(name, step.geometry, content, inputs)

    def __call__(self, geometry: Array) -> tuple[float, Array]:
        """Step to `geometry`, and return the energy and gradient there."""
        setting = self._setting
        symbols = setting.system.symbols
        geometry = setting.symmetrised(geometry) if self.keeps_symmetry else geometry.copy()
        if fragment_count(symbols, geometry) > fragment_count(symbols, setting.system.geometry):
            raise ConvergenceError(f"The molecule comes apart on the surface of {self.state}.")
        self.steps += 1
        name = f"{self.state}-{self.steps:04d}"
        started = time.monotonic()
        inputs = self._inputs()
        if step := self._read(geometry, name, inputs):
            self._follow_stored(step.trace, step.force)
            cost = "stored"
        else:
            step = self._computed(geometry, name)
            self._write(step, name, inputs)
            cost = f"{time.monotonic() - started:.1f} s"
        self._last = step
        self.lowest_energy = min(self.lowest_energy, step.energy)
        setting.tell(
            f"{self.state} step {self.steps:3d}  {step.energy:.8f} Eh  "
            f"force {step.force:.1e}  {step.label}  ({cost})"
        )
        return step.energy, step.gradient

    def hessian(self) -> Array:
        """Return the Hessian at the last step."""
        geometry = self.last.geometry
        name = f"{self.state}-{self.steps:04d}-hessian"
        inputs = self._inputs()
        if stored := self._recall(geometry, name, inputs):
            return np.array(stored["hessian"])
        most = 6 * len(geometry)
        self._setting.tell(f"{self.state} frequencies, from up to {most} gradients.")
        _, hessian = self._derivatives(geometry, name, with_hessian=True)
        assert hessian is not None
        content = {"hessian": hessian.tolist(), "warnings": self._warnings}
        self._setting.journal.write(name, geometry, content, inputs)
        return hessian
