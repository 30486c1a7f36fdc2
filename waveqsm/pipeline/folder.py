"""An output folder, which one run at a time may change."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from waveqsm.io.atomic import write_text
from waveqsm.io.derivative import refuse_foreign_dataset
from waveqsm.model.errors import InputError
from waveqsm.model.progress import Progress
from waveqsm.pipeline.log import Log


class Folder:
    def __init__(self, root: Path, progress: Progress) -> None:
        refuse_foreign_dataset(root)
        self.root = root.absolute()
        self._is_new = not os.path.lexists(root)
        self.work = self.root / "work"
        self.report = self.root / "report.html"
        self.log = Log(self.root / "logs" / "waveqsm.log", progress)
        self.log.redact([self.root])

    def lock(self, name: str) -> FileLock:
        """Return a lock that the system releases when its holder is killed."""
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            (self.root / name).touch()
        except OSError as error:
            raise InputError(
                f"{self.root} cannot be written: {error.strerror}. Choose another output folder."
            ) from error
        return FileLock(self.root / name)

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Wait for any other run to finish, and clear away what a killed one left."""
        lock = self.lock(".lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            self.log.say("Another run is using this folder. Waiting for it to finish.")
            self.log.doing("waiting for another run")
            lock.acquire()
        try:
            self._sweep()
            yield
            self._sweep()  # after a cluster's worker that was killed
        finally:
            lock.release()

    def _sweep(self) -> None:
        for place in ("", "work/**/", "sub-*/**/", "dicom/**/"):
            for path in list(self.root.glob(f"{place}.partial-????????-*")):
                shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)

    def write_report(self, failures: Sequence[tuple[str, str]] = ()) -> None:
        """Make report.html the one subject's page, or else a list of subjects and failures."""
        from waveqsm.report.pages import overview_page

        pages = sorted(self.root.glob("sub-*_report.html"))
        if len(pages) == 1 and not failures:
            text = pages[0].read_text(encoding="utf-8")
        else:
            links = [(page.name.removesuffix("_report.html"), page.name) for page in pages]
            redacted = self.log.redacted
            text = overview_page(links, [(redacted(what), redacted(why)) for what, why in failures])
        write_text(self.report, text)

    def remove_if_unused(self) -> None:
        """Take the folder away again if we made it and it holds no result."""
        with suppress(OSError):
            names = {path.name for path in self.root.iterdir()}
            if self._is_new and names <= {".lock", ".subjects.json", "logs"}:
                shutil.rmtree(self.root)
