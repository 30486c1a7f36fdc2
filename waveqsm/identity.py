"""Who was scanned. These values go into DICOM output and nowhere else."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path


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

    @property
    def is_anonymous(self) -> bool:
        """True where name and number are missing, or crossed out as an anonymous export does."""
        return not re.search(r"[^\Wx_]", self.patient_name + self.patient_id, re.IGNORECASE)

    def redact(self, name: str) -> str:
        """Return a file's or a scan's name without the patient's name, number and birth date."""
        words = [self.patient_id, self.birth_date, *re.findall(r"[^\W_]+", self.patient_name)]
        for word in sorted(words, key=len, reverse=True):
            if len(word) >= 3:
                name = re.sub(re.escape(word), "***", name, flags=re.IGNORECASE)
        return name


def withhold(text: str, paths: Iterable[Path], identities: Collection[Identity]) -> str:
    """Return text that is fit to keep: each path in it cut to its name, and that name redacted.

    People name files and folders after patients. The other words are ours and stay as they are.
    """
    for path in sorted(paths, key=lambda path: len(str(path)), reverse=True):
        name = path.name
        for identity in identities:
            name = identity.redact(name)
        if name and (path.suffix or len(path.parts) > 1):
            text = text.replace(str(path), path.name).replace(path.name, name)
    return text
