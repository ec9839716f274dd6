"""Keeping Psi4's timer.dat out of the user's folder."""

from __future__ import annotations

import atexit
import sys


def leave_no_timer_file() -> None:
    """For a process that only hands out tasks: Psi4 writes the file on exit, even if unused."""
    if core := sys.modules.get("psi4.core"):
        atexit.unregister(core.finalize)
