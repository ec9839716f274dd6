"""The errors that psi4_elda raises, and the wording they share."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import Any

__all__ = [
    "CheckpointError",
    "ConvergenceError",
    "EldaError",
    "EldaWarning",
    "InputError",
    "InstallationError",
    "ResourceError",
    "StateError",
    "UnsupportedError",
    "WrongStateError",
]


class EldaError(Exception):
    """Base of every error that psi4_elda raises."""


class InputError(EldaError, ValueError):
    """A molecule, keyword, option, file or value is not valid."""


class StateError(InputError):
    """A state is misspelt, or does not exist for this molecule and basis."""


class UnsupportedError(InputError):
    """A Psi4 setting asks for physics that eLDA does not include."""


class CheckpointError(InputError):
    """A stored file belongs to another calculation, or to a newer format."""


class ConvergenceError(EldaError, RuntimeError):
    """A state did not converge. `result` holds the states that did, if any."""

    result: Any = None


class WrongStateError(ConvergenceError):
    """The orbitals converged, but not to the state that was asked for."""


class ResourceError(EldaError, RuntimeError):
    """The job needs more memory than Psi4's setting gives, or more disk space."""


class InstallationError(EldaError, ImportError):
    """Psi4 or the C kernel is missing or cannot be trusted."""


class EldaWarning(UserWarning):
    """A result was returned, but some of its states failed or some input was not used."""


def unknown_choice(what: str, value: object, choices: Iterable[str]) -> str:
    """The message for a misspelt name: the nearest choice, then all of them."""
    names = list(choices)
    by_lower_case = {name.lower(): name for name in names}
    close = difflib.get_close_matches(str(value).lower(), by_lower_case, n=1)
    hint = f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""
    return f"Unknown {what} {value!r}.{hint} Valid choices: {', '.join(names)}."
