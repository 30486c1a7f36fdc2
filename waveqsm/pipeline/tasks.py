"""A stage with its arguments bound, and how to get a graph of them done in this process."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from waveqsm.io import store
from waveqsm.model.errors import needing_memory
from waveqsm.model.progress import Progress
from waveqsm.pipeline.log import Log


@dataclass(frozen=True)
class Cost:
    memory_bytes: float
    disk_bytes: float


@dataclass(frozen=True)
class Task:
    name: str  # for the log
    path: Path  # of its result, named by a digest of all that the result depends on
    compute: Callable[[Progress], object]
    needs: tuple["Task", ...]
    cost: Cost


Runner = Callable[[Sequence[Task], Log], None]
"""Performs tasks that are listed after those they need."""


def outstanding(goals: Iterable[Task]) -> list[Task]:
    """Return the tasks that the goals still wait for, each after those that it needs."""
    seen: set[Path] = set()
    tasks: list[Task] = []

    def visit(task: Task) -> None:
        if task.path not in seen:
            seen.add(task.path)
            if not store.is_whole(task.path):
                for need in task.needs:
                    visit(need)
                tasks.append(task)

    for goal in goals:
        visit(goal)
    return tasks


def perform(task: Task, progress: Progress) -> float:
    """Compute and store the task's result, and return the seconds that it took.

    BLAS gets one thread: its sums depend on their number, and the stages have their own.
    """
    import scipy.linalg  # noqa: F401 - brings a second BLAS, which must be loaded to be limited

    start = time.perf_counter()
    with needing_memory(task.name):
        with threadpool_limits(1, "blas"):
            result = task.compute(progress)
        store.save(task.path, result, time.perf_counter() - start)
    return time.perf_counter() - start


def run_here(tasks: Sequence[Task], log: Log) -> None:
    for task in tasks:
        log.doing(task.name)
        log.say(f"{task.name}: {perform(task, log.progress):.1f} s")
