"""The restrained energies of a molecule's promotions, each only as exact as it needs to be."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from threading import Lock
from typing import NamedTuple

from psi4_elda.arrays import Array
from psi4_elda.session.session import Session
from psi4_elda.solver.restrained import Iterate, RestrainedRelaxation
from psi4_elda.states.closeness import closeness
from psi4_elda.states.configuration import Configuration
from psi4_elda.units import ELECTRONVOLT

_CONVERGED = 1e-4 * ELECTRONVOLT  # an error far below that of the grid
_USABLE = 0.03 * ELECTRONVOLT  # a relaxation that ends with a larger error has failed
# An error that was once below the first of these, and has grown by the second, shows a mode that
# the steps cannot damp. Further steps would wander off, to wherever rounding takes them.
_SETTLED = 1e-3 * ELECTRONVOLT
_REGROWTH = 5
_MOST_STEPS = 25  # most converge in 6, and one that has not by now only wanders
# What the coarse grid misses is learnt from the builds on the user's grid. It is taken to be large
# until there has been one, and never to be less than a floor. Meta-GGAs need a finer grid.
_UNKNOWN_GRID_ERROR = 0.05 * ELECTRONVOLT
_LEAST_GRID_ERROR = 0.005 * ELECTRONVOLT
_LEAST_META_GRID_ERROR = 0.03 * ELECTRONVOLT
# Relaxations are paused between builds. One that is dropped to save memory starts again.
_PAUSED_BYTES = 2**28
_MATRICES_WHEN_PAUSED = 15  # of the size of the overlap matrix


class Effort(NamedTuple):
    """How far one promotion was refined. The same effort nearby gives a smooth energy."""

    steps: int
    rough_steps: int  # those of them that were on the coarse grid


@dataclass
class _Record:
    """The steps of one promotion's relaxation so far."""

    iterates: list[Iterate] = field(default_factory=list)
    position: Array | None = None  # the orbital rotation kappa after the last of them
    used: int = 0  # a checkpoint may hold more iterates than this run has asked for yet
    rough_steps: int | None = None  # how many steps to take on the coarse grid, if prescribed


class Refiner:
    """Takes promotions one Fock build further on demand, and remembers where each stands."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.closeness = closeness(session.orbitals)
        self._records: dict[Configuration, _Record] = {}
        self._paused: OrderedDict[Configuration, RestrainedRelaxation] = OrderedDict()
        self._lock = Lock()
        bytes_each = _MATRICES_WHEN_PAUSED * session.system.overlap.nbytes
        self._most_paused = max(2, _PAUSED_BYTES // bytes_each)
        is_meta = session.theory.has_kinetic_density
        self._least_grid_error = _LEAST_META_GRID_ERROR if is_meta else _LEAST_GRID_ERROR
        self._grid_error = _UNKNOWN_GRID_ERROR
        self._most_steps = min(_MOST_STEPS, session.system.options.max_iterations)

    def latest(self, promotion: Configuration) -> Iterate | None:
        """Return the promotion's latest energy and error, or None if it has had no build.

        The error of an energy from the coarse grid includes what that grid is likely to miss.
        """
        record = self._records.get(promotion)
        if record is None or not record.used:
            return None
        iterate = record.iterates[record.used - 1]
        if iterate.is_exact:
            return iterate
        return replace(iterate, error=iterate.error + self._grid_error)

    def _learn_grid_error(self) -> None:
        """Set the coarse grid's likely error to the largest that any promotion has shown."""
        latest = (record.iterates[record.used - 1] for record in self._records.values())
        seen = [iterate.grid_error for iterate in latest if iterate.is_exact]
        if seen:
            self._grid_error = max(self._least_grid_error, *seen)

    def position(self, promotion: Configuration) -> Array | None:
        """Return the promotion's orbital rotation kappa, or None if it has had no build."""
        record = self._records.get(promotion)
        return record.position if record else None

    def pull(self, promotion: Configuration) -> float:
        """Return the promotion's slope along its restrained rotations, or 0 before any build."""
        latest = self.latest(promotion)
        return latest.pull if latest else 0.0

    def is_finished(self, promotion: Configuration) -> bool:
        """Say whether further builds would be of no use."""
        latest = self.latest(promotion)
        if latest is None:
            return False
        record = self._records[promotion]
        if record.used >= self._most_steps or not latest.keeps_identity:
            return True
        exact_errors = [step.error for step in record.iterates[: record.used] if step.is_exact]
        least = min(exact_errors, default=latest.error)
        has_stalled = least < _SETTLED and _REGROWTH * least < latest.error < _USABLE
        return latest.error < _CONVERGED or has_stalled

    def has_failed(self, promotion: Configuration) -> bool:
        """Say whether the relaxation has ended with too large an error, or as another state."""
        latest = self.latest(promotion)
        if latest is None or not self.is_finished(promotion):
            return False
        return latest.error > _USABLE or not latest.keeps_identity

    def advance(self, promotions: Sequence[Configuration]) -> None:
        """Take each promotion's relaxation one step further, side by side if there are threads."""
        for promotion in promotions:
            if promotion not in self._records:
                stored = self.session.checkpoint.load_iterates(self._name(promotion))
                self._records[promotion] = _Record(*stored)
        self.session.side_by_side(self._advance, promotions)
        self._learn_grid_error()

    def efforts(self) -> dict[Configuration, Effort]:
        """Return how far each promotion has been refined."""
        efforts = {}
        for promotion, record in self._records.items():
            rough = [step for step in record.iterates[: record.used] if not step.is_exact]
            efforts[promotion] = Effort(steps=record.used, rough_steps=len(rough))
        return efforts

    def repeat(self, efforts: Mapping[Configuration, Effort]) -> None:
        """Refine each promotion just as far as it was at another geometry."""

        def refine(promotion: Configuration) -> None:
            for _ in range(efforts[promotion].steps):
                self._advance(promotion)

        for promotion, effort in efforts.items():
            self._records[promotion] = _Record(rough_steps=effort.rough_steps)
        self.session.side_by_side(refine, list(efforts))
        self._learn_grid_error()

    def _name(self, promotion: Configuration) -> str:
        """Return the name of the relaxation's file in a checkpoint."""
        return self.session.file_name(promotion) + "-restrained"

    def _advance(self, promotion: Configuration) -> None:
        """Take one step, or reuse one from the checkpoint. Keep the relaxation for the next."""
        record = self._records[promotion]
        record.used += 1
        if record.used <= len(record.iterates):
            return
        relaxation = self._resumed(promotion, record)
        record.iterates.append(relaxation.step())
        record.position = relaxation.position
        name = self._name(promotion)
        self.session.checkpoint.save_iterates(name, record.iterates, record.position)
        if self.is_finished(promotion):
            return
        with self._lock:
            self._paused[promotion] = relaxation
            if len(self._paused) > self._most_paused:
                self._paused.popitem(last=False)

    def _resumed(self, promotion: Configuration, record: _Record) -> RestrainedRelaxation:
        """Return the promotion's relaxation, ready for the build after those on record."""
        with self._lock:
            if promotion in self._paused:
                return self._paused.pop(promotion)
        relaxation = RestrainedRelaxation(
            self.session.model({promotion: 1.0}),
            orbital_energies=self.session.orbitals.energies,
            held=self.closeness,
            rough_steps=record.rough_steps,
        )
        # Its history is not stored, so any steps on record are taken again.
        for _ in record.iterates:
            relaxation.step()
        return relaxation
