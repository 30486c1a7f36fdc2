"""Numbers for subjects and their scans, which stay the same from one run to the next.

A second subject in a folder thus never overwrites the first, and no name is drawn from a patient's.
"""

import hashlib
import json
import secrets
from collections import Counter
from dataclasses import replace
from functools import lru_cache
from itertools import count
from pathlib import Path

from pydantic import Field

from waveqsm.io.derivative import Names
from waveqsm.io.records import Record, read_record, write_record
from waveqsm.model.errors import InputError
from waveqsm.pipeline.sources import RawFiles, Subject, Unreadable

RECORD = ".subjects.json"


class SubjectIds(Record):
    salt: str = Field(default_factory=lambda: secrets.token_hex(16))
    stems: dict[str, str] = Field(default_factory=dict)  # by a subject's pseudonymised key
    scans: dict[str, list[str]] = Field(default_factory=dict)  # by stem: source keys, run-1 first


def assign_stem(subject: Subject | Unreadable, root: Path, record_in: Path) -> str:
    """Return the subject's stem, or nothing for files that do not say whose they are."""
    if not (subject.stem or subject.key):
        return ""
    ids = read_record(record_in / RECORD, SubjectIds)
    before, stem = ids.model_copy(deep=True), _stem(subject, ids, root)
    ids.scans.setdefault(stem, [])
    if ids != before:
        write_record(record_in / RECORD, ids)
    return stem


def enrol(
    subject: Subject, root: Path, record_in: Path | None = None
) -> tuple[Names, tuple[int, ...]]:
    """Return the names of the subject's files, and the run number of each of its sources."""
    path = (record_in or root) / RECORD
    ids = read_record(path, SubjectIds)
    before, stem = ids.model_copy(deep=True), _stem(subject, ids, root)
    known, seen, runs = ids.scans.setdefault(stem, []), Counter[str](), []
    for source in subject.sources:
        seen[source.key] += 1  # files from two folders may have one name and number
        key = f"{source.key}-{seen[source.key]}"
        if key not in known:
            known.append(key)
        runs.append(known.index(key) + 1)
    if ids != before:
        write_record(path, ids)
    return Names(root, stem), tuple(runs)


def _stem(subject: Subject | Unreadable, ids: SubjectIds, root: Path) -> str:
    if subject.stem in ids.stems.values():
        what = subject.sources[0].path if isinstance(subject, Subject) else "An input"
        raise InputError(
            f"{what} is of {subject.stem}, and {root} has another subject of that name. "
            "Choose another output folder."
        )
    if subject.stem:
        return subject.stem
    key = _pseudonymise(subject.key, ids.salt)
    if key not in ids.stems:
        earlier = _keys_by_registration(subject) if isinstance(subject, Subject) else []
        former = (_pseudonymise(one, ids.salt) for one in earlier)
        known = next((one for one in former if one in ids.stems), None) if ids.stems else None
        ids.stems[key] = ids.stems.pop(known) if known else _free_stem(ids, root)
    return ids.stems[key]


def _keys_by_registration(subject: Subject) -> list[tuple[str, ...]]:
    """Older records know a VB or VE study by a moment of registration, of which it has several."""
    alone = (
        Subject((replace(source, identity=replace(source.identity, study_uid="")),))
        for source in subject.sources
        if isinstance(source.files, RawFiles) and source.identity.study_uid.startswith("2.25.")
    )
    return sorted({one.key for one in alone})


@lru_cache(maxsize=1024)
def _pseudonymise(key: tuple[str, ...], salt: str) -> str:
    """A slow, salted hash: patient numbers are few enough to try them all against a quick one."""
    text = json.dumps(key).encode()
    return hashlib.scrypt(text, salt=salt.encode(), n=2**14, r=8, p=1, dklen=12).hex()


def _free_stem(ids: SubjectIds, root: Path) -> str:
    stems = (f"sub-{number:02}" for number in count(1))
    return next(stem for stem in stems if stem not in ids.scans and not (root / stem).exists())
