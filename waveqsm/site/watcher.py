"""One round of the watch: map what is new, send what is waiting, and say what went wrong."""

import logging
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from waveqsm.io.dicom import Destination, PacsError
from waveqsm.io.raw import open_raw
from waveqsm.model.errors import InputError, NoRoomError
from waveqsm.pipeline.folder import Folder
from waveqsm.pipeline.inputs import raw_sources
from waveqsm.pipeline.process import afford, explain, prepare, process, refuse_failed_maps
from waveqsm.pipeline.sources import OrientationInput, Subject
from waveqsm.pipeline.tasks import outstanding, run_here
from waveqsm.protocol import Protocol
from waveqsm.site import dicom_outbox
from waveqsm.site.inbox import Inbox
from waveqsm.site.ledger import Ledger
from waveqsm.site.studies import Job, studies

LONGEST_PAUSE_S = 60.0
STORE_LIFE_S = 7 * 24 * 3600


@dataclass(frozen=True)
class _Setback:
    """A fault that may pass: a full disk, or a PACS that is down."""

    what: str
    why: str
    pause_s: float
    until: float


@dataclass
class Watcher:
    inbox: Inbox
    folder: Folder
    ledger: Ledger
    rules: Mapping[str, Protocol]  # by pattern of the scan's name; the first that matches
    dicom: bool
    destination: Destination | None
    _setbacks: dict[object, _Setback] = field(default_factory=dict)
    _jobs: list[Job] = field(default_factory=list)
    _shown: list[tuple[str, str]] | None = None
    _verdicts: dict[str, str] = field(default_factory=dict)  # of the maps made since the start

    def round(self) -> None:
        self.inbox.look()
        found = [
            (key, list(map(self._recalled, jobs))) for key, jobs in studies(self.inbox, self.rules)
        ]
        self._setbacks = {
            key: setback
            for key, setback in self._setbacks.items()
            if key == self.destination or key in dict(found)
        }
        self._send()
        for key, jobs in found:
            if any(self.ledger.is_open(job.key) for job in jobs) and self._is_due(key):
                try:
                    with self.folder.exclusive():
                        self._forget_old_results()
                        self._map(jobs)
                    self._setbacks.pop(key, None)
                except NoRoomError as error:
                    self._set_back(key, jobs[0].pair.scan.path.name, str(error))
                self._shown = None
                self._send()
        self._jobs = [job for _, jobs in found for job in jobs]
        self._show()
        self.folder.log.doing("watching")

    def raise_failures(self) -> None:
        """Raise what the last round left undone. A scan that no rule takes is no failure."""
        failures = self._failures([job for job in self._jobs if job.protocol])
        if not failures:
            refuse_failed_maps(self._verdicts, self.folder)
            return
        (what, why), is_pacs = failures[0], self.destination in self._setbacks
        more = f" {self.folder.report} lists {len(failures) - 1} more." * (len(failures) > 1)
        kind = PacsError if is_pacs and len(failures) == 1 else InputError
        raise kind(f"{why if what in why else f'{what}: {why}'}{more}")

    def _recalled(self, job: Job) -> Job:
        return replace(job, key=self.ledger.recall(job.key, lacks_file=job.lacks_sequence))

    def _map(self, jobs: Sequence[Job]) -> None:
        """Admit the scans one by one, so that a bad one costs only itself. Then map the rest."""
        sources: list[OrientationInput] = []
        for job in jobs:
            if not self.ledger.fault(job.key):
                try:
                    with self.ledger.attempt(job.key, job.pair.scan.path):
                        sources += self._admit(job, sources)
                except Exception as error:
                    self._fail([job], error)
        if new := [job for job in jobs if self.ledger.is_open(job.key)]:
            try:
                with self.ledger.attempt(f"map {new[-1].key}", new[-1].pair.scan.path):
                    self._publish(Subject(tuple(sources)))
            except Exception as error:
                self._fail(new, error)
            else:
                self.ledger.close([job.key for job in new])

    def _admit(self, job: Job, earlier: list[OrientationInput]) -> tuple[OrientationInput, ...]:
        """Take a scan as far as its registration to the first."""
        scan = job.pair.scan
        if job.protocol is None:
            raise InputError(
                f"{scan.path}: no rule takes a scan named {scan.identity.redact(scan.name)!r}. "
                "If it should be mapped, add a rule for it."
            )
        reference = open_raw(job.pair.reference.path) if job.pair.reference else None
        sources = raw_sources(open_raw(scan.path), reference, job.protocol)
        plan = prepare(Subject((*earlier, *sources)), self.folder, to_map=True)
        tasks = outstanding(plan.map.needs if plan.map else ())
        afford(tasks, self.folder, here=True)
        run_here(tasks, self.folder.log)
        return sources

    def _publish(self, subject: Subject) -> None:
        for plan, output in process([subject], self.folder, to_map=True):
            if self.dicom or self.destination:
                dicom_outbox.export(plan, self.folder, self.destination)
            self._verdicts[output.label] = output.verdict
            self.folder.log.say(f"{output.label}: map from {len(plan.runs)} of its scans")

    def _fail(self, jobs: Sequence[Job], error: Exception) -> None:
        if isinstance(error, NoRoomError):
            raise error
        self.folder.log.say(explain(error), logging.ERROR)
        self.ledger.close([job.key for job in jobs], self.folder.log.redacted(explain(error)))

    def _send(self) -> None:
        if self.destination and self._is_due(self.destination):
            try:
                with self.folder.exclusive():
                    dicom_outbox.deliver(self.folder, self.destination)
                self._setbacks.pop(self.destination, None)
            except (PacsError, InputError) as error:
                self._set_back(self.destination, "Sending", str(error))

    def _is_due(self, key: object) -> bool:
        return key not in self._setbacks or time.monotonic() >= self._setbacks[key].until

    def _set_back(self, key: object, what: str, why: str) -> None:
        earlier = self._setbacks.get(key)
        pause_s = min(2 * earlier.pause_s, LONGEST_PAUSE_S) if earlier else 1.0
        self._setbacks[key] = _Setback(what, why, pause_s, time.monotonic() + pause_s)
        self.folder.log.say(f"{why} Trying again in {pause_s:g} s.", logging.WARNING)

    def _failures(self, jobs: Sequence[Job]) -> list[tuple[str, str]]:
        faults = [
            *((path.name, arrival.fault) for path, arrival in self.inbox.files.items()),
            *((job.pair.scan.path.name, self.ledger.fault(job.key)) for job in jobs),
            *((setback.what, setback.why) for setback in self._setbacks.values()),
        ]
        return [(what, why) for what, why in faults if why]

    def _show(self) -> None:
        """Keep report.html listing what is wrong at present."""
        failures = self._failures(self._jobs)
        if failures != self._shown:
            with suppress(NoRoomError), self.folder.exclusive():
                self.folder.write_report(failures)
                self._shown = failures

    def _forget_old_results(self) -> None:
        for path in self.folder.work.glob(f"*-{'[0-9a-f]' * 20}.h5"):
            if time.time() - path.stat().st_mtime > STORE_LIFE_S:
                path.unlink()
