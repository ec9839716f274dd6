"""`Result`, and reading one back."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from psi4_elda import files
from psi4_elda.errors import CheckpointError, ConvergenceError, WrongStateError
from psi4_elda.results import formats, report, storage, table
from psi4_elda.results.records import Run


@dataclass(frozen=True, kw_only=True)
class Result(Run):
    @property
    def converged(self) -> bool:
        return all(state.converged for state in self.states)

    def check(self) -> None:
        """Raise a ConvergenceError, with this as its `result`, if any state failed."""
        failed = [state for state in self.states if not state.converged]
        if failed:
            wrong = all(state.failure == "wrong state" for state in failed)
            message = " ".join(str(state.error) for state in failed)
            if len(self.states) > 1:
                message = f"{len(failed)} of {len(self.states)} states failed. {message}"
            error = (WrongStateError if wrong else ConvergenceError)(message)
            error.result = self
            raise error

    def describe(self) -> str:
        """The tables of states and comparisons, with any warnings."""
        return report.describe(self)

    def to_dict(self) -> dict[str, Any]:
        """The JSON form, with its format version."""
        return formats.stamp("result") | storage.encode(self)

    def write_json(self, path: str | os.PathLike[str]) -> None:
        files.write_text(path, json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n")

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        table.write_csv(self, path)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Level diagrams and an absorption spectrum, in the format of the path's suffix."""
        from psi4_elda.results.plot import plot  # matplotlib is slow to import

        plot(self, path)


def from_dict(data: Any, source: str = "The data") -> Result:
    if not formats.has_format(data, "result", source):
        raise CheckpointError(f"{source} is not a psi4_elda result.")
    try:
        return storage.decode(Result, {k: v for k, v in data.items() if not k.startswith("format")})
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise CheckpointError(f"{source} is damaged, or from a newer release: {error!r}") from None


def load(source: str | os.PathLike[str] | Mapping[str, Any]) -> Result:
    """A result from the path of its JSON file, or from its `to_dict()` form."""
    if isinstance(source, Mapping):
        return from_dict(source)
    try:
        return from_dict(json.loads(Path(source).read_bytes()), str(source))
    except (OSError, json.JSONDecodeError, UnicodeDecodeError) as error:
        raise CheckpointError(f"Cannot read the result {source}: {error}") from None
