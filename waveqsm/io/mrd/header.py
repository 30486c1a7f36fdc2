"""The XML header of a measurement.

It is not held to the schema: writers follow several versions of it, and a validator's messages
would quote the patient's name.
"""

import math
import re
import uuid
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree import ElementTree

from waveqsm.io.kspace.counters import Axis
from waveqsm.io.kspace.limits import MAX_MATRIX, SUPPORTED
from waveqsm.io.mrd.container import COPY_AGAIN
from waveqsm.model.errors import InputError
from waveqsm.model.identity import Identity

_MAX_BYTES = 64 << 20
_UID = re.compile(r"\d+(\.\d+){4,}")
_OTHER_KINDS = {  # by words in the trajectory's type and name, and in the sequence's type
    "EPI": r"(?<![a-z])epi(?![a-z])|conventionalepi",
    "radial": r"radial|goldenangle|propell[eo]r",
    "spiral": r"spiral",
    "spin-echo": r"(?<![a-z])([tf]?se|haste)(?![a-z])|spin.?echo",
    "inversion-prepared": r"mp2?rage",
}


@dataclass(frozen=True, eq=False, repr=False)
class Header:
    """Keys are paths of elements, such as "encoding[1]/trajectory"."""

    path: Path
    root: ElementTree.Element

    def texts(self, key: str) -> list[str]:
        return [(element.text or "").strip() for element in self.root.findall(key)]

    def text(self, key: str) -> str:
        return next(iter(self.texts(key)), "")

    def within(self, key: str, low: float, high: float, default: float | None = None) -> float:
        text = self.text(key)
        if not text and default is not None:
            return default
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise InputError(
                f"{self.path} has no number from {low:g} to {high:g} at {key} in its header. "
                "Correct the header, or convert the scan again."
            )
        return value

    @property
    def vendor(self) -> str:
        return self.text("acquisitionSystemInformation/systemVendor")

    @property
    def is_siemens(self) -> bool:
        return "siemens" in self.vendor.lower()

    @property
    def name(self) -> str:
        return self.text("measurementInformation/protocolName")

    @property
    def sequence_name(self) -> str:
        named = self.text("measurementInformation/sequenceName")
        return named or self.text("sequenceParameters/sequence_type")

    @property
    def is_pulseq(self) -> bool:
        is_named = "pulseq" in f"{self.name} {self.sequence_name}".lower()
        return is_named or len(self.sequence_names) > 1

    @property
    def sequence_names(self) -> tuple[str, ...]:
        """X.seq for X.mrd, and then any .seq file that a user parameter names."""
        named = map(PureWindowsPath, self.texts("userParameters/userParameterString/value"))
        own = self.path.with_suffix(".seq").name
        return own, *(path.name for path in named if path.suffix.lower() == ".seq")

    def echo_times_s(self) -> list[float]:
        """Writers that do not know them leave none, or zeros."""
        count = len(self.texts("sequenceParameters/TE"))
        times_ms = [self.within(f"sequenceParameters/TE[{n + 1}]", 0, 1e4) for n in range(count)]
        return [round(1e-3 * time_ms, 9) for time_ms in times_ms if time_ms]

    def limit(self, space: int, counter: str, which: str, default: int) -> int:
        """Return the "minimum", "maximum" or "center" of a counter in an encoding space."""
        key = f"encoding[{space + 1}]/encodingLimits/{counter}/{which}"
        return int(self.within(key, 0, 65535, default))

    def planned(self, space: int, counter: str, default: int = 1) -> int:
        """Return how many values the counter was to span."""
        last = self.limit(space, counter, "maximum", default - 1)
        return last - self.limit(space, counter, "minimum", 0) + 1

    def extent(self, space: int, kind: str, axis: str) -> Axis:
        """Return the axis "x", "y" or "z" of the "encodedSpace" or the "reconSpace"."""
        key = f"encoding[{space + 1}]/{kind}"
        most = MAX_MATRIX if axis != "x" else 65535
        size = int(self.within(f"{key}/matrixSize/{axis}", 1, most))
        return Axis(size, self.within(f"{key}/fieldOfView_mm/{axis}", 0.01, 2000 * (most // 2048)))


def read_header(path: Path, group: Any) -> Header:
    stored = group["xml"][()]
    text = stored if isinstance(stored, bytes) else bytes(stored.flat[0])
    if len(text) > _MAX_BYTES or b"<!DOCTYPE" in text:
        raise InputError(f"{path} has a header of over 64 MiB, or one with a DOCTYPE. {COPY_AGAIN}")
    try:
        root = ElementTree.fromstring(text.strip(b"\0 \r\n\t"))
    except (ElementTree.ParseError, LookupError, ValueError):
        raise InputError(f"{path} is damaged: its header is not XML. {COPY_AGAIN}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return Header(path, root)


def refuse_other_kinds(header: Header) -> None:
    keys = "trajectory", "trajectoryDescription/identifier"
    words = " ".join([*(header.text(f"encoding/{key}") for key in keys), header.sequence_name])
    for kind, pattern in _OTHER_KINDS.items():
        if re.search(pattern, words.lower()):
            raise InputError(
                f"{header.path} holds {kind} data, which are not supported. {SUPPORTED}"
            )


def identity(header: Header) -> Identity:
    def digits(key: str, count: int) -> str:
        found = re.sub(r"\D", "", header.text(key))[:count]
        return found if len(found) == count else ""

    sex = header.text("subjectInformation/patientGender")
    frame = header.text("measurementInformation/frameOfReferenceUID")
    position = header.text("measurementInformation/patientPosition")
    return Identity(
        patient_name=header.text("subjectInformation/patientName"),
        patient_id=header.text("subjectInformation/patientID"),
        birth_date=digits("subjectInformation/patientBirthdate", 8),
        sex=sex if sex in ("F", "M", "O") else "",
        study_uid=_study_uid(header, frame),
        study_date=digits("studyInformation/studyDate", 8),
        study_time=digits("studyInformation/studyTime", 6),
        frame_of_reference_uid=frame if _UID.fullmatch(frame) else "",
        patient_position=position if re.fullmatch("[HF]F[A-Z]{1,2}", position) else "",
    )


def _study_uid(header: Header, frame_uid: str) -> str:
    """siemens_to_ismrmrd leaves patient and study out, but for their numbers in measurementID."""
    stated = header.text("studyInformation/studyInstanceUID")
    if _UID.fullmatch(stated):
        return stated
    numbers = header.text("measurementInformation/measurementID").rpartition("_")[0]
    is_numbered = header.is_siemens and re.search("[1-9]", numbers)
    study = numbers if is_numbered else stated or frame_uid
    return f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, study).int}" if study else ""
