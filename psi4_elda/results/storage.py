"""Results as versioned JSON."""

from __future__ import annotations

import json
import os
import types
import typing
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from psi4_elda import files
from psi4_elda.errors import CheckpointError
from psi4_elda.results.records import FrozenMapping, Result

FORMAT = "psi4_elda result"
# A new field needs a default, so that older files still open. Any other change needs a new
# version and a migration in from_dict.
FORMAT_VERSION = 1


def _encode(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: _encode(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return dict(value)
    return [_encode(item) for item in value] if isinstance(value, tuple) else value


def _decode(kind: Any, value: Any) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is types.UnionType:
        return None if value is None else _decode(arguments[0], value)
    if origin is tuple:
        return tuple(_decode(arguments[0], item) for item in value)
    if origin is Mapping:
        return FrozenMapping(value)
    if isinstance(kind, type) and is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        return kind(**{key: _decode(hints[key], item) for key, item in value.items()})
    if not isinstance(value, int | float if kind is float else kind):
        raise TypeError(f"{value!r} is not of type {kind.__name__}")
    return value


def to_dict(result: Result) -> dict[str, Any]:
    return {"format": FORMAT, "format_version": FORMAT_VERSION, **_encode(result)}


def from_dict(data: Any, source: str = "The data") -> Result:
    if not isinstance(data, Mapping) or data.get("format") != FORMAT:
        raise CheckpointError(f"{source} is not a psi4_elda result.")
    if data.get("format_version") != FORMAT_VERSION:
        raise CheckpointError(
            f"{source} has format version {data.get('format_version')}, and this release reads "
            f"{FORMAT_VERSION}. Upgrade psi4_elda."
        )
    try:
        return _decode(Result, {k: v for k, v in data.items() if not k.startswith("format")})
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise CheckpointError(f"{source} is damaged, or from a newer release: {error!r}") from None


def write_json(result: Result, path: str | os.PathLike[str]) -> None:
    files.write_text(path, json.dumps(to_dict(result), indent=1, allow_nan=False) + "\n")


def load(source: str | os.PathLike[str] | Mapping[str, Any]) -> Result:
    """A result from the path of its JSON file, or from its `to_dict()` form."""
    if isinstance(source, Mapping):
        return from_dict(source)
    try:
        return from_dict(json.loads(Path(source).read_bytes()), str(source))
    except (OSError, json.JSONDecodeError, UnicodeDecodeError) as error:
        raise CheckpointError(f"Cannot read the result {source}: {error}") from None
