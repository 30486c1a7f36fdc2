"""The scans in a folder as dcm2niix writes it: a file an echo, and a series a part."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from waveqsm.io.images.choice import Choice, choose
from waveqsm.io.images.names import Part, niftis_in, stem
from waveqsm.io.images.scans import Scan, pair
from waveqsm.io.images.series import Series, split_off_combined
from waveqsm.io.images.sidecar import Sidecar, read_sidecar
from waveqsm.io.images.subjects import ImageSession
from waveqsm.model.errors import InputError

_STUDY_KEYS = ("PatientID", "PatientName", "StudyInstanceUID", "DeviceSerialNumber")
_STUDY_MARKS = re.compile(r"^sub-[^_]+|_ses-[^_]+|_\d{14}_")  # the last is dcm2niix's study time
_ONE_ECHO_TRAIN_S = 2


def find_flat(folder: Path, wanted: Sequence[str]) -> list[ImageSession]:
    """Return a subject for each study that the sidecars or the file names tell apart."""
    studies: dict[tuple[str, ...], list[Sidecar]] = {}
    for sidecar in described_images(folder):
        marks = _STUDY_MARKS.findall(sidecar.image.name)
        studies.setdefault((*map(sidecar.text, _STUDY_KEYS), *marks), []).append(sidecar)
    subjects: list[ImageSession] = []
    for sidecars in studies.values():
        try:
            choice = choose_in_study(folder, sidecars, wanted)
        except Exception as error:
            subjects.append(ImageSession("", "", (), fault=error))
            continue
        subjects.append(ImageSession.of(next_label(subjects) if choice.scans else "", "", choice))
    return subjects


def next_label(subjects: Sequence[ImageSession]) -> str:
    """Number the studies that give a map."""
    return f"{1 + sum(bool(subject.orientations) for subject in subjects):02}"


def described_images(folder: Path) -> list[Sidecar]:
    """Return the images that have a sidecar. dcm2niix's resliced and cropped copies have none."""
    return [sidecar for sidecar in map(read_sidecar, niftis_in(folder)) if sidecar.fields]


def choose_in_study(source: Path, sidecars: list[Sidecar], wanted: Sequence[str]) -> Choice:
    choice = choose(pair(_join_echoes(_series(sidecars))), wanted)
    for scan in choice.scans:
        _check_slices(source, scan)
    return choice


def gradient_echo_times_s(sidecars: list[Sidecar]) -> list[tuple[float, ...]]:
    """Return the echo times of each series that could be a part of a QSM scan."""
    return [
        series.echo_times_s
        for series in _join_echoes(_series(sidecars))
        if series.echo_times_s
        and not (series.head.sequence & {"SE", "IR", "EP"} or series.head.is_derived)
    ]


def _check_slices(source: Path, scan: Scan) -> None:
    """Refuse a series that dcm2niix had to reslice: the affine of the original is wrong."""
    for series in filter(None, (scan.phase, scan.partner)):
        copies = (file.image.with_name(f"{stem(file.image)}_Eq_1") for file in series.files)
        if any(Path(f"{copy}.nii{gz}").exists() for copy in copies for gz in ("", ".gz")):
            raise InputError(
                f"{source}: series {series.name} lacks some of its slices. Export it again."
            )


def _series(sidecars: list[Sidecar]) -> list[Series]:
    groups: dict[tuple[float, Part, bool, str], list[Sidecar]] = {}
    for file in sidecars:
        number = (*file.numbers("SeriesNumber"), 0)[0]
        key = (number, file.part or "magnitude", file.is_derived, file.text("ProtocolName"))
        groups.setdefault(key, []).append(file)
    return [
        Series(f"{number:.0f}", part, files)
        for (number, part, *_), group in sorted(groups.items())
        for files in split_off_combined(group)
    ]


def _join_echoes(series: list[Series]) -> list[Series]:
    """Some exports give each echo of a scan a series number of its own."""
    joined: list[Series] = []
    for one in series:
        for index, earlier in reversed(list(enumerate(joined))):
            if _continues(earlier, one):
                joined[index] = replace(earlier, files=earlier.files + one.files)
                break
        else:
            joined.append(one)
    return joined


def _continues(earlier: Series, later: Series) -> bool:
    """Tell whether `later` holds one more echo of the same excitations."""

    def kind(series: Series) -> tuple[object, ...]:
        head = series.head
        return (
            series.part,
            series.coils,
            series.contrast,
            head.image_type,
            head.text("ProtocolName"),
        )

    gap_s = earlier.seconds_from(later)
    numbers = [{file.text("EchoNumber") for file in one.files} for one in (earlier, later)]
    return (
        len(later.echo_times_s) == 1
        and later.echo_times_s[0] not in earlier.echo_times_s
        and not numbers[0] & numbers[1]
        and (gap_s is None or gap_s < _ONE_ECHO_TRAIN_S)
        and kind(earlier) == kind(later)
        and earlier.shares_grid(later)
    )
