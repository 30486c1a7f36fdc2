"""From the paths that a user gives to subjects, with every file checked before work starts."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from waveqsm.io import images
from waveqsm.io.annex import refuse_unfetched
from waveqsm.io.fingerprint import digest
from waveqsm.io.nifti import read_stored
from waveqsm.io.raw import FORMATS, SUFFIXES, RawFile, assemble_scans, is_other_data
from waveqsm.model.errors import InputError
from waveqsm.model.identity import Identity
from waveqsm.pipeline.folder import Folder
from waveqsm.pipeline.pairing import is_reference, pair
from waveqsm.pipeline.sources import (
    OrientationInput,
    RawFiles,
    Size,
    Subject,
    Unreadable,
    known_visit,
)
from waveqsm.pipeline.visits import Visit, open_visits
from waveqsm.protocol import Protocol

_UNNAMED = (
    "The raw files name neither patient nor study, and were taken as orientations of one head. "
    "If they are not, give each visit a run of its own."
)


def find_subjects(
    inputs: Sequence[Path], protocol: Protocol, folder: Folder, scans: Sequence[str] = ()
) -> list[Subject | Unreadable]:
    """Take raw files, and folders of raw, BIDS or DICOM files. `scans` chooses among images."""
    raw: list[Path] = []
    converted: list[images.ImageSession] = []
    refused: list[Unreadable] = []
    for path in _distinct(inputs):
        if path.name.lower().endswith((".nii", ".nii.gz")):
            raise InputError(f"{path} is a NIfTI file. Give its folder, or use `waveqsm qsm`.")
        if found := _raw_files_in(path) if path.is_dir() else [path]:
            raw += found
            continue
        try:
            converted += _images_in(path, folder, scans)
        except Exception as error:
            refused.append(Unreadable(error))
    if scans and not converted and not refused:
        raise InputError("--scan chooses among images. To choose raw data, give its files.")
    for one in converted:
        folder.log.redact([], one.identity)
    of_images = _joined(converted, protocol, chosen=bool(scans))
    return [*_of_raw_files(raw, set(inputs), protocol, folder), *of_images, *refused]


def files_in(folder: Path, *suffixes: str) -> list[Path]:
    return [path for path in _entries_in(folder, *suffixes) if path.is_file()]


def _entries_in(folder: Path, *suffixes: str) -> list[Path]:
    """Keep links that lead nowhere. Leave out hidden files: copying tools' unfinished ones."""
    found = (path for path in folder.glob("[!.]*") if path.suffix.lower() in suffixes)
    return sorted(path for path in found if path.is_file() or not path.exists())


def _raw_files_in(folder: Path) -> list[Path]:
    return [path for path in _entries_in(folder, *SUFFIXES) if not is_other_data(path)]


def raw_sources(
    file: RawFile, reference: RawFile | None, protocol: Protocol
) -> tuple[OrientationInput, ...]:
    """Return an orientation for each repetition. What the reader refuses is refused here."""
    header, reference_path = file.header(), reference.path if reference else None
    path, named = file.path, protocol.sequence.file
    beside = files_in(path.parent, ".seq") if header.is_pulseq else []
    sequences = [named] if named else beside
    if reference and reference.header().is_pulseq:
        sequences += files_in(reference.path.parent, ".seq")
    sources = []
    for repetition, scan in enumerate(assemble_scans(file, reference, protocol)):
        echo = scan.slabs[0].echoes[0]
        size = Size(
            voxels=math.prod(echo.grid.shape) * len(scan.slabs),
            echoes=len(scan.slabs[0].echoes),
            input_bytes=8 * len(echo.lines) * echo.coil_count * echo.readout.samples,
        )
        files = RawFiles(path, reference_path, tuple(dict.fromkeys(sequences)), repetition)
        key = digest(header.identity.redact(path.name), header.measurement_id, repetition)
        sources.append(OrientationInput(files, protocol, header.identity, size, key))
    return tuple(sources)


def image_source(
    files: images.ImageFiles, protocol: Protocol, identity: Identity
) -> OrientationInput:
    refuse_unfetched(files.images)
    shapes = [read_stored(path).values.shape for path in files.images]
    voxels, values = math.prod(shapes[0][:3]), sum(map(math.prod, shapes))
    size = Size(voxels, echoes=max(1, values // (2 * voxels)), input_bytes=4 * values)
    return OrientationInput(files, protocol, identity, size, _image_key(files))


def _of_raw_files(
    paths: Sequence[Path], named: set[Path], protocol: Protocol, folder: Folder
) -> list[Subject | Unreadable]:
    visits = open_visits(_with_named_references(paths), folder.log)
    return [_of_visit(visit, named, protocol) for visit in visits]


def _of_visit(visit: Visit, named: set[Path], protocol: Protocol) -> Subject | Unreadable:
    if visit.fault:
        return Unreadable(visit.fault, key=visit.key, concealed=visit.concealed)
    files, headers = visit.files, [file.header() for file in visit.files.values()]
    if not named.intersection(files):
        headers.sort(key=lambda one: (one.identity.study_date, one.measurement_id))
    try:
        pairs = pair(headers)
        if not pairs:
            raise InputError(
                f"{headers[0].path} is a reference scan, and no imaging scan of its subject was "
                "given. Add the scan that it belongs to."
            )
        sources = [
            source
            for one in pairs
            for source in raw_sources(
                files[one.scan.path], files[one.reference.path] if one.reference else None, protocol
            )
        ]
    except Exception as error:
        return Unreadable(error, key=visit.key)
    used = [header for one in pairs for header in (one.scan, one.reference)]
    warnings = tuple(
        f"{header.identity.redact(header.path.name)} looks like a reference scan, but belongs "
        "to no imaging scan and was left out."
        for header in headers
        if is_reference(header) and header not in used
    )
    notes = (_UNNAMED,) if len(pairs) > 1 and not visit.key else ()
    return Subject(tuple(sources), warnings=warnings, notes=notes)


def named_reference(scan: Path) -> Path | None:
    """Return X_ref.dat, in any case, if it lies beside X.dat."""
    beside = _entries_in(scan.parent, scan.suffix.lower())
    named = [path for path in beside if path.stem.lower() == f"{scan.stem}_ref".lower()]
    return min(named, key=lambda path: not path.stem.startswith(scan.stem), default=None)


def _with_named_references(paths: Sequence[Path]) -> list[Path]:
    """Two scans' references may be links to one file, and each keeps the name that pairs it."""
    paths = _distinct(paths)
    references = list(filter(None, map(named_reference, paths)))
    targets = set(map(os.path.realpath, references))
    return [*(path for path in paths if os.path.realpath(path) not in targets), *references]


def _distinct(paths: Sequence[Path]) -> list[Path]:
    """Return each file under the first of its names."""
    first: dict[str, Path] = {}
    for path in paths:
        first.setdefault(os.path.realpath(path), path)
    return list(first.values())


def _joined(
    found: Sequence[images.ImageSession], protocol: Protocol, chosen: bool
) -> list[Subject | Unreadable]:
    """One study's scans may come in a folder each, and are then chosen among as if in one."""
    studies: dict[tuple[str, ...], list[tuple[images.ImageSession, Subject]]] = {}
    faults: dict[tuple[str, ...], Unreadable] = {}
    for index, one in enumerate(found):
        subject = _of_images(one, protocol)
        visit = (*(subject.key or [str(index)]), one.identity.study_date)
        folders = studies.setdefault(visit, [])
        if isinstance(subject, Unreadable):
            faults.setdefault(visit, subject)
        else:
            folders.append((one, subject))
    joined: list[Subject | Unreadable] = []
    for visit, folders in studies.items():
        if visit in faults:
            joined.append(faults[visit])
            continue
        sources = tuple(source for _, subject in folders for source in subject.sources)
        warnings = tuple(text for one, _ in folders for text in one.warnings)
        notes = tuple(text for one, _ in folders for text in one.notes)
        if len(folders) > 1 and not chosen:
            choice = images.choose([scan for one, _ in folders for scan in one.scans])
            taken = [scan.files for scan in choice.scans]
            sources = tuple(source for source in sources if source.files in taken)
            warnings, notes = warnings + choice.warnings, notes + choice.notes
        joined.append(replace(folders[0][1], sources=sources, warnings=warnings, notes=notes))
    return joined


def _images_in(path: Path, folder: Folder, scans: Sequence[str]) -> list[images.ImageSession]:
    if images.is_bids(path):
        return images.find_bids(path, scans)
    if images.is_dicom(path):
        scratch = folder.work / f"dicom-{digest(str(path.resolve()))}"
        return images.convert_dicom(path, scratch, scans)
    raise InputError(
        f"{path} holds no {FORMATS}, BIDS or DICOM files. Give the folder that has the scans."
    )


def _of_images(found: images.ImageSession, protocol: Protocol) -> Subject | Unreadable:
    who, fault = found.identity, found.fault
    first = found.orientations[0].images if found.orientations else ()
    is_labelled = any(path.match("sub-*_part-*") for path in first) if first else bool(found.label)
    stem = f"sub-{found.label}" + (f"_ses-{found.session}" if found.session else "")
    stem = stem if is_labelled else ""
    if not fault:
        try:
            return Subject(
                tuple(image_source(one, protocol, who) for one in found.orientations), stem
            )
        except Exception as error:
            fault = error
    by_file = (_image_key(found.orientations[0]),) if first else ()
    return Unreadable(fault, stem, known_visit(who, is_raw=False) or by_file)


def _image_key(files: images.ImageFiles) -> str:
    return digest(str(files.images[0].resolve()))
