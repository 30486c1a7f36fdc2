"""The same tasks on a Dask cluster whose workers see the same files as we do."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from waveqsm.errors import InputError, NoRoomError
from waveqsm.pipeline.journal import Journal
from waveqsm.pipeline.tasks import Runner, Task, perform
from waveqsm.progress import silent

CONNECTION_S = 15
RESOURCE = "MEMORY"  # in bytes, as in `dask worker --resources MEMORY=24e9`


@contextmanager
def connect(address: str) -> Iterator[Runner]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask. Install it with: pip install 'waveqsm[cluster]'"
        ) from error
    try:
        client = Client(address, timeout=CONNECTION_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Check that it is up, and its address."
        ) from error
    with client:
        yield partial(_run_on, client)


def _run_on(client: Any, tasks: Sequence[Task], journal: Journal) -> None:
    from distributed import KilledWorker, as_completed

    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    offered = [
        worker["resources"][RESOURCE] for worker in workers if RESOURCE in worker["resources"]
    ]
    _refuse_if_too_large(tasks, offered or [worker["memory_limit"] for worker in workers])
    futures: dict[Path, Any] = {}
    for task in tasks:
        futures[task.path] = client.submit(
            _perform,
            _Sealed(task),
            *(futures[need.path] for need in task.needs if need.path in futures),
            key=f"{task.path.stem}-{client.id[-12:]}-{id(futures):x}",
            # A task that asks for a resource which no worker offers would wait for ever.
            resources={RESOURCE: task.cost.memory_bytes} if offered or not workers else None,
        )
    names = {futures[task.path]: task.name for task in tasks}
    journal.doing(f"waiting for the cluster's workers, which must offer {RESOURCE}")
    try:
        for done, future in enumerate(as_completed(names, loop=client.loop), 1):
            try:
                journal.say(f"{names[future]}: {future.result():.1f} s on the cluster")
            except KilledWorker as error:
                raise NoRoomError(
                    f"{names[future]} ended each worker that tried it. Give them more memory."
                ) from error
            journal.progress("Stages on the cluster", done, len(tasks))
    finally:
        client.cancel(list(names))


class _Sealed:
    """Keeps file names out of Dask's logs, where the arguments of a failed task are printed."""

    def __init__(self, task: Task) -> None:
        self.task = task


def _perform(sealed: _Sealed, *after: float) -> float:
    return perform(sealed.task, silent)


def _refuse_if_too_large(tasks: Sequence[Task], worker_bytes: Sequence[float]) -> None:
    largest = max(tasks, key=lambda task: task.cost.memory_bytes, default=None)
    most = max((limit or float("inf") for limit in worker_bytes), default=float("inf"))
    if largest and largest.cost.memory_bytes > most:
        raise NoRoomError(
            f"{largest.name} needs about {largest.cost.memory_bytes / 2**30:.1f} GiB of memory, "
            f"and the largest worker has {most / 2**30:.1f} GiB. Start larger workers."
        )
