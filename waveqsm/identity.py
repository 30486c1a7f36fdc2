"""Who was scanned. These values go into DICOM output and nowhere else."""

from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class Identity:
    """Patient and study, as DICOM spells them. A value that the source lacks is empty."""

    patient_name: str = ""
    patient_id: str = ""
    birth_date: str = ""  # YYYYMMDD
    sex: str = ""  # M, F or O
    study_uid: str = ""
    study_date: str = ""  # YYYYMMDD
    study_time: str = ""  # HHMMSS
    frame_of_reference_uid: str = ""
    patient_position: str = ""  # HFS and the like
