"""One round of tasks: the same kind of calculation for each of several molecules."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from psi4_elda.benchmarks.quest.database import QuestEntry
from psi4_elda.benchmarks.quest.symmetry import Terms
from psi4_elda.results.result import Result
from psi4_elda.sweeps.folder import SweepFolder
from psi4_elda.sweeps.tasks import energy_task


def _with_known_axes(schema: Mapping[str, Any]) -> Mapping[str, Any]:
    """Keep Psi4 from turning a molecule whose labels that would change."""
    if Terms(schema["symbols"], schema["geometry"]).depends_on_orientation:
        return {**schema, "fix_orientation": True}
    return schema


class Rounds:
    """Runs the rounds of one sweep. A molecule that could not be read counts as a failure."""

    def __init__(
        self,
        folder: SweepFolder,
        basis: str,
        molecules: Sequence[QuestEntry],
        options: Mapping[str, Any] | None,
    ) -> None:
        folder.failures |= {entry.name: entry.error for entry in molecules if entry.error}
        self._folder = folder
        self._basis = basis
        self._shared = {"options": dict(options)} if options else {}
        self.schemas = {
            entry.name: _with_known_axes(entry.schema) for entry in molecules if entry.is_usable
        }

    def solve(
        self, step: str, states: Mapping[str, list[str]], **keywords: Any
    ) -> dict[str, Result]:
        """Run the round named `step`. `states` and the results are both by molecule."""
        tasks = {
            f"{name}_{step}": energy_task(
                self.schemas[name], self._basis, states=labels, **keywords, **self._shared
            )
            for name, labels in states.items()
        }
        outcomes = self._folder.run(tasks)
        return {name: result for name in states if (result := outcomes[f"{name}_{step}"].result)}

    def grounds(self, step: str) -> dict[str, Result]:
        """Solve eLDA's ground state of every molecule that has a state to pair."""
        return self.solve(step, {name: [] for name in self.schemas})
