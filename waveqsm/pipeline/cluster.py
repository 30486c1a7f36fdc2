"""The same tasks on a Dask cluster whose workers see the same files as we do."""

import math
import pickle
import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from waveqsm.io import store
from waveqsm.model.errors import InputError, NoRoomError
from waveqsm.model.progress import silent
from waveqsm.pipeline.installation import installed_code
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
    claim = _survey(client, tasks)
    futures: dict[Path, Any] = {}
    for task in tasks:
        futures[task.path] = client.submit(
            _sealed(task),
            *(futures[need.path] for need in task.needs if need.path in futures),
            key=f"{task.path.stem}-{secrets.token_hex(4)}",
            resources=claim(task),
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
            except ImportError as error:
                raise InputError(
                    f"A worker lacks this installation of waveqsm ({error}). Install the same "
                    "commit and extras for the workers, and start them again."
                ) from error
            log.progress("Stages on the cluster", done, len(tasks))
    finally:
        client.cancel(list(names))


def _survey(client: Any, tasks: Sequence[Task]) -> Callable[[Task], dict[str, float] | None]:
    """Wait for a first worker, check that the tasks can run, and return what each is to claim.

    A task that claimed more than any worker offers would wait for ever.
    """
    folder = tasks[0].path.parents[1]
    if not client.submit(Path.is_dir, folder, pure=False).result():
        raise InputError(
            f"The cluster's workers cannot see {folder}. Choose an output folder that they share."
        )
    workers = _memory_of_workers(client)
    offering = [(offer, min(offer, room)) for offer, room in workers if offer]
    offer, most = max(offering or workers, key=lambda one: one[1], default=(0, math.inf))
    largest = max(tasks, key=lambda task: task.cost.memory_bytes)
    if largest.cost.memory_bytes > most:
        raise NoRoomError(
            f"{largest.name} needs about {largest.cost.memory_bytes / 2**30:.1f} GiB of memory, "
            f"and the largest worker has {most / 2**30:.1f} GiB to give. Start larger workers."
        )
    # Claims that add up to a worker's offer must leave it short of pausing.
    scale = max((offer / room for offer, room in offering), default=1)
    return lambda task: {RESOURCE: min(scale * task.cost.memory_bytes, offer)} if offer else None


def _memory_of_workers(client: Any) -> list[tuple[float, float]]:
    """Return what each offers as a resource, and what it can use before Dask pauses it."""

    def ask(dask_worker: Any) -> tuple[float, float]:  # local, for the reason given in `_sealed`
        memory = dask_worker.memory_manager
        room = (memory.memory_limit or math.inf) * (memory.memory_pause_fraction or 1)
        return dask_worker.state.total_resources.get(RESOURCE, 0), room

    return list(client.run(ask, on_error="ignore").values())


def _sealed(task: Task) -> Callable[..., float]:
    """Return a call that refuses a worker with other code, whenever that worker joins.

    A local function travels with its code, so the worker's own release cannot skip the check.
    The task is no argument, because Dask logs those, file names included, when a task fails.
    """
    code, packed = installed_code(), pickle.dumps(task)

    def call(*after: float) -> float:
        from waveqsm.pipeline.cluster import perform_as

        return perform_as(code, packed)

    return call


def perform_as(code: str, packed: bytes) -> float:
    """Dask runs a finished task again when its worker dies, but the result is in the store."""
    if code != installed_code():
        raise ImportError("its source or weights differ")
    task = pickle.loads(packed)
    return store.seconds_taken(task.path) if store.is_whole(task.path) else perform(task, silent)
