"""Which of the inbox's files make one map, and with which protocol."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from waveqsm.io.fingerprint import digest, fingerprint
from waveqsm.io.weights import SHIPPED
from waveqsm.model.errors import InputError
from waveqsm.model.scan import ScanHeader
from waveqsm.pipeline.pairing import Pair, pair
from waveqsm.protocol import Protocol
from waveqsm.protocol.section import Section
from waveqsm.site.inbox import Inbox

_NEIGHBOURS = 2  # measurements apart, with an adjustment between them


@dataclass(frozen=True)
class Job:
    """One scan with all that decides its result. If any of it changes, it is a new job."""

    pair: Pair
    protocol: Protocol | None  # None where no rule takes the scan
    key: str  # hyphenated digests of the raw files, settings, protocol's files and .seq files
    lacks_sequence: bool  # its .seq file has not come yet, or has been cleared away


def studies(
    inbox: Inbox, rules: Mapping[str, Protocol]
) -> Iterator[tuple[tuple[str, ...], list[Job]]]:
    """Yield each subject and study's key, with its scans in measurement order.

    A study waits as a whole, or a map would lack a scan that an earlier one had.
    """
    groups: dict[tuple[str, ...], list[ScanHeader]] = {}
    for header in sorted(inbox.headers, key=lambda header: header.measurement_id):
        groups.setdefault(_study_key(header), []).append(header)
    for key, headers in groups.items():
        pairs = pair(headers, more_may_come=True)
        if any(not one.is_settled for one in filter(None, map(inbox.sequence_of, headers))):
            continue
        if all(map(_is_sure, pairs)) or not inbox.is_busy:
            yield key, [_job(one, inbox, rules) for one in pairs]


def _study_key(header: ScanHeader) -> tuple[str, ...]:
    """A scan that names neither its patient nor its study is joined by its reference alone."""
    identity = header.identity
    if identity.is_anonymous and not identity.study:
        return (str(header.path.parent), header.path.stem.lower().removesuffix("_ref"))
    return (*identity.key, identity.study)


def _is_sure(one: Pair) -> bool:
    """Otherwise the scan's own reference may be among the files that are still arriving."""
    if one.reference is None:
        return one.scan.has_reference
    gap = abs(one.reference.measurement_id - one.scan.measurement_id)
    return one.is_by_name or gap <= _NEIGHBOURS


def _job(one: Pair, inbox: Inbox, rules: Mapping[str, Protocol]) -> Job:
    name = one.scan.name.lower()
    protocol = next((rules[rule] for rule in rules if fnmatchcase(name, rule.lower())), None)
    headers = [header for header in (one.scan, one.reference) if header]
    files = [inbox.files[header.path].signature for header in headers]
    settings = protocol and protocol.model_dump_json(exclude_defaults=True)
    weights = _content(protocol.inversion.weights) if protocol else []
    looking = [one.reference] if protocol and protocol.sequence.file else headers
    beside = [inbox.sequence_of(header) for header in looking if header and header.sequence_names]
    played = [arrival and arrival.content for arrival in beside]
    parts = digest(files), digest(settings, *weights), digest(_files_read(protocol)), digest(played)
    return Job(one, protocol, "-".join(parts), lacks_sequence=None in beside)


def _files_read(protocol: Protocol | None) -> list[list[str]]:
    """Return the content of each file that the protocol names, and of the shipped weights."""
    if protocol is None:
        return []
    shipped = None if protocol.inversion.weights else SHIPPED.get(protocol.inversion.method)
    tables = [table for name, table in protocol if name != "simulation"]
    values = [value for table in tables if isinstance(table, Section) for _, value in table]
    return [_content(path) for path in (*values, shipped) if isinstance(path, Path)]


def _content(path: Path | None) -> list[str]:
    try:
        return [fingerprint(path)] if path else []
    except InputError:  # the scan then fails, and is a new job when the file is back
        return []
