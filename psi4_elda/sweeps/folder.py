"""A sweep's folder: which sweep it holds, and the tasks that have finished."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from psi4_elda import files
from psi4_elda.errors import CheckpointError, InputError
from psi4_elda.results import formats
from psi4_elda.results.result import from_dict
from psi4_elda.sweeps.executors import Resources, completed
from psi4_elda.sweeps.preflight import check_settings
from psi4_elda.sweeps.tasks import Task, TaskReport


def file_name(name: str) -> str:
    """A name that stays inside its folder. Different names stay different."""
    safe = re.sub(r"^[.+-]|[^A-Za-z0-9_.+-]|\.$", "_", name)[:60] or "_"
    if safe == name:
        return name
    return f"{safe}-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:8]}"


def _as_stored(value: Any) -> Any:
    return json.loads(json.dumps(value))


class SweepFolder:
    def __init__(
        self, path: Path, sweep: str, settings: Mapping[str, Any], resources: Resources
    ) -> None:
        self.path, self._resources = path, resources
        self.identity = {"sweep": sweep, "settings": _as_stored(settings)}
        self.failures: dict[str, str] = {}
        self._check_identity()

    def _check_identity(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is not a folder.")
        stored = formats.read_stamped(self.path / "sweep.json", "sweep")
        if stored is None:
            if any(self.path.glob("[!.]*")):
                raise CheckpointError(
                    f"{self.path} is not empty and has no valid sweep.json. Choose another folder."
                )
            return
        theirs = {key: stored.get(key) for key in self.identity}
        # Until a task has finished there is nothing to mix up, so a bad setting can be mended.
        if theirs != self.identity and any(self.path.glob("tasks/[!.]*.json")):
            raise CheckpointError(
                f"{self.path} holds the sweep {theirs['sweep']!r} with {theirs['settings']}, not "
                f"{self.identity['sweep']!r} with {self.identity['settings']}. "
                "Choose another folder."
            )

    def _task_file(self, name: str, suffix: str) -> Path:
        return self.path / "tasks" / (file_name(name) + suffix)

    def _load(self, name: str, task: Task) -> TaskReport | None:
        path = self._task_file(name, ".json")
        stored = formats.read_stamped(path, "sweep task")
        if stored is None or stored.get("task") != _as_stored(task):
            return None
        return TaskReport(from_dict(stored.get("result"), str(path)), stored.get("error"))

    def _save(self, name: str, task: Task, outcome: TaskReport) -> None:
        if outcome.printed:
            files.write_text(self._task_file(name, ".out"), outcome.printed)
        if outcome.result:
            content = {"task": task, "error": outcome.error, "result": outcome.result.to_dict()}
            formats.write_stamped(self._task_file(name, ".json"), "sweep task", content)

    def run(self, tasks: Mapping[str, Task]) -> dict[str, TaskReport]:
        """Computes those tasks that have no stored result, or whose input has changed."""
        if not self._resources.scheduler:
            check_settings(tasks.values())
        formats.write_stamped(self.path / "sweep.json", "sweep", self.identity)
        known = {name: found for name in tasks if (found := self._load(name, tasks[name]))}
        missing = {name: task for name, task in tasks.items() if name not in known}
        for name, outcome in completed(missing, self._resources, len(known)):
            self._save(name, tasks[name], outcome)
            known[name] = outcome
        self.failures |= {name: error for name in tasks if (error := known[name].error)}
        return {name: known[name] for name in tasks}
