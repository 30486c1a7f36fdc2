"""A folder of DICOM images, converted by dcm2niix one study at a time.

Who was scanned is read into memory. The converted files are named by series number, and their
sidecars keep only what QSM needs, so that no identifier reaches the disk.
"""

import filecmp
import json
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import dcm2niix

from waveqsm.io.atomic import replacing
from waveqsm.io.images.files import ImageFiles
from waveqsm.io.images.flat import (
    choose_in_study,
    described_images,
    gradient_echo_times_s,
    next_label,
)
from waveqsm.io.images.names import stem
from waveqsm.io.images.settings import same_times
from waveqsm.io.images.sidecar import SEQUENCE_NAME_KEYS, SWI_PHASE, Sidecar, read_sidecar
from waveqsm.io.images.studies import Study, dicom_files, sort_into_studies
from waveqsm.io.images.subjects import ImageSession, nothing_to_map, with_scans
from waveqsm.model.errors import InputError
from waveqsm.model.identity import Identity

_NO_IMAGES = 2  # dcm2niix's exit status
_KEPT_FIELDS = (
    "CoilString",
    "EchoTime",
    "EchoTime1",
    "EchoTime2",
    "ImageType",
    "ImageTypeText",
    "ImagingFrequency",
    "MagneticFieldStrength",
    "Manufacturer",
    "ScanningSequence",
    *SEQUENCE_NAME_KEYS,
)


def is_dicom(folder: Path) -> bool:
    return next(dicom_files(folder), None) is not None


def convert_dicom(folder: Path, scratch: Path, wanted: Sequence[str] = ()) -> list[ImageSession]:
    """Convert each study that has phase images into `scratch`. A repeat leaves equal files be.

    A study that cannot be used is returned with its fault, as is a patient who lacks phase images
    beside a gradient echo that has several echoes, or the echo times of another patient's scan.
    """
    studies, unreadable = sort_into_studies(folder)
    faults = (f"{unreadable} DICOM files hold no readable image.",) if unreadable else ()
    subjects: list[ImageSession] = []
    trains_s: dict[int, list[tuple[float, ...]]] = {}  # the echo times in each study's series
    for index, study in enumerate(studies):
        who = next(iter(study.identities.values()))
        try:
            with tempfile.TemporaryDirectory(prefix="waveqsm-") as private:
                images = _convert(folder, study, Path(private))
                choice = choose_in_study(folder, images, wanted)
                trains_s[index] = gradient_echo_times_s(images)
                label = next_label(subjects) if choice.scans else ""
                if choice.scans:
                    who = _identity(study, choice.scans[0].files)
                    kept = tuple(
                        replace(scan, files=_keep_scan(scan.files, scratch / f"sub-{label}"))
                        for scan in choice.scans
                    )
                    choice = replace(choice, scans=kept, warnings=faults + choice.warnings)
            subjects.append(replace(ImageSession.of(label, "", choice), identity=who))
        except Exception as error:
            subjects.append(ImageSession("", "", (), who, fault=error))
    remedy = " ".join((*faults, "Export the phase series with the magnitude."))
    if not wanted and (seen := {one.identity.key for one in subjects if one.label or one.fault}):
        taken = [scan.phase.echo_times_s for one in subjects for scan in one.scans]
        for index, one in enumerate(subjects):
            meant = any(
                len(times) > 1 or any(same_times(times, other) for other in taken)
                for times in trains_s.get(index, [])
            )
            if meant and one.identity.key not in seen and not one.identity.is_anonymous:
                fault = nothing_to_map("The patient's study", [one], remedy)
                subjects[index] = replace(one, fault=fault)
    return with_scans(folder, subjects, remedy)


def _convert(folder: Path, study: Study, private: Path) -> list[Sidecar]:
    links = private / "dicom"
    links.mkdir()
    for number, path in enumerate(study.files):
        (links / f"{number}.dcm").symlink_to(path.resolve())
    options = ["-g", "i", "-b", "y", "-ba", "y", "-c", "", "-z", "n", "-f", "series-%s"]
    command = [dcm2niix.bin, *options, "-o", str(private), str(links)]
    # Its output may name the patient, so it is not shown.
    done = subprocess.run(command, capture_output=True, check=False)
    images = described_images(private)
    if done.returncode < 0 or (done.returncode not in (0, _NO_IMAGES) and not images):
        raise InputError(
            f"{folder}: dcm2niix failed with status {done.returncode}. Check that {private.parent} "
            "has free space, and export the images again."
        )
    return images


def _identity(study: Study, scan: ImageFiles) -> Identity:
    """Return the identity in the scan that sets the output grid, with its frame of reference."""
    number = read_sidecar(scan.images[0]).text("SeriesNumber")
    return study.identities.get(number, next(iter(study.identities.values())))


def _keep_scan(scan: ImageFiles, destination: Path) -> ImageFiles:
    def keep(images: tuple[Path, ...]) -> tuple[Path, ...]:
        return tuple(_keep(image, destination) for image in images)

    return ImageFiles(keep(scan.magnitude), keep(scan.phase), keep(scan.real), keep(scan.imaginary))


def _keep(image: Path, destination: Path) -> Path:
    sidecar = image.with_name(f"{stem(image)}.json")
    described = read_sidecar(image)
    kept = {key: described.fields[key] for key in _KEPT_FIELDS if key in described.fields}
    if described.is_swi:  # the description itself is free text, and may name the patient
        kept["SeriesDescription"] = SWI_PHASE
    sidecar.write_text(json.dumps(kept, indent=2), encoding="utf-8")
    for source in (sidecar, image):
        target = destination / source.name
        if not (target.is_file() and filecmp.cmp(source, target, shallow=False)):
            with replacing(target) as partial:
                shutil.copyfile(source, partial)
    return destination / image.name
