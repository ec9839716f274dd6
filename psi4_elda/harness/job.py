"""What the harness sends to its Psi4 process, and what comes back."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from psi4_elda.arrays import Array
from psi4_elda.errors import InputError
from psi4_elda.results.result import Result
from psi4_elda.workflow.request import KEYWORDS, Request

OWN_KEYWORDS = ("state", "dft_functional", *KEYWORDS)
FOLDER_KEYWORDS = ("output", "checkpoint")
JOB_FILE, ANSWER_FILE, OUTPUT_FILE = "job.pickle", "answer.pickle", "psi4.out"


@dataclass(frozen=True)
class Job:
    molecule: Any  # QCElemental's
    keywords: dict[str, Any]  # the plugin's
    derivative: int  # 0 for an energy, 1 for a gradient, 2 for a Hessian
    threads: int
    memory: int  # bytes
    keeps_scratch: bool
    is_step: bool = False  # of an optimisation


@dataclass(frozen=True)
class Answer:
    """In the task's frame. If only some states failed, there is a result and an error."""

    result: Result | None = None
    gradient: Array | None = None
    hessian: Array | None = None
    dipole_gradient: Array | None = None
    error_kind: str | None = None  # "input", "convergence", "resource", "random" or "unknown"
    error: str = ""


def with_absolute_folders(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """A task's process, like a Dask worker, has a working folder of its own."""
    return dict(keywords) | {
        key: os.path.abspath(os.path.expanduser(keywords[key]))
        for key in (*FOLDER_KEYWORDS, "follow")
        if keywords.get(key) and isinstance(keywords[key], str | os.PathLike)
    }


def plugin_keywords(basis: Any, flat: Mapping[str, Any]) -> dict[str, Any]:
    """A task's keywords, with Psi4's own moved into `options` and folders made absolute."""
    if not isinstance(basis, str) or not basis:
        raise InputError("The task's model needs a basis, given by its name.")
    keywords = {str(key).lower(): value for key, value in flat.items()}
    if len(keywords) < len(flat):
        raise InputError(f"A keyword is given twice, in different case: {', '.join(flat)}.")
    if str(keywords.setdefault("basis", basis)).lower() != basis.lower():
        raise InputError(f"The basis is given twice: {basis!r} and {keywords['basis']!r}.")
    own = {k: v for k, v in keywords.items() if k in OWN_KEYWORDS and v is not None}
    options = dict(Request.from_keywords({"options": own.get("options")}).options)
    for key in keywords.keys() - OWN_KEYWORDS:
        if options.setdefault(key.upper(), keywords[key]) != keywords[key]:
            raise InputError(f"Option {key} is given twice, with different values.")
    return with_absolute_folders(own) | {"options": options}
