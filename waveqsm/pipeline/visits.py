"""Raw files sorted into visits: one patient's scans in one study, which make one map."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from waveqsm.io.annex import refuse_unfetched
from waveqsm.io.raw import RawFile, read_identity
from waveqsm.model.identity import Identity
from waveqsm.pipeline.log import Log
from waveqsm.pipeline.pairing import is_reference
from waveqsm.pipeline.sources import known_visit


@dataclass
class Visit:
    key: tuple[str, ...]  # the Subject's; empty if the files name neither patient nor study
    files: dict[Path, RawFile] = field(default_factory=dict)
    fault: Exception | None = None  # of its first file that cannot be opened
    concealed: tuple[Path, ...] = ()  # files whose patient is unknown


def open_visits(paths: Sequence[Path], log: Log) -> list[Visit]:
    """Open each file. One that cannot be opened costs its own visit, and no other."""
    files: dict[Path, RawFile] = {}
    faults: dict[Path, Exception] = {}
    identities: dict[Path, Identity] = {}
    for path in paths:
        try:
            refuse_unfetched([path])
            files[path] = log.open_raw(path)
            identities[path] = files[path].header().identity
        except Exception as error:
            faults[path] = error
            with suppress(Exception):
                identities[path] = read_identity(path)
    scans = [
        path for path in identities if path in faults or not is_reference(files[path].header())
    ]
    visits: dict[object, Visit] = {}
    for path in paths:
        who = _whose(path, identities, scans)
        group = (who.key, who.study) if who else _pair_name(path)
        visit = visits.setdefault(group, Visit(known_visit(who, is_raw=True) if who else ()))
        if path in faults:
            visit.fault = visit.fault or faults[path]
            visit.concealed += () if path in identities else (path,)
        else:
            visit.files[path] = files[path]
    return list(visits.values())


def _whose(path: Path, identities: dict[Path, Identity], scans: Sequence[Path]) -> Identity | None:
    """Return the identity of the visit that a file belongs to.

    X.dat and X_ref.dat stay together if one cannot be read. A reference goes with its patient's
    scan of that name, or else with a scan of its own study, or else with the patient's first scan.
    """
    own, name = identities.get(path), _pair_name(path)
    if own is None:
        return next((who for other, who in identities.items() if _pair_name(other) == name), None)
    if path in scans:
        return own
    fellows = [scan for scan in scans if identities[scan].key == own.key]
    fellows.sort(key=lambda scan: (_pair_name(scan) != name, identities[scan].study != own.study))
    return identities[fellows[0]] if fellows else own


def _pair_name(path: Path) -> tuple[Path, str]:
    return path.parent, path.stem.lower().removesuffix("_ref")
