"""Excited states by the ensemble LDA. Importing it registers the method "elda" with Psi4."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from psi4_elda import gas, xc
from psi4_elda.api import run
from psi4_elda.errors import (
    CheckpointError,
    ConvergenceError,
    EldaError,
    EldaWarning,
    InputError,
    InstallationError,
    ResourceError,
    StateError,
    UnsupportedError,
    WrongStateError,
)
from psi4_elda.harness import register as _register_with_qcengine
from psi4_elda.jobs.emission import emission
from psi4_elda.jobs.scan import scan
from psi4_elda.presence import has_psi4 as _has_psi4
from psi4_elda.results.records import CoupledState, State
from psi4_elda.results.result import Result, load
from psi4_elda.version import VERSION as _VERSION

__version__ = _VERSION
__all__ = [
    "CheckpointError",
    "ConvergenceError",
    "CoupledState",
    "EldaError",
    "EldaWarning",
    "InputError",
    "InstallationError",
    "ResourceError",
    "Result",
    "State",
    "StateError",
    "UnsupportedError",
    "WrongStateError",
    "emission",
    "gas",
    "load",
    "run",
    "scan",
    "xc",
]


def __getattr__(name: str) -> _ModuleType:
    """Import `psi4_elda.ase` at its first use, since ASE is optional."""
    if name == "ase":
        return _import_module("psi4_elda.ase")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


_register_with_qcengine()

if _has_psi4():
    from psi4_elda.plugin import register as _register_with_psi4

    _register_with_psi4()
