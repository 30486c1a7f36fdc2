"""The raw files and .seq files that have finished arriving."""

import logging
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from waveqsm.io.fingerprint import digest, fingerprint
from waveqsm.io.raw import SUFFIXES, is_other_data
from waveqsm.model.scan import ScanHeader
from waveqsm.pipeline.log import Log
from waveqsm.pipeline.process import explain


@dataclass
class Arrival:
    """A file in one state. A file that grows or is copied again is a new arrival."""

    signature: str
    since: float
    header: ScanHeader | None = None  # not the line index, which is too large to keep for months
    fault: str | None = None
    content: str | None = None  # the fingerprint of a .seq file

    @property
    def is_settled(self) -> bool:
        return any((self.header, self.fault, self.content))


class Inbox:
    def __init__(self, folder: Path, settle_s: float, log: Log) -> None:
        self._folder, self._settle_s, self._log = folder, settle_s, log
        self.files: dict[Path, Arrival] = {}

    @property
    def is_busy(self) -> bool:
        return not all(arrival.is_settled for arrival in self.files.values())

    @property
    def headers(self) -> list[ScanHeader]:
        return [arrival.header for arrival in self.files.values() if arrival.header]

    def sequence_of(self, header: ScanHeader) -> Arrival | None:
        """Return the .seq file that the reader will find for a scan."""
        if not header.sequence_names:
            return None
        folder = header.path.parent
        beside = {
            path.name.lower(): one for path, one in self.files.items() if path.parent == folder
        }
        return next(
            filter(None, (beside.get(name.lower()) for name in header.sequence_names)), None
        )

    def look(self) -> None:
        """Read the header of each file that has stayed as it is for long enough."""
        now, known, self.files = time.monotonic(), self.files, {}
        for path, signature in self._signatures().items():
            is_same = path in known and known[path].signature == signature
            arrival = self.files[path] = known[path] if is_same else Arrival(signature, now)
            if not arrival.is_settled and now - arrival.since >= self._settle_s:
                self._open(path, arrival)

    def _open(self, path: Path, arrival: Arrival) -> None:
        """A copy that has stalled lacks its end marker, and is tried again when it goes on."""
        try:
            if path.suffix.lower() == ".seq":
                arrival.content = fingerprint(path)
            else:
                arrival.header = self._log.open_raw(path).header()
        except Exception as error:
            arrival.fault = explain(error)
            self._log.say(arrival.fault, logging.ERROR)

    def _signatures(self) -> dict[Path, str]:
        found = {}
        kinds = (*SUFFIXES, ".seq")
        for path in sorted(
            path for path in self._folder.rglob("*") if path.suffix.lower() in kinds
        ):
            parts = path.relative_to(self._folder).parts
            with suppress(OSError):  # it may have been moved since
                is_hidden = any(part.startswith(".") for part in parts)
                if not is_hidden and path.is_file() and not is_other_data(path):
                    status = path.stat()  # many tools give a copy the original's st_mtime
                    times = status.st_mtime_ns, status.st_ctime_ns
                    found[path] = digest(parts, status.st_size, times)
        return found
