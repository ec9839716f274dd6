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
    """The base of every error that psi4_elda raises. The message names the cause.

    Examples
    --------
    >>> try:
    ...     psi4_elda.run("missing.xyz", "sto-3g")
    ... except psi4_elda.EldaError as error:
    ...     print(error)
    Cannot read missing.xyz: No such file or directory.
    """


class InputError(EldaError, ValueError):
    """A molecule, keyword, option, file or value is not valid. It is also a ValueError.

    Examples
    --------
    >>> try:
    ...     psi4_elda.run("He", "6-31g", singlets=-1)
    ... except psi4_elda.InputError as error:
    ...     print(error)
    singlets must be a whole number from 0 to 500, not -1.
    """


class StateError(InputError):
    """A state is misspelt, or does not exist for this molecule and basis. It is an InputError.

    Examples
    --------
    >>> try:
    ...     psi4_elda.run("He", "6-31g", "homo -> lumo")
    ... except psi4_elda.StateError as error:
    ...     print(error)  # doctest: +ELLIPSIS
    State 'homo -> lumo' needs a spin. ...
    """


class UnsupportedError(InputError):
    """A setting asks for physics that is not included. It is an InputError.

    Examples
    --------
    >>> try:
    ...     psi4_elda.run("He", "6-31g", xc="pbe0", ensemble={"ground": 1})
    ... except psi4_elda.UnsupportedError as error:
    ...     print(error)  # doctest: +ELLIPSIS
    ensemble= is defined for eLDA's functionals alone: ...
    """


class CheckpointError(InputError):
    """A stored file is damaged, another calculation's, too new, or in use. It is an InputError.

    Examples
    --------
    >>> try:
    ...     psi4_elda.load({"energy": -1.0})
    ... except psi4_elda.CheckpointError as error:
    ...     print(error)
    The data is not a psi4_elda result.
    """


class ConvergenceError(EldaError, RuntimeError):
    """A state did not converge. It is also a RuntimeError.

    Attributes
    ----------
    result : Result or None
        The whole result, with the states that did converge. None if the ground state failed.

    Examples
    --------
    >>> try:
    ...     psi4_elda.run("Be", "6-31g", options={"maxiter": 1})
    ... except psi4_elda.ConvergenceError as error:
    ...     print(error.result)
    None
    """

    result: Any = None


class WrongStateError(ConvergenceError):
    """The orbitals converged, but not to the state that was asked for.

    In a result, such a state has "wrong state" as its `failure`.

    Examples
    --------
    >>> issubclass(psi4_elda.WrongStateError, psi4_elda.ConvergenceError)
    True
    """


class ResourceError(EldaError, RuntimeError):
    """The job needs more memory than Psi4's setting gives, or more disk space.

    The message says which. `psi4.set_memory` gives it more memory.

    Examples
    --------
    >>> issubclass(psi4_elda.ResourceError, RuntimeError)
    True
    """


class InstallationError(EldaError, ImportError):
    """Psi4 or the C kernel is missing or cannot be trusted. The message says what to install.

    Examples
    --------
    >>> issubclass(psi4_elda.InstallationError, ImportError)
    True
    """


class EldaWarning(UserWarning):
    """A result is returned, but needs a look.

    Some states failed, some input was not used or may not have been meant, or stored results
    were computed again. Doubts about one state are in its `warnings` instead.

    Examples
    --------
    To stop at any such warning:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", psi4_elda.EldaWarning)
    ...     helium = psi4_elda.run("He", "sto-3g")
    """


def unknown_choice(what: str, value: object, choices: Iterable[str]) -> str:
    """Return the message for a misspelt name: the nearest choice, then all of them."""
    names = list(choices)
    by_lower_case = {name.lower(): name for name in names}
    close = difflib.get_close_matches(str(value).lower(), by_lower_case, n=1)
    hint = f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""
    return f"Unknown {what} {value!r}.{hint} Valid choices: {', '.join(names)}."
