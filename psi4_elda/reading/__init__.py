"""Molecules from files."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any


def resolve_molecule(source: Any) -> Any:
    """A path becomes the molecule string of its file; anything else is left as it is."""
    if isinstance(source, os.PathLike) or (isinstance(source, str) and os.path.isfile(source)):
        return Path(source).read_text()
    return source
