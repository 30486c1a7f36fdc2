"""What has become of each scan, kept on disk so that a restart repeats nothing."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from pydantic import Field

from waveqsm.io.records import Record, read_record, write_record
from waveqsm.model.errors import InputError, NoRoomError

MAX_CRASHES = 5


class _Entries(Record):
    """All by a job's key."""

    mapped: set[str] = Field(default_factory=set)
    faults: dict[str, str] = Field(default_factory=dict)
    crashes: dict[str, int] = Field(default_factory=dict)


class Ledger:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._entries = read_record(path, _Entries)

    def is_open(self, key: str) -> bool:
        return key not in self._entries.mapped and key not in self._entries.faults

    def fault(self, key: str) -> str | None:
        return self._entries.faults.get(key)

    def recall(self, key: str, *, lacks_file: bool) -> str:
        """Return the key under which a job is known, so that a map is not sent twice for nothing.

        A scan stays mapped when its .seq file is cleared away first. An earlier release's keys
        had only the first two digests, and its maps count as made from today's files.
        """
        mapped, parts = self._entries.mapped, key.split("-")
        if (earlier := "-".join(parts[:2])) in mapped:
            mapped = self._entries.mapped = mapped - {earlier} | {key}
            with suppress(NoRoomError):  # it is then saved with the next entry
                write_record(self._path, self._entries)
        if lacks_file and key not in mapped:
            return next((one for one in mapped if one.startswith("-".join(parts[:3]))), key)
        return key

    def close(self, keys: Sequence[str], fault: str | None = None) -> None:
        if fault is None:
            # Maps with other settings have been overwritten, and are due again if those return.
            files = tuple(f"{key.partition('-')[0]}-" for key in keys)
            kept = {key for key in self._entries.mapped if not key.startswith(files)}
            self._entries.mapped = kept.union(keys)
        else:
            self._entries.faults.update(dict.fromkeys(keys, fault))
        write_record(self._path, self._entries)

    @contextmanager
    def attempt(self, key: str, scan: Path) -> Iterator[None]:
        """Count work that never returns, or a scan that crashes us would block the queue."""
        crashes = self._entries.crashes
        if crashes.get(key, 0) >= MAX_CRASHES:
            raise InputError(
                f"{scan}: the watcher died {MAX_CRASHES} times while working on it. "
                "Check the machine's memory, then copy the file in again."
            )
        crashes[key] = crashes.get(key, 0) + 1
        try:
            write_record(self._path, self._entries)
            yield
        finally:
            del crashes[key]
            write_record(self._path, self._entries)
