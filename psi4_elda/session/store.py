"""The outcomes of one session by name: in memory, and in its checkpoint."""

from __future__ import annotations

import hashlib

import numpy as np

from psi4_elda.session import printing
from psi4_elda.session.checkpoint import SOLVED, Checkpoint
from psi4_elda.session.solution import Outcome, OutOfRange, Solution
from psi4_elda.states.configuration import Configuration, Members


class Store:
    """Names states, and remembers how each one's solve has ended.

    `method` begins each name, and `site` is the atom of a local core hole.
    """

    def __init__(self, checkpoint: Checkpoint, method: str, site: int | None) -> None:
        self._checkpoint = checkpoint
        self._method = method
        self._site = "" if site is None else f"-site{site}"
        self._outcomes: dict[str, Outcome] = {}

    def name(self, configuration: Configuration, method: str | None = None) -> str:
        """Return the name of a promotion's file, such as elda-1-4-5."""
        holes = "_".join(map(str, configuration.holes))
        particles = "_".join(map(str, configuration.particles))
        start = self._method if method is None else method
        return f"{start}{self._site}-{configuration.multiplicity}-{holes}-{particles}".rstrip("-")

    def ensemble_name(self, members: Members) -> str:
        """Return a name made of a hash of the members and their weights."""
        text = repr(sorted((self.name(c, ""), round(w, 12)) for c, w in members.items()))
        return "elda-ensemble-" + hashlib.sha256(text.encode()).hexdigest()[:16]

    def solved_name(self, *parts: object) -> str:
        """Return the name of a solved state's file, from all that tells it from the others."""
        return "-".join(map(str, (self._method, SOLVED, *parts)))

    def recall(self, name: str, title: str, ceiling: float = np.inf) -> Outcome | None:
        """Return what is known of a state, unless it was given up and may lie below `ceiling`."""
        if name not in self._outcomes and (stored := self._checkpoint.load(name)) is not None:
            self._outcomes[name] = stored
            if isinstance(stored, Solution):
                printing.note(f"Read from the checkpoint: {title}")
        known = self._outcomes.get(name)
        return None if isinstance(known, OutOfRange) and known.bound <= ceiling else known

    def keep(self, name: str, outcome: Outcome) -> None:
        self._checkpoint.save(name, outcome)
        self._outcomes[name] = outcome
