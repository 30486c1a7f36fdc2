"""The scans in a BIDS data set, or in any folder of one."""

import re
from collections.abc import Sequence
from pathlib import Path

from waveqsm.io.images.choice import choose
from waveqsm.io.images.flat import find_flat
from waveqsm.io.images.names import Part, entities, named_part, natural_order, niftis_in
from waveqsm.io.images.scans import pair
from waveqsm.io.images.series import Series, split_off_combined
from waveqsm.io.images.sidecar import read_sidecar, sidecar_paths
from waveqsm.io.images.subjects import ImageSession, with_scans
from waveqsm.model.errors import InputError

_LEVELS = ("", "ses-*/", "sub-*/", "sub-*/ses-*/")
_DATA_TYPES = ("anat", "swi", "func")
_NOT_IN_A_SCANS_NAME = ("sub", "ses", "echo", "part", "coil")
_EXPECTED = (
    "Expected are files such as sub-1/anat/sub-1_echo-1_part-phase_MEGRE.nii.gz, "
    "or dcm2niix's *_ph.nii."
)


def is_bids(folder: Path) -> bool:
    """Tell whether the folder is BIDS, or holds NIfTI files with sidecars as dcm2niix writes."""
    return bool(_bids_images(folder)) or any(map(sidecar_paths, niftis_in(folder)))


def find_bids(folder: Path, wanted: Sequence[str] = ()) -> list[ImageSession]:
    """Return each session that has phase images, with the scans named in `wanted` or the best."""
    sessions: dict[tuple[str, str], list[Path]] = {}
    for image in _bids_images(folder):
        names = entities(image)
        sessions.setdefault((names["sub"], names.get("ses", "")), []).append(image)
    if not sessions:
        return with_scans(folder, find_flat(folder, wanted), _EXPECTED)
    subjects = [
        ImageSession.of(_label(subject), _label(session), choose(pair(_series(images)), wanted))
        for (subject, session), images in sessions.items()
    ]
    if len({(subject.label, subject.session) for subject in subjects}) < len(subjects):
        raise InputError(
            f"{folder} has labels that differ only in punctuation. "
            "Name subjects and sessions with letters and digits."
        )
    return with_scans(folder, subjects, _EXPECTED)


def _bids_images(folder: Path) -> list[Path]:
    patterns = [level + data_type for level in _LEVELS for data_type in _DATA_TYPES]
    folders = [folder, *(found for pattern in patterns for found in folder.glob(pattern))]
    images = (image for found in folders for image in niftis_in(found))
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
    return [
        Series(name, part, files, acquisition)
        for (name, acquisition, part), paths in groups.items()
        if acquisition in with_phase
        for files in split_off_combined(map(read_sidecar, paths))
    ]


def _name(image: Path, *without: str) -> str:
    """Return acq-qsm_MEGRE for sub-1_acq-qsm_echo-2_part-mag_MEGRE.nii."""
    return "_".join(
        value if key == "suffix" else f"{key}-{value}"
        for key, value in entities(image).items()
        if key not in (*_NOT_IN_A_SCANS_NAME, *without)
    )
