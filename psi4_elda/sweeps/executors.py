"""Where tasks run: in local processes, or on a Dask cluster."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import qcengine
from tqdm import tqdm

from psi4_elda.errors import InputError, InstallationError
from psi4_elda.sweeps.tasks import Task, TaskReport, compute
from psi4_elda.sweeps.timers import leave_no_timer_file

_CONNECT_SECONDS = 10
# Of the machine's free memory, the part that its tasks share.
_MEMORY_SHARE = 0.8
_slots: dict[tuple[str, int], threading.Semaphore] = {}


@dataclass(frozen=True)
class Resources:
    """None stands for a default that fits the machine."""

    workers: int | None = None
    threads: int | None = None
    memory: float | None = None  # GiB for each task
    scratch: str | None = None
    scheduler: str | None = None

    def local_workers(self, task_count: int) -> int:
        cores = qcengine.config.get_global("ncores")
        return min(task_count, self.workers or max(1, cores // (self.threads or 1)))

    def task_config(self, task_count: int) -> dict[str, Any]:
        config: dict[str, Any]
        if self.scheduler:
            config = {"ncores": self.threads or 1, "memory": self.memory}
        else:
            node, workers = qcengine.config.get_global, self.local_workers(task_count)
            config = {
                "ncores": self.threads or max(1, node("ncores") // workers),
                "memory": self.memory or _MEMORY_SHARE * node("memory") / workers,
            }
        config["scratch_directory"] = self.scratch
        return {key: value for key, value in config.items() if value is not None}


def _compute_on_worker(task: Task, config: Mapping[str, Any]) -> TaskReport:
    from distributed import get_worker

    leave_no_timer_file()
    worker = get_worker()
    # Dask starts a task on each of a worker's threads, however many the task itself uses.
    at_once = max(1, worker.state.nthreads // config["ncores"])
    if limit := worker.memory_manager.memory_limit:
        config = {"memory": _MEMORY_SHARE * limit / at_once / 2**30, **config}
    with _slots.setdefault((worker.address, at_once), threading.Semaphore(at_once)):
        return compute(task, config)


@contextmanager
def _dask_executor(address: str) -> Iterator[tuple[Executor, Callable[[], bool]]]:
    """With a function that tells whether any worker is there."""
    try:
        from distributed import Client
    except ImportError:
        raise InstallationError(
            "--scheduler needs Dask. Install it with `pip install 'dask[distributed]'`."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r}: {error}") from None

    def has_workers() -> bool:
        try:
            return bool(client.nthreads())
        except Exception:  # the scheduler has gone, which the tasks report
            return True

    with client:
        yield client.get_executor(pure=False), has_workers


@contextmanager
def _local_executor(workers: int) -> Iterator[tuple[Executor, Callable[[], bool]]]:
    """Each thread only waits for its task's own Psi4 process."""
    pool = ThreadPoolExecutor(workers)
    try:
        yield pool, lambda: True
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def completed(
    tasks: Mapping[str, Task], resources: Resources, finished_before: int = 0
) -> Iterator[tuple[str, TaskReport]]:
    """Each task's name and outcome, as it finishes. Shows a progress bar on a terminal."""
    if not tasks:
        return
    config = resources.task_config(len(tasks))
    if resources.scheduler:
        opened, function = _dask_executor(resources.scheduler), _compute_on_worker
    else:
        opened, function = _local_executor(resources.local_workers(len(tasks))), compute
    total = finished_before + len(tasks)
    with (
        opened as (executor, has_workers),
        tqdm(total=total, initial=finished_before, unit="task", leave=False, disable=None) as bar,
    ):
        names = {executor.submit(function, task, config): name for name, task in tasks.items()}
        had_workers = True
        while names:
            if (present := has_workers()) < had_workers:
                bar.write(f"psi4-elda: {resources.scheduler} has no workers. Waiting.", sys.stderr)
            had_workers = present
            for future in wait(names, timeout=1, return_when=FIRST_COMPLETED).done:
                try:
                    outcome = future.result()
                except CancelledError:
                    outcome = TaskReport(error="The Dask scheduler went away.")
                except Exception as error:  # such as a task whose Dask workers all died
                    outcome = TaskReport(error=f"{type(error).__name__}: {error}")
                yield names.pop(future), outcome
                bar.update()
            bar.refresh()
