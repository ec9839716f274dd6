"""Hooks into Psi4's driver. Each changes nothing for any method but ours."""

from __future__ import annotations

import functools
import inspect
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import Any, Protocol

import psi4
from psi4 import core
from psi4.driver import driver_util, p4util
from psi4.driver.procrouting import hooks

from psi4_elda.engine.host import option_access, outside, runtime
from psi4_elda.errors import UnsupportedError
from psi4_elda.presence import enclosing_frame

# Our keywords that mean the same for a fragment as for the whole molecule.
_FOR_ANY_FRAGMENT = {"xc", "options", "compare", "compare_xc", "output", "files"}

# Internal coordinates cannot move or turn a molecule among point charges. This adds Cartesian ones.
_COORDINATES_IF_HELD = "BOTH"

Original = Callable[..., Any]
# Given the job, "optimize" or "frequency", the molecule and the method's keywords, it prepares the
# molecule, and tells whether point charges or a field hold that in its frame.
BeforeJob = Callable[[str, core.Molecule, Mapping[str, Any]], bool]


class ModuleOptions(Protocol):
    """Where the values of `set elda {...}` are kept."""

    values: dict[str, Any]

    def set(self, key: str, value: Any) -> None: ...


def _wrap(owner: Any, name: str, wrapper: Callable[..., Any]) -> None:
    """Replace owner.name, if this Psi4 has it, by wrapper(original, ...)."""
    if (original := getattr(owner, name, None)) is not None:
        setattr(owner, name, functools.wraps(original)(functools.partial(wrapper, original)))


def running_optimisation() -> object:
    """Return a token of the optimize() call that we are inside, or None.

    It is found on the stack, since Psi4 1.10 passes a gradient no sign of it.
    """
    return enclosing_frame(
        lambda module, name: module == "psi4.driver.driver" and name.startswith("optimize")
    )


def after_optimisation(callback: Callable[[], None]) -> None:
    """Have Psi4 call this whenever optimize() has finished."""
    hooks["optimize"]["post"].append(lambda *arguments, **keywords: callback())


def register(
    method: str,
    procedures: Mapping[str, Callable[..., Any]],
    options: ModuleOptions,
    state_keywords: Collection[str],
    before_job: BeforeJob = lambda *_: False,
) -> None:
    """Add the method's procedures to Psi4's tables, and put the hooks in place.

    `procedures` has a function for each kind of job, such as "energy". `state_keywords` are the
    method's keywords, whose values the driver must pass on unchanged. `before_job` is called
    when optimize() or frequency() starts.
    """
    for kind, procedure in procedures.items():
        psi4.procedures[kind][method] = procedure
    ours = _Hooks(
        method=method,
        options=options,
        state_keywords=state_keywords,
        before_job=before_job,
    )
    _wrap(p4util, "hold_options_state", ours.hold_options)
    _wrap(driver_util, "highest_analytic_derivative_available", ours.keep_hessian)
    _wrap(p4util, "kwargs_lower", ours.keep_values)
    _wrap(core, "get_global_option", ours.hide_cholesky)
    _wrap(core, "set_local_option", ours.set_local_option)
    # An input file has imported this name already, into the namespace that it runs in.
    imported = getattr(sys.modules["__main__"], "clean_options", None)
    if imported and imported is getattr(core, "clean_options", None):
        _wrap(sys.modules["__main__"], "clean_options", ours.clean_options)
    _wrap(core, "clean_options", ours.clean_options)
    _wrap(driver_util, "_set_convergence_criterion", ours.keep_thresholds)
    _wrap(driver_util, "negotiate_convergence_criterion", ours.keep_thresholds)
    planner = sys.modules.get("psi4.driver.task_planner")
    _wrap(planner, "task_planner", ours.plan)
    _wrap(planner, "negotiate_derivative_type", ours.keep_derivatives)
    _wrap(core, "optking", ours.take_step)
    outside.record_extern_charges()


@dataclass
class _Hooks:
    """The wrappers of Psi4's functions. Each is given the function that it wraps, as `original`."""

    method: str
    options: ModuleOptions
    state_keywords: Collection[str]
    before_job: BeforeJob
    held_optimisation: int | None = None  # the id of the optimize() call that needs Cartesians

    def _is_ours(self, name: object) -> bool:
        """Tell whether a name such as "elda/cc-pvdz" asks for our method."""
        return isinstance(name, str) and name.lower().split("/")[0] == self.method

    def set_local_option(self, original: Original, module: str, key: str, *value: Any) -> Any:
        """Keep `set elda {...}` on our side.

        Options declared from Python go unchecked, lose their case, and vanish in clean_options.
        """
        if module.lower() != self.method:
            return original(module, key, *value)
        self.options.set(key, *value)
        return True

    def hide_cholesky(self, original: Original, key: str) -> Any:
        """Hide SCF_TYPE CD from gradient(), which would refuse it. Ours can take differences."""
        value = original(key)
        if key == "SCF_TYPE" and value == "CD":
            job, name = _driver_call()
            if job == "gradient" and self._is_ours(name):
                return "PK"
        return value

    def clean_options(self, original: Original) -> Any:
        """Clear our options along with Psi4's."""
        self.options.values.clear()
        return original()

    def keep_thresholds(
        self, original: Original, kind: Any, name: Any, *arguments: Any, **keywords: Any
    ) -> Any:
        """Leave the SCF's thresholds alone.

        The driver would tighten them as for a correlated method, and leave them so after an error.
        """
        if self._is_ours(name) and (kind == "energy" or keywords.get("return_optstash")):
            return p4util.OptionsState()
        return original(kind, name, *arguments, **keywords)

    @contextmanager
    def hold_options(self, original: Original) -> Iterator[None]:
        """Restore our options after a job of several steps, which from Psi4 1.6 clears them all."""
        held = dict(self.options.values)
        try:
            with original():
                yield
        finally:
            self.options.values.clear()
            self.options.values.update(held)

    def plan(
        self, original: Original, kind: str, name: Any, *arguments: Any, **keywords: Any
    ) -> Any:
        """Refuse a job of several steps if it would lose the state. It passes on no keywords."""
        if not self._is_ours(name):
            return original(kind, name, *arguments, **keywords)
        # Under PCM the planner would turn to its own finite differences.
        outside.check_no_continuum()
        planned = original(kind, name, *arguments, **keywords)
        computer = type(planned).__name__
        has_steps = computer != "AtomicComputer"
        if has_steps and keywords.get("dertype") is not None:
            # Refused here, since Psi4 crashes in the job after one whose step has failed.
            raise UnsupportedError(
                f"dertype= asks for Psi4's {computer}. eLDA takes its own "
                "derivatives, which follow the state, so leave out dertype=."
            )
        dropped = (*self.state_keywords, "dft_functional")
        has_keywords = self.options.values or any(keywords.get(key) is not None for key in dropped)
        if has_keywords and (has_steps or keywords.get("return_plan")):
            raise UnsupportedError(
                f"Psi4's {computer} (return_plan= or bsse_type=) would drop eLDA's keywords, and "
                "compute the ground state with the default functional. Run its steps one by one."
            )
        return planned

    def keep_hessian(self, original: Original, name: Any, *arguments: Any, **keywords: Any) -> Any:
        """Report our Hessian even where Libint has no second derivatives, which we do not use."""
        if self._is_ours(name):
            # The 2 is the order of the highest analytic derivative.
            return 2, {}
        return original(name, *arguments, **keywords)

    def keep_derivatives(
        self, original: Original, kind: str, name: Any, *arguments: Any, **keywords: Any
    ) -> Any:
        """Hide RELATIVISTIC, under which Psi4's own finite differences would lose the state."""
        if not self._is_ours(name):
            return original(kind, name, *arguments, **keywords)
        with option_access.overridden({"RELATIVISTIC": "NO"}):
            return original(kind, name, *arguments, **keywords)

    def keep_values(self, original: Original, keywords: Mapping[str, Any]) -> Any:
        """Pass our keywords' values on unchanged.

        The driver would lower the case of paths, and turn the counts 0 and 1 into booleans.
        """
        job, name = _driver_call()
        if job == "optimize":
            self.held_optimisation = None
        if not self._is_ours(name):
            return original(keywords)
        if "[" in str(name):
            raise UnsupportedError(
                f"Psi4 has no extrapolation for eLDA, as {name!r} asks. Run each basis by itself."
            )
        kept = {}
        others = {}
        for key, value in keywords.items():
            if key.lower() in self.state_keywords:
                kept[key.lower()] = value
            else:
                others[key] = value
        if "follow" in kept:  # a wavefunction, which the driver could not copy
            kept["follow"] = getattr(kept["follow"], "elda", kept["follow"])
        lowered = original(others)
        if lowered.get("bsse_type") is not None:
            _check_for_fragments(self.options.values | kept)
        if job in ("optimize", "frequency"):
            molecule = lowered.get("molecule") or core.get_active_molecule()
            ours = kept | {"external_potentials": lowered.get("external_potentials")}
            if self.before_job(job, molecule, ours):
                lowered = self._with_rigid_motions(job, lowered)
        return lowered | kept

    def _with_rigid_motions(self, job: str, keywords: dict[str, Any]) -> dict[str, Any]:
        """Return the driver's keywords for a molecule whose shifts and turns cost energy.

        What the user has chosen stands.
        """
        if job == "frequency":
            return {"project_trans": False, "project_rot": False} | keywords
        is_chosen = option_access.is_set("OPT_COORDINATES", "OPTKING")
        if is_chosen or keywords.get("engine") == "geometric":  # whose default has these motions
            return keywords
        if runtime.IS_1_3:
            self.held_optimisation = id(running_optimisation())
            return keywords
        given = keywords.get("optimizer_keywords") or {}
        if "opt_coordinates" in map(str.lower, given):
            return keywords
        return keywords | {"optimizer_keywords": {"opt_coordinates": _COORDINATES_IF_HELD} | given}

    def take_step(self, original: Original) -> Any:
        """Give Psi4 1.3's optimiser Cartesian coordinates for one step, if ours needs them."""
        if self.held_optimisation != id(running_optimisation()):
            return original()
        with option_access.overridden({"OPTKING__OPT_COORDINATES": _COORDINATES_IF_HELD}):
            return original()


def _driver_call() -> tuple[str, object]:
    """Return the function of Psi4's that has called a hook, and the method that it was asked for.

    Others may have wrapped the same function, so their frames are passed over. If the caller is
    our own code, both are empty.
    """
    frame: FrameType | None = inspect.currentframe()
    while frame:
        module = frame.f_globals.get("__name__", "")
        if module.startswith("psi4."):
            variables = frame.f_locals
            if frame.f_code.co_name == "properties":
                return "properties", next(iter(variables["args"]), None)
            return frame.f_code.co_name, variables.get("name") or variables.get("total_method_name")
        if module.startswith("psi4_elda.") and module != __name__:
            break
        frame = frame.f_back
    return "", None


def _check_for_fragments(keywords: Mapping[str, Any]) -> None:
    """Refuse a keyword that bsse_type= could not apply to each fragment alike."""
    given = {key for key, value in keywords.items() if value is not None}
    if refused := given - _FOR_ANY_FRAGMENT:
        raise UnsupportedError(
            f"bsse_type= would apply {min(refused)}= to every fragment. Compute the fragments "
            "one by one, with ghost atoms."
        )
