"""The attributes of a derived MR image, by DICOM keyword."""

import hashlib
import re
import uuid
from dataclasses import astuple
from importlib.metadata import version
from typing import Any

from waveqsm.io.dicom.geometry import Stack
from waveqsm.io.dicom.pixels import Pixels
from waveqsm.model.errors import InputError
from waveqsm.model.identity import Identity

MR_IMAGE_STORAGE = "1.2.840.10008.5.1.4.1.1.4"

Attributes = dict[str, Any]


def derived_uid(*parts: object) -> str:
    """Return the same UID for the same parts, under the root for UUIDs, which needs no owner."""
    digest = hashlib.sha256(ascii(parts).encode()).digest()
    return f"2.25.{uuid.UUID(bytes=digest[:16], version=5).int}"


def patient_and_study(identity: Identity, key: str) -> Attributes:
    """Copy the identity. A value that DICOM forbids is left empty, or derived if it is a UID."""
    known = identity.patient_id or identity.patient_name or identity.study_uid
    study = _uid(identity.study_uid) or derived_uid("study", astuple(identity) if known else key)
    frame = _uid(identity.frame_of_reference_uid) or derived_uid("frame", study, key)
    return {
        "PatientName": "=".join(_text(group) for group in identity.patient_name.split("=")[:3]),
        "PatientID": _text(identity.patient_id),
        "PatientBirthDate": _date(identity.birth_date),
        "PatientSex": _matching("[MFO]", identity.sex),
        "StudyInstanceUID": study,
        "StudyDate": _date(identity.study_date),
        "StudyTime": _matching(r"(\d\d){1,2}|\d{6}(\.\d{1,6})?", identity.study_time),
        "StudyID": "",
        "ReferringPhysicianName": "",
        "FrameOfReferenceUID": frame,
        "PositionReferenceIndicator": "",
        "PatientPosition": _matching("[HF]F(S|P|DR|DL)", identity.patient_position),
    }


def check_accession(number: str) -> None:
    """Refuse what DICOM cannot hold: cut to fit, it could be the number of another order."""
    if not re.fullmatch(r"[ -\[\]-~]{0,16}", number):
        raise InputError(
            "The accession number does not fit DICOM. Give up to 16 ASCII characters, "
            "with no backslash."
        )


def derived_series(uid: str, image_type: str, description: str) -> Attributes:
    return {
        "SpecificCharacterSet": "ISO_IR 192",
        "SOPClassUID": MR_IMAGE_STORAGE,
        "Modality": "MR",
        "ImageType": ["DERIVED", "SECONDARY", "OTHER", image_type],
        "SeriesInstanceUID": uid,
        "SeriesNumber": 1000 + int(uid[-8:]) % 9000,  # clear of the scanner's own
        "SeriesDescription": _text(f"RESEARCH {description}"),
        "ImageComments": "For research use only. Not for diagnosis.",
        "BodyPartExamined": "BRAIN",
        "Manufacturer": "waveqsm",
        "SoftwareVersions": version("waveqsm"),
        "ScanningSequence": "GR",
        "SequenceVariant": "NONE",
        "ScanOptions": "",
        "MRAcquisitionType": "",
        "RepetitionTime": None,
        "EchoTime": None,
        "EchoTrainLength": None,
    }


def image_plane(stack: Stack) -> Attributes:
    return {
        "ImageOrientationPatient": [decimal(round(value, 9)) for value in stack.orientation],
        "PixelSpacing": [decimal(value) for value in stack.pixel_spacing],
        "SliceThickness": decimal(stack.slice_spacing),
        "SpacingBetweenSlices": decimal(stack.slice_spacing),
    }


def image_pixels(pixels: Pixels) -> Attributes:
    """State the scale twice: as the rescale that tools apply, and as the standard's mapping."""
    code, meaning = pixels.unit
    centre, width = pixels.window
    mapping = {
        "LUTExplanation": meaning,
        "LUTLabel": meaning.split()[0].upper(),
        "MeasurementUnitsCodeSequence": [
            {"CodeValue": code, "CodingSchemeDesignator": "UCUM", "CodeMeaning": meaning}
        ],
        "DoubleFloatRealWorldValueFirstValueMapped": -32768.0,
        "DoubleFloatRealWorldValueLastValueMapped": 32767.0,
        "RealWorldValueIntercept": 0.0,
        "RealWorldValueSlope": float(pixels.slope),
    }
    return {
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "Rows": pixels.stored.shape[1],
        "Columns": pixels.stored.shape[2],
        "BitsAllocated": 16,
        "BitsStored": 16,
        "HighBit": 15,
        "PixelRepresentation": 1,
        "RescaleIntercept": "0",
        "RescaleSlope": decimal(pixels.slope),
        "RescaleType": "ppm" if meaning == "ppm" else "US",
        "RealWorldValueMappingSequence": [mapping],
        "WindowCenter": decimal(centre),
        "WindowWidth": decimal(width),
        "VOILUTFunction": "LINEAR_EXACT",  # the only linear window that may be narrower than 1
    }


def decimal(value: float) -> str:
    """Spell a number in the 16 characters that DICOM allows."""
    return f"{value + 0.0:.9g}"


def _text(value: str) -> str:
    """Fit text into one value: 64 bytes, with no separator and no control character."""
    printable = "".join(char if char.isprintable() and char != "\\" else " " for char in value)
    return printable.encode()[:64].decode(errors="ignore").strip()


def _matching(pattern: str, value: str) -> str:
    return value if re.fullmatch(pattern, value, re.ASCII) else ""


def _date(value: str) -> str:
    return _matching(r"[12]\d{3}(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])", value)


def _uid(value: str) -> str:
    return _matching(r"(?=.{1,64}$)[012](\.(0|[1-9]\d*))+", value)
