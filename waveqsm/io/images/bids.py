"""The scans in a BIDS data set, or in any folder of one."""

import re
from dataclasses import replace
from pathlib import Path

from waveqsm.errors import InputError
from waveqsm.io.images.files import ImageFiles, Subject, choose_parts
from waveqsm.io.images.flat import find_flat
from waveqsm.io.images.names import Part, entities, named_part, natural_order, niftis_in
from waveqsm.io.images.sidecar import sidecar_paths

_LEVELS = ("", "ses-*/", "sub-*/", "sub-*/ses-*/")
_DATA_TYPES = ("anat", "swi")
_GRADIENT_ECHO_SUFFIXES = ("MEGRE", "T2starw", "GRE", "swi")
_WITHIN_A_SCAN = ("echo", "part", "coil")


def is_bids(folder: Path) -> bool:
    """Tell whether the folder is BIDS, or holds NIfTI files with sidecars as dcm2niix writes."""
    return bool(_bids_images(folder)) or any(map(sidecar_paths, niftis_in(folder)))


def find_bids(folder: Path) -> list[Subject]:
    """Return each session that has phase images. Each of its scans is one orientation."""
    sessions: dict[tuple[str, str], list[Path]] = {}
    for image in _bids_images(folder):
        names = entities(image)
        sessions.setdefault((names["sub"], names.get("ses", "")), []).append(image)
    if not sessions:
        subjects = find_flat(folder)
    else:
        subjects = [
            Subject(_label(subject), _label(session), _scans(images))
            for (subject, session), images in sessions.items()
        ]
    if len({(subject.label, subject.session) for subject in subjects}) < len(subjects):
        raise InputError(
            f"{folder} has labels that differ only in punctuation. "
            "Name subjects and sessions with letters and digits."
        )
    usable = [subject for subject in subjects if subject.orientations]
    if not usable:
        raise InputError(
            f"{folder} holds no gradient-echo phase images. Expected are files such as "
            "sub-1/anat/sub-1_echo-1_part-phase_MEGRE.nii.gz, or dcm2niix's *_ph.nii."
        )
    skipped = tuple(
        f"sub-{subject.label}{subject.session and f'_ses-{subject.session}'} has no "
        "gradient-echo phase images, and was left out."
        for subject in subjects
        if not subject.orientations
    )
    return [replace(usable[0], warnings=usable[0].warnings + skipped), *usable[1:]]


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


def _scans(images: list[Path]) -> tuple[ImageFiles, ...]:
    """Group the files that differ only in echo, part and coil. Gradient echoes are preferred."""
    scans: dict[tuple[tuple[str, str], ...], dict[Part, list[Path]]] = {}
    for image in images:
        names = entities(image)
        part = named_part(image) if "part" in names else "magnitude"
        if part and "inv" not in names:  # an inversion's phase is not that of the field
            scan = tuple(item for item in names.items() if item[0] not in _WITHIN_A_SCAN)
            scans.setdefault(scan, {}).setdefault(part, []).append(image)
    with_phase = [scan for scan, parts in scans.items() if {"phase", "imaginary"} & set(parts)]
    preferred = [scan for scan in with_phase if dict(scan)["suffix"] in _GRADIENT_ECHO_SUFFIXES]
    return tuple(choose_parts(scans[scan]) for scan in preferred or with_phase)
