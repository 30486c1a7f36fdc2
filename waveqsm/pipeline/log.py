"""The log of an output folder: a line for each event, and one every half minute besides."""

import logging
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from waveqsm.io.raw import RawFile, open_raw, read_identity
from waveqsm.model.errors import InputError
from waveqsm.model.identity import Identity, redact
from waveqsm.model.progress import Progress, printable

HEARTBEAT_S = 30.0

logger = logging.getLogger("waveqsm")
logger.addHandler(logging.NullHandler())


class Log:
    def __init__(self, path: Path, progress: Progress) -> None:
        self._path = path
        self._progress = progress
        self._doing = "starting"
        self._paths: set[Path] = set()
        self._identities: set[Identity] = set()

    def redact(self, paths: Iterable[Path], *identities: Identity) -> None:
        """Learn of files whose names may name a patient, and of patients."""
        self._paths = self._paths.union(paths)
        self._identities = self._identities.union(identities)

    def open_raw(self, path: Path) -> RawFile:
        """Open a raw file, and learn of it, of the sequences beside it and of its patient.

        The error that refuses a file names it, so its patient is learnt of even then.
        """
        self.redact([path, *path.parent.glob("*.[sS][eE][qQ]")])
        try:
            file = open_raw(path)
            self.redact([], file.header().identity)
        except Exception:
            with suppress(InputError):
                self.redact([], read_identity(path))
            raise
        return file

    def redacted(self, text: str) -> str:
        """Return the text on one line, free of control characters and patient identifiers."""
        return printable(redact(text, self._paths, self._identities))

    def say(self, text: str, level: int = logging.INFO) -> None:
        """Write to the logger `waveqsm` and to the log file."""
        logger.log(level, "%s", self.redacted(text))
        self.record(text, level)

    def record(self, text: str, level: int = logging.ERROR) -> None:
        """Write to the log file alone. A full disk costs only the line."""
        stamp = f"{time.strftime('%Y-%m-%d %H:%M:%S')} {logging.getLevelName(level)}"
        with suppress(OSError):
            self._path.parent.mkdir(exist_ok=True)
            with self._path.open("a", encoding="utf-8") as file:
                file.write(f"{stamp} {self.redacted(text)}\n")

    def progress(self, step: str, done: int, total: int) -> None:
        self._doing = f"{step}: {done} of {total}"
        self._progress(step, done, total)

    def doing(self, what: str) -> None:
        self._doing = what

    @contextmanager
    def heartbeat(self) -> Iterator[None]:
        stopped = threading.Event()

        def beat() -> None:
            while not stopped.wait(HEARTBEAT_S):
                self.say(f"... {self._doing}")

        thread = threading.Thread(target=beat, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopped.set()
            thread.join()
