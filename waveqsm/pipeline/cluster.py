"""The same tasks on a Dask cluster whose workers see the same files as we do."""

import math
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from waveqsm.io import store
from waveqsm.model.errors import InputError, NoRoomError
from waveqsm.model.progress import silent
from waveqsm.pipeline.log import Log
from waveqsm.pipeline.tasks import Runner, Task, perform

CONNECTION_S = 15
RESOURCE = "MEMORY"  # in bytes, as in `dask worker --resources MEMORY=24e9`


@contextmanager
def connect(address: str) -> Iterator[Runner]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs the extra `cluster`. In a clone: pip install '.[cluster]'"
        ) from error
    try:
        client = Client(address, timeout=CONNECTION_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Check that it is up, and its address."
        ) from error
    with client:
        yield partial(_run_on, client)


def _run_on(client: Any, tasks: Sequence[Task], log: Log) -> None:
    from distributed import KilledWorker, as_completed

    if not tasks:
        return
    log.doing("waiting for the cluster")
    declares_memory = _survey(client, tasks)
    futures: dict[Path, Any] = {}
    for task in tasks:
        futures[task.path] = client.submit(
            _perform,
            _Sealed(task),
            *(futures[need.path] for need in task.needs if need.path in futures),
            key=f"{task.path.stem}-{secrets.token_hex(4)}",
            resources={RESOURCE: task.cost.memory_bytes} if declares_memory else None,
        )
    names = {futures[task.path]: task.name for task in tasks}
    try:
        for done, future in enumerate(as_completed(names, loop=client.loop), 1):
            try:
                log.say(f"{names[future]}: {future.result():.1f} s on the cluster")
            except KilledWorker as error:
                raise NoRoomError(
                    f"{names[future]} ended each worker that tried it. Give them more memory."
                ) from error
            log.progress("Stages on the cluster", done, len(tasks))
    finally:
        client.cancel(list(names))


def _survey(client: Any, tasks: Sequence[Task]) -> bool:
    """Wait for a first worker, check that the tasks can run, and say if memory is on offer.

    A task that asked for a resource which no worker offers would wait for ever.
    """
    folder = tasks[0].path.parents[1]
    if not client.submit(Path.is_dir, folder, pure=False).result():
        raise InputError(
            f"The cluster's workers cannot see {folder}. Choose an output folder that they share."
        )
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    offered = [one["resources"][RESOURCE] for one in workers if RESOURCE in one["resources"]]
    most = max(offered or [one["memory_limit"] or math.inf for one in workers], default=math.inf)
    largest = max(tasks, key=lambda task: task.cost.memory_bytes)
    if largest.cost.memory_bytes > most:
        raise NoRoomError(
            f"{largest.name} needs about {largest.cost.memory_bytes / 2**30:.1f} GiB of memory, "
            f"and the largest worker has {most / 2**30:.1f} GiB. Start larger workers."
        )
    return bool(offered)


class _Sealed:
    """Keeps file names out of Dask's logs, where the arguments of a failed task are printed."""

    def __init__(self, task: Task) -> None:
        self.task = task


def _perform(sealed: _Sealed, *after: float) -> float:
    """Dask runs a finished task again when its worker dies, but the result is in the store."""
    task = sealed.task
    return store.seconds_taken(task.path) if store.is_whole(task.path) else perform(task, silent)
