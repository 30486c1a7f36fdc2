"""The scans in a BIDS data set, or in any folder of one."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from waveqsm.io.annex import is_unfetched, refuse_unfetched
from waveqsm.io.derivative import sidecar_of
from waveqsm.io.images.choice import choose
from waveqsm.io.images.flat import find_flat
from waveqsm.io.images.names import Part, entities, named_part, natural_order, niftis_in
from waveqsm.io.images.scans import pair
from waveqsm.io.images.series import Series, split_off_combined
from waveqsm.io.images.sidecar import read_sidecar, sidecar_paths
from waveqsm.io.images.subjects import ImageSession, nothing_to_map, with_scans
from waveqsm.model.errors import InputError

_LEVELS = ("", "ses-*/", "sub-*/", "sub-*/ses-*/")
_DATA_TYPES = ("anat", "swi", "func")
_NOT_IN_A_SCANS_NAME = ("sub", "ses", "echo", "part", "coil")
_GRADIENT_ECHO = ("MEGRE", "T2starw", "GRE")
_EXPECTED = (
    "Expected are files such as sub-1/anat/sub-1_echo-1_part-phase_MEGRE.nii.gz, "
    "or dcm2niix's *_ph.nii."
)


def is_bids(folder: Path) -> bool:
    """Tell whether the folder is BIDS, or holds NIfTI files with sidecars as dcm2niix writes."""
    return bool(_bids_images(folder)) or any(map(sidecar_paths, niftis_in(folder)))


def find_bids(folder: Path, wanted: Sequence[str] = ()) -> list[ImageSession]:
    """Return each session that has phase images, with the scans named in `wanted` or the best.

    A session whose files cannot be used is returned with its fault.
    """
    images = _bids_images(folder)
    if not images:
        return with_scans(folder, find_flat(folder, wanted), _EXPECTED)
    sessions: dict[tuple[str, str], list[Path]] = {}
    for path in sorted([*images, *_sidecars_in_sessions(folder)], key=natural_order):
        sessions.setdefault(_subject_and_session(path), []).append(path)
    present = {subject for subject, _ in sessions}
    for path in sorted(folder.glob("sub-*/"), key=natural_order):
        if path.is_dir() and (subject := path.name[4:]) not in present and _is_empty(path):
            sessions[subject, ""] = []
    subjects = [_session(folder, *labels, paths, wanted) for labels, paths in sessions.items()]
    if len({(subject.label, subject.session) for subject in subjects}) < len(subjects):
        raise InputError(
            f"{folder} has labels that differ only in punctuation. "
            "Name subjects and sessions with letters and digits."
        )
    return with_scans(folder, subjects, _EXPECTED)


def _session(
    folder: Path, subject: str, session: str, paths: list[Path], wanted: Sequence[str]
) -> ImageSession:
    """A session lacks files only if it is empty, or a gradient echo's name says it has parts."""
    labels, images = (_label(subject), _label(session)), [p for p in paths if p.suffix != ".json"]
    try:
        found = ImageSession.of(*labels, choose(pair(_series(images)), wanted))
    except Exception as error:
        return ImageSession(*labels, (), fault=error)
    meant = not paths or any(_is_gradient_echo(path) and "part" in entities(path) for path in paths)
    if meant and not found.orientations and not wanted:
        where = paths[0].parent if paths else folder / f"sub-{subject}"
        remedy = "Copy the missing files in." if paths else "It is empty, or not fetched."
        return replace(found, fault=nothing_to_map(where, [found], f"{remedy} {_EXPECTED}"))
    return found


def _is_gradient_echo(path: Path) -> bool:
    return entities(path)["suffix"] in _GRADIENT_ECHO


def _subject_and_session(path: Path) -> tuple[str, str]:
    """Files that were sorted into ses- folders without being renamed are of two visits too."""
    names, above = entities(path), path.absolute().parent.parent.name
    return names["sub"], names.get("ses", above[4:] if above.startswith("ses-") else "")


def _is_empty(folder: Path) -> bool:
    return all(path.is_dir() for path in folder.rglob("[!.]*"))


def _data_folders(folder: Path) -> list[Path]:
    patterns = [level + data_type for level in _LEVELS for data_type in _DATA_TYPES]
    return [found for pattern in patterns for found in folder.glob(pattern)]


def _sidecars_in_sessions(folder: Path) -> list[Path]:
    """They show a session whose images are all missing."""
    return [path for found in _data_folders(folder) for path in found.glob("sub-*_*.json")]


def _bids_images(folder: Path) -> list[Path]:
    images = (image for found in (folder, *_data_folders(folder)) for image in niftis_in(found))
    return sorted(
        (image for image in images if _is_bids_name(image, strict=image.parent == folder)),
        key=natural_order,
    )


def _is_bids_name(image: Path, strict: bool) -> bool:
    """Outside BIDS's folders, `sub-1_gre_e1_ph.nii` is dcm2niix's and not BIDS's."""
    names = entities(image)
    return "sub" in names and (not strict or "part" in names)


def _label(text: str) -> str:
    return re.sub("[^A-Za-z0-9]", "", text)


def _series(images: list[Path]) -> list[Series]:
    """Group the files that differ only in echo and coil, in acquisitions that have phase."""
    groups: dict[tuple[str, str, Part], list[Path]] = {}
    for image in images:
        if part := named_part(image) if "part" in entities(image) else "magnitude":
            groups.setdefault((_name(image), _name(image, "rec"), part), []).append(image)
    with_phase = {acquisition for _, acquisition, part in groups if part in ("phase", "imaginary")}
    groups = {key: paths for key, paths in groups.items() if key[1] in with_phase}
    files = {key: [*paths, *map(sidecar_of, paths)] for key, paths in groups.items()}
    if any(_is_gradient_echo(paths[0]) for paths in groups.values()):  # then fMRI can stay away
        others = (key for key, paths in groups.items() if not _is_gradient_echo(paths[0]))
        absent = {key[1] for key in others if any(map(is_unfetched, files[key]))}
        groups = {key: paths for key, paths in groups.items() if key[1] not in absent}
    refuse_unfetched(path for key in groups for path in files[key])
    return [
        Series(name, part, described, acquisition)
        for (name, acquisition, part), paths in groups.items()
        for described in split_off_combined(map(read_sidecar, paths))
    ]


def _name(image: Path, *without: str) -> str:
    """Return acq-qsm_MEGRE for sub-1_acq-qsm_echo-2_part-mag_MEGRE.nii."""
    return "_".join(
        value if key == "suffix" else f"{key}-{value}"
        for key, value in entities(image).items()
        if key not in (*_NOT_IN_A_SCANS_NAME, *without)
    )
