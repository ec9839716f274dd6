"""A sweep's folder: which sweep it holds, and the tasks that have finished."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from psi4_elda import files
from psi4_elda.errors import CheckpointError, InputError
from psi4_elda.results import formats, revisions
from psi4_elda.results.folders import Identity, as_stored, locked
from psi4_elda.results.result import from_dict
from psi4_elda.sweeps import provenance
from psi4_elda.sweeps.executors import Resources, completed
from psi4_elda.sweeps.preflight import check_settings
from psi4_elda.sweeps.tasks import Task, TaskReport

# In characters. With its hash and suffixes, a name must fit every file system.
_LONGEST_NAME = 60


def file_name(name: str) -> str:
    """Make a name safe for a file inside the folder. Different names stay different."""
    safe = re.sub(r"^[.+-]|[^A-Za-z0-9_.+-]|\.$", "_", name)[:_LONGEST_NAME] or "_"
    if safe == name:
        return name
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()
    return f"{safe}-{digest[:8]}"


def _own_files(task: Task) -> dict[str, Any]:
    """Hash the files that a task names, and whose content its keywords therefore do not show."""
    keywords = task["keywords"]
    settings = [*keywords.items(), *(keywords.get("options") or {}).items()]
    names = [value for key, value in settings if "basis" in key.lower() and isinstance(value, str)]
    hashes: dict[str, Any] = provenance.own_basis_files([task["model"]["basis"], *names])
    if isinstance(earlier := keywords.get("follow"), str):
        hashes["follow"] = provenance.file_hash(Path(earlier))
    return hashes


def _task_identity(task: Task) -> Identity:
    """Return all that decides a task's outcome. Its entries are keys of the task's file."""
    return Identity(as_stored({"task": task, "own_files": _own_files(task)}))


class SweepFolder:
    """Runs tasks, and stores each as it finishes. `failures` holds the errors, by task."""

    def __init__(
        self, path: Path, sweep: str, settings: Mapping[str, Any], resources: Resources
    ) -> None:
        self.path = path
        self._resources = resources
        self.identity = {"sweep": sweep, "settings": as_stored(settings)}
        self.failures: dict[str, str] = {}
        self._is_locked = False
        self._check_identity()

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Keep other runs out of the folder during the block, which may lie within another."""
        if self._is_locked:
            yield
            return
        with locked(self.path):
            self._check_identity()  # another run may have come and gone since the last look
            self._is_locked = True
            try:
                yield
            finally:
                self._is_locked = False

    def _check_identity(self) -> None:
        """Refuse a folder that holds another sweep, or other files."""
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
        if theirs != self.identity and any(self.path.glob("tasks/[!.]*.json*")):
            raise CheckpointError(
                f"{self.path} holds the sweep {theirs['sweep']!r} with {theirs['settings']}, not "
                f"{self.identity['sweep']!r} with {self.identity['settings']}. "
                "Choose another folder."
            )

    def _task_file(self, name: str, suffix: str) -> Path:
        return self.path / "tasks" / (file_name(name) + suffix)

    def _resume(self, identities: Mapping[str, Identity]) -> dict[str, TaskReport]:
        """Return the stored outcomes that still hold, and set the outdated ones aside."""
        known = {}
        reasons = {}
        unverified = []
        old_revisions = {}
        for name, identity in identities.items():
            path = self._task_file(name, ".json")
            stored = formats.read_stamped(path, "sweep task")
            if stored is None or identity.difference(stored, optional=["own_files"]):
                continue
            result = from_dict(stored.get("result"), str(path))
            if reason := revisions.why_outdated(result):
                reasons[name] = reason
            elif identity.entries["own_files"] and "own_files" not in stored:
                unverified.append(name)
            else:
                known[name] = TaskReport(result=result, error=stored.get("error"))
                continue
            old_revisions[name] = result.revision
        revisions.warn_of_outdated(self.path / "tasks", reasons)
        provenance.warn_of_unverified(self.path / "tasks", unverified)
        for name, revision in old_revisions.items():
            for suffix in (".out", ".json"):
                if (path := self._task_file(name, suffix)).exists():
                    revisions.set_aside(path, revision)
        return known

    def _save(self, name: str, identity: Identity, outcome: TaskReport) -> None:
        """Store a task's printed output and result. One with no result runs again on resuming."""
        if outcome.printed:
            files.write_text(self._task_file(name, ".out"), outcome.printed)
        if outcome.result:
            content = {"error": outcome.error, "result": outcome.result.to_dict()}
            path = self._task_file(name, ".json")
            formats.write_stamped(path, "sweep task", {**identity.entries, **content})

    def run(self, tasks: Mapping[str, Task]) -> dict[str, TaskReport]:
        """Return every outcome, computing the tasks that are missing, changed or outdated."""
        if not self._resources.scheduler:
            check_settings(tasks.values())
        identities = {name: _task_identity(task) for name, task in tasks.items()}
        with self.in_use():
            formats.write_stamped(self.path / "sweep.json", "sweep", self.identity)
            known = self._resume(identities)
            missing = {name: task for name, task in tasks.items() if name not in known}
            for name, outcome in completed(missing, self._resources, len(known)):
                self._save(name, identities[name], outcome)
                known[name] = outcome
        self.failures |= {name: error for name in tasks if (error := known[name].error)}
        return {name: known[name] for name in tasks}
