"""The scans in a folder as dcm2niix writes it: a file an echo, and a series a part."""

import re
from dataclasses import dataclass
from pathlib import Path

from waveqsm.errors import InputError
from waveqsm.io.images.files import ImageFiles, Subject, choose_parts
from waveqsm.io.images.names import Part, niftis_in, stem
from waveqsm.io.images.sidecar import Sidecar, read_sidecar

_PROCESSED = {"DERIVED", "SWI", "MNIP", "MIN IP", "MIP", "PROJECTION IMAGE"}
_STUDY_KEYS = ("PatientID", "PatientName", "StudyInstanceUID", "DeviceSerialNumber")


@dataclass(frozen=True, eq=False)
class _Series:
    number: float
    part: Part
    files: list[Sidecar]

    @property
    def head(self) -> Sidecar:
        return self.files[0]


def find_flat(folder: Path) -> list[Subject]:
    """Return a subject for each study that the sidecars or the file names tell apart."""
    studies: dict[tuple[str, ...], list[Sidecar]] = {}
    for sidecar in described_images(folder):
        marks = re.findall(r"^sub-[^_]+|_\d{14}_", sidecar.image.name)  # dcm2niix's study time
        studies.setdefault((*map(sidecar.text, _STUDY_KEYS), *marks), []).append(sidecar)
    paired = [pair_series(folder, sidecars) for sidecars in studies.values()]
    found = [(orientations, warnings) for orientations, warnings in paired if orientations]
    return [
        Subject(f"{number:02}", "", orientations, warnings=warnings)
        for number, (orientations, warnings) in enumerate(found, 1)
    ]


def described_images(folder: Path) -> list[Sidecar]:
    """Return the images that have a sidecar. dcm2niix's resliced and cropped copies have none."""
    return [sidecar for sidecar in map(read_sidecar, niftis_in(folder)) if sidecar.fields]


def pair_series(
    source: Path, sidecars: list[Sidecar]
) -> tuple[tuple[ImageFiles, ...], tuple[str, ...]]:
    """Return the scans of one study that suit QSM best, and what to say of the choice."""
    series = _series(sidecars)
    phases = [one for one in series if one.part in ("phase", "imaginary") and _rank(one) > 0]
    best = max(map(_rank, phases), default=0)
    chosen = [one for one in phases if _rank(one) == best]
    scans = []
    for one in chosen:
        if one.part == "imaginary" and _partner(one, "phase", chosen, reach=2):
            continue  # the same scan, stored twice
        partner = _partner(one, "magnitude" if one.part == "phase" else "real", series)
        pair = [one, partner] if partner else [one]
        _check_slices(source, pair)
        scans.append(choose_parts({of.part: [file.image for file in of.files] for of in pair}))
    warnings = [
        f"Series {one.number:g} has phase, but was left out for a scan that suits QSM better."
        for one in phases
        if one not in chosen
    ]
    if len(scans) > 1:
        warnings.append(f"{len(scans)} scans in one study were taken as orientations of one head.")
    return tuple(scans), tuple(warnings)


def _check_slices(source: Path, pair: list[_Series]) -> None:
    """Refuse a series that dcm2niix had to reslice: the affine of the original is wrong."""
    for series in pair:
        copies = (file.image.with_name(f"{stem(file.image)}_Eq_1") for file in series.files)
        if any(Path(f"{copy}.nii{gz}").exists() for copy in copies for gz in ("", ".gz")):
            raise InputError(
                f"{source}: series {series.number:g} lacks some of its slices. Export it again."
            )


def _series(sidecars: list[Sidecar]) -> list[_Series]:
    groups: dict[tuple[float, Part, bool], list[Sidecar]] = {}
    for sidecar in sidecars:
        number = (*sidecar.numbers("SeriesNumber"), 0)[0]
        part = sidecar.part or "magnitude"
        groups.setdefault((number, part, _is_processed(sidecar)), []).append(sidecar)
    return [_Series(number, part, files) for (number, part, _), files in sorted(groups.items())]


def _is_processed(sidecar: Sidecar) -> bool:
    return bool(sidecar.image_type & _PROCESSED)


def _rank(series: _Series) -> int:
    """Rank a phase series: several echoes over one, over a field map or EPI. Zero is no use."""
    sequence = series.head.text("ScanningSequence")
    if "IR" in sequence or "SE" in sequence or series.head.numbers("InversionTime") > (0,):
        return 0
    if series.head.is_phase_difference or "EP" in sequence or _is_processed(series.head):
        return 1
    is_3d = series.head.text("MRAcquisitionType") != "2D"
    return 2 + 2 * is_3d + (len({t for file in series.files for t in file.echo_times_s}) > 1)


def _partner(one: _Series, part: Part, among: list[_Series], reach: float = 1e9) -> _Series | None:
    """Return the series of that part from the same measurement: same time, else next in number."""

    def differs(other: _Series, key: str) -> bool:
        return other.head.text(key) != one.head.text(key)

    def distance(other: _Series) -> tuple[bool, bool, bool, float]:
        return (
            differs(other, "ImageOrientationPatientDICOM"),
            _is_processed(other.head),
            differs(other, "AcquisitionTime"),
            abs(other.number - one.number + 0.25),  # magnitude is written first
        )

    candidates = [
        other
        for other in among
        if other.part == part
        and abs(other.number - one.number) <= reach
        and not differs(other, "ProtocolName")
    ]
    return min(candidates, key=distance, default=None)
