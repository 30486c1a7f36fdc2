"""Other processes on this machine that perform tasks, for several subjects at once.

They are started afresh, not through multiprocessing, which would run the caller's script again.
Each keeps the usual number of threads, so that its sums are those of a run without workers.
"""

import os
import pickle
import subprocess
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from queue import SimpleQueue

from waveqsm.model.errors import NoRoomError
from waveqsm.model.progress import silent
from waveqsm.pipeline.log import Log
from waveqsm.pipeline.tasks import Runner, Task, perform


@contextmanager
def local_workers(count: int) -> Iterator[Runner]:
    """Yield a runner that `count` threads may call at once."""
    workers = [_Worker() for _ in range(count)]
    idle = SimpleQueue[_Worker]()
    for worker in workers:
        idle.put(worker)

    def run(tasks: Sequence[Task], log: Log) -> None:
        worker = idle.get()
        try:
            for task in tasks:
                log.doing(task.name)
                log.say(f"{task.name}: {worker.perform(task):.1f} s")
        finally:
            idle.put(worker)

    try:
        yield run
    finally:
        for worker in workers:
            worker.dismiss()


class _Worker:
    """Starts with its first task, and again after a task has ended it."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._dismissed = False

    def perform(self, task: Task) -> float:
        if self._dismissed:
            raise InterruptedError("The run was stopped")
        process = self._process = self._process or _start()
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            pickle.dump(task, process.stdin)
            process.stdin.flush()
            answer: float | Exception = pickle.load(process.stdout)
        except (BrokenPipeError, EOFError) as error:
            self._stop()
            raise NoRoomError(
                f"{task.name} ended its worker with status {process.returncode}, as a lack of "
                "memory does. Give the command again with fewer --jobs."
            ) from error
        if isinstance(answer, Exception):
            raise answer
        return answer

    def dismiss(self) -> None:
        self._dismissed = True
        self._stop()

    def _stop(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(BrokenPipeError), process:
                process.kill()


def _start() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        start_new_session=True,  # Ctrl-C is the parent's to handle
    )


def _serve() -> None:
    """Answer each task with its seconds or its error."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not mix with the answers
    tasks = SimpleQueue[Task]()
    threading.Thread(target=_listen, args=(tasks,), daemon=True).start()
    while True:
        try:
            answers.write(pickle.dumps(perform(tasks.get(), silent)))
        except Exception as error:
            answers.write(_pickled(error))
        answers.flush()


def _listen(tasks: SimpleQueue[Task]) -> None:
    """End the worker as soon as its parent is gone: the output folder is then no longer locked."""
    try:
        while True:
            tasks.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(1)


def _pickled(error: Exception) -> bytes:
    error.add_note("In the worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
    try:
        return pickle.dumps(pickle.loads(pickle.dumps(error)))
    except Exception:  # not every library's errors can be rebuilt
        return pickle.dumps(RuntimeError(repr(error)))


if __name__ == "__main__":
    _serve()
