"""Whose scan a header says that it is, and of which study."""

import re

from waveqsm.identity import Identity
from waveqsm.io.twix.header import Header

_UID = re.compile(r"\d+(\.\d+){4,}")
_LOID = re.compile(r"\d+(\.\d+){2,3}")  # a number in the scanner's own database
_SERIAL_IN_UID = re.compile(r"1\.3\.12\.2\.1107\.5\.2\.\d+\.(\d+)\.")


def identity(header: Header) -> Identity:
    frame = header.parameter("FrameOfReference", "tFrameOfReference")
    study = header.parameter("StudyInstanceUID", "StudyLOID")
    birth = header.parameter("PatientBirthDay", "PatientBirthDate")
    sex = header.parameter("PatientSex", "lPatientSex")
    registered = re.search(r"\.((?:19|20)\d{6})(\d{6})\d*\.", frame)  # part of the UID
    return Identity(
        patient_name=header.parameter("tPatientName", "PatientName", "PatientsName"),
        patient_id=header.parameter("PatientID"),
        birth_date=birth if re.fullmatch(r"\d{8}", birth) else "",
        sex={"1": "F", "2": "M", "3": "O"}.get(sex, sex if sex in ("F", "M", "O") else ""),
        study_uid=study if _UID.fullmatch(study) else "",
        study_date=registered[1] if registered else "",
        study_time=registered[2] if registered else "",
        frame_of_reference_uid=frame if _UID.fullmatch(frame) else "",
        patient_position=header.parameter("tPatientPosition", "PatientPosition", "sPatPosition"),
        scanner_study=_scanner_study(header, frame),
    )


def _scanner_study(header: Header, frame_uid: str) -> str:
    """An anonymous export may cross out the serial number, but Siemens' UIDs hold it too."""
    loid = header.parameter("StudyLOID")
    if not _LOID.fullmatch(loid):
        return ""
    in_uid = _SERIAL_IN_UID.match(frame_uid)
    return f"{in_uid[1] if in_uid else header.parameter('DeviceSerialNumber')}/{loid}"
