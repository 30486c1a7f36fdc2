"""An output folder, which one run at a time may change."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from waveqsm.io.atomic import write_text
from waveqsm.io.derivative import Names, refuse_foreign_dataset
from waveqsm.io.locks import locked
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

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Wait for any other run to finish, and clear away what a killed one left."""
        with locked(self.root / ".lock", self._say_waiting):
            self._sweep()
            yield
            self._sweep()  # after a cluster's worker that was killed

    def _say_waiting(self) -> None:
        self.log.say("Another run is using this folder. Waiting for it to finish.")
        self.log.doing("waiting for another run")

    def _sweep(self) -> None:
        for place in ("", "work/**/", "sub-*/**/", "dicom/**/"):
            for path in list(self.root.glob(f"{place}.partial-????????-*")):
                shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)

    def write_report(self, failures: Sequence[tuple[str, str]] = ()) -> None:
        """Write the tables, and as report.html the one subject's page or else the study's."""
        from waveqsm.pipeline.summary import read_rows, write_tables
        from waveqsm.qc.summary import Row
        from waveqsm.report.pages import overview_page

        rows, redacted = read_rows(self.root), self.log.redacted
        failures = [(redacted(what), redacted(why)) for what, why in failures]
        write_tables(self.root, [*rows, *(Row(reasons=(why,)) for _, why in failures)])
        reports = {row.stem: Names(self.root, row.stem).report for row in rows}
        if len(rows) == 1 and rows[0].verdict != "error" and not failures:
            text = reports[rows[0].stem].read_text(encoding="utf-8")
        else:
            links = {stem: page.name for stem, page in reports.items() if page.exists()}
            text = overview_page(rows, links, failures)
        write_text(self.report, text)

    def remove_if_unused(self) -> None:
        """Take the folder away again if we made it and it holds no result."""
        with suppress(OSError):
            names = {path.name for path in self.root.iterdir()}
            if self._is_new and names <= {".lock", ".subjects.json", "logs"}:
                shutil.rmtree(self.root)
