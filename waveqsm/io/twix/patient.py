"""Whose scan a header says that it is, and of which study."""

import re
import uuid

from waveqsm.io.twix.header import Header
from waveqsm.model.identity import Identity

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
        study_uid=study if _UID.fullmatch(study) else _derived_study_uid(header, frame),
        study_date=registered[1] if registered else "",
        study_time=registered[2] if registered else "",
        frame_of_reference_uid=frame if _UID.fullmatch(frame) else "",
        patient_position=header.parameter("tPatientPosition", "PatientPosition", "sPatPosition"),
    )


def _derived_study_uid(header: Header, frame_uid: str) -> str:
    """VB and VE name a study only by StudyLOID, which is unique on one scanner.

    An anonymous export may cross out the serial number, but Siemens' UIDs hold it too.
    """
    in_uid = _SERIAL_IN_UID.match(frame_uid)
    serial = in_uid[1] if in_uid else header.parameter("DeviceSerialNumber")
    loid = header.parameter("StudyLOID")
    if not (_LOID.fullmatch(loid) and loid.strip("0.") and serial.isdecimal()):
        return ""
    return f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, f'{serial}/{loid}').int}"
