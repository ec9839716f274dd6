"""Runs molecules of QUESTDB, and keeps count of what was found and of what went wrong."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from psi4_elda import Result
from psi4_elda.api import execute
from psi4_elda.arrays import Array
from psi4_elda.benchmarks.quest.database import geometry_file, read_geometry
from psi4_elda.properties.state_function import StateFunction, overlap
from psi4_elda.session.session import Session
from psi4_elda.session.solution import Solution
from psi4_elda.spectrum.screening import Screen, margin
from psi4_elda.units import BOHR_IN_ANGSTROM
from psi4_elda.workflow.calculation import Calculation, calculate
from psi4_elda.workflow.request import Request

GRID = {"dft_radial_points": 50, "dft_spherical_points": 194}
_LEAST_CONVERGED = 0.99  # as a share of the promotions listed
_MOST_CONSTRAINED = 0.05


def wrong_states(calculation: Calculation) -> list[str]:
    """Judge by many-electron overlaps, which the solver's own test does not use.

    A state is wrong if it is more like the ground state or another listed promotion than like its
    own, or if it is mostly another converged state.
    """
    session = calculation.session
    rows = [row for row in calculation.states if not row.mixture]
    listed = [session.ground_configuration, *(row.configuration for row in rows)]
    frozen = {promotion: StateFunction.unrelaxed(session, promotion) for promotion in listed}
    relaxed = {
        row.configuration: StateFunction.of(row.solved)
        for row in rows
        if isinstance(row.outcome, Solution)
    }
    wrong = []
    for promotion, state in relaxed.items():
        rivals = [other for other in listed if other.multiplicity == promotion.multiplicity]
        nearest = max(rivals, key=lambda other: abs(overlap(session.system, frozen[other], state)))
        shared = [
            overlap(session.system, relaxed[other], state) ** 2
            for other in rivals
            if other != promotion and other in relaxed
        ]
        if nearest != promotion or max(shared, default=0) > 0.5:
            wrong.append(promotion.label(session.orbitals))
    return wrong


def _margins_used(calculation: Calculation) -> Array:
    """Return how far each promotion lies below its plain estimate, as a share of the margin."""
    session = calculation.session
    screen = Screen(session)
    shares = []
    for row in calculation.states:
        if isinstance(row.outcome, Solution) and not row.mixture:
            excitation = row.outcome.energy - session.ground_energy
            shortfall = max(screen.estimate(row.configuration) - excitation, 0)
            shares.append(shortfall / margin(session, row.configuration.multiplicity))
    return np.array(shares)


class Bench:
    """One part of the check, under one functional and basis."""

    def __init__(self, questdb: Path, xc: str, basis: str) -> None:
        self._questdb = questdb
        self._keywords = {"xc": xc, "basis": basis, "options": GRID}
        self.is_elda = xc == "cofe"
        self.counts: Counter[str] = Counter()
        self._values: dict[str, list[float]] = {}
        self._worst: dict[str, str] = {}  # the molecule of each largest size
        self._limits: dict[str, tuple[float, float]] = {}

    def molecule(self, name: str, move: float = 0.0, jitter: float = 0.0) -> str:
        """Move each coordinate by a normal `move` in Å, along a direction that the name seeds.

        `jitter` is a further move, along a second direction.
        """
        schema = read_geometry(geometry_file(self._questdb, name))
        geometry = np.reshape(schema["geometry"], (-1, 3)) * BOHR_IN_ANGSTROM
        random = np.random.default_rng(list(name.encode()))
        geometry += move * random.normal(size=geometry.shape)
        geometry += jitter * random.normal(size=geometry.shape)
        lines = [f"{schema['molecular_charge']:.0f} 1"]
        for symbol, (x, y, z) in zip(schema["symbols"], geometry, strict=True):
            lines.append(f"{symbol} {x:.9f} {y:.9f} {z:.9f}")
        return "\n".join(lines)

    def solve(self, name: str, molecule: str, **keywords: Any) -> Result:
        """Run a request, and count its states by how they ended."""
        request = Request.from_keywords(self._keywords | keywords)
        with execute(molecule, request) as (result, calculation):
            wrong = wrong_states(calculation)
            self.compare(name, "share of the margin used", _margins_used(calculation), 1)
        for label in wrong:
            print(f"  {name}: WRONG STATE {label}")
        for state in result.states:
            if not state.converged:
                print(f"  {name}: {state.label} failed")
            self.counts.update(promotions=1, converged=state.converged, held=state.constrained)
        for state in result.coupled:
            is_flagged = any("overlaps" in warning for warning in state.warnings)
            self.counts.update(solved=1, failed=not state.converged, overlapping=is_flagged)
        self.counts.update(wrong=len(wrong), runs=1, builds=result.fock_builds or 0)
        return result

    @contextmanager
    def session(self, molecule: str) -> Iterator[Session]:
        """Solve the ground state alone."""
        with calculate(molecule, Request.from_keywords(self._keywords)) as calculation:
            yield calculation.session

    def compare(
        self, name: str, what: str, sizes: Array, limit: float, most_mean: float = np.inf
    ) -> None:
        """Record sizes. None may exceed the `limit`, nor their mean `most_mean` in the end."""
        sizes = np.nan_to_num(np.abs(sizes), nan=np.inf)
        self._values.setdefault(what, []).extend(sizes.ravel().tolist())
        self._limits[what] = limit, most_mean
        if sizes.max(initial=0) >= max(self._values[what], default=0):
            self._worst[what] = name
        if (sizes > limit).any():
            print(f"  {name}: {what} is {sizes.max():.4g}, above {limit}")

    def report(self) -> bool:
        """Print the counts and sizes, and return whether all of them pass."""
        counts = self.counts
        print("  " + ", ".join(f"{name} {count}" for name, count in counts.items()))
        passed = not (counts["wrong"] or counts["failed"] or counts["doubled"])
        passed &= counts["converged"] >= _LEAST_CONVERGED * counts["promotions"]
        passed &= counts["held"] <= _MOST_CONSTRAINED * counts["promotions"]
        for what, values in self._values.items():
            limit, most_mean = self._limits[what]
            above = sum(value > limit for value in values)
            most, mean = max(values, default=0), np.mean(values or 0)
            beyond = f"; {above} above {limit}" if limit < np.inf else ""
            worst = f"at most {most:.3g} ({self._worst[what]})"
            print(f"  {what}: mean {mean:.2g}, {worst}, of {len(values)}{beyond}")
            passed &= not above and mean <= most_mean
        print("  passed" if passed else "  FAILED", flush=True)
        return passed
