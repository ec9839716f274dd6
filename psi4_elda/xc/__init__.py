"""The registry of exchange-correlation functionals. It needs no Psi4."""

from __future__ import annotations

from psi4_elda.errors import InputError, unknown_choice
from psi4_elda.xc import functional, kernel
from psi4_elda.xc.functional import Functional

__all__ = ["Functional", "get", "names", "register"]

_registry = {name: functional.built_in(name) for name in kernel.IDS}


def names() -> list[str]:
    """The names that `get` and `xc=` accept."""
    return list(_registry)


def get(name: str, spin: str | int | None = None) -> Functional:
    """The functional of this name. With no `spin`, the shape of `rho` decides it."""
    if not isinstance(name, str) or name.lower() not in _registry:
        raise InputError(unknown_choice("functional", name, _registry))
    found = _registry[name.lower()]
    return found if spin is None else functional.with_spin(found, spin)


def register(name: str, callback: functional.Callback) -> None:
    """Make `callback({"rho": rho}, do_fxc=False)` available as `xc=name`.

    `rho` has shape (n, 2). The callback returns "zk" (n, 1) and "vrho" (n, 2) as pylibxc does.
    """
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"A functional's name must be text, not {name!r}.")
    if name.lower() in kernel.IDS:
        raise InputError(f"{name!r} is built in and cannot be replaced. Choose another name.")
    if not callable(callback):
        raise InputError(f"The callback of {name!r} must be callable, not {callback!r}.")
    _registry[name.lower()] = functional.from_callback(name.lower(), callback)
