"""Who was scanned. These values go into DICOM output and nowhere else."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ß": "ss"})
_GAP = r"[\W_]*"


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

    @property
    def study(self) -> str:
        """A source without a study UID may still give the moment of registration."""
        return self.study_uid or self.study_date + self.study_time

    @property
    def key(self) -> tuple[str, ...]:
        """Tells patients apart. Of an anonymous export, only the study is left to go by."""
        patient = (self.patient_id, self.patient_name, self.birth_date)
        return (*patient, self.study) if self.is_anonymous else patient

    def redact(self, name: str) -> str:
        """Return a file's or a scan's name without the patient's name, number and birth date."""
        year, month, day = self.birth_date[:4], self.birth_date[4:6], self.birth_date[6:]
        phrases = [
            _words(self.patient_id),
            [year, month, day],
            [day, month, year],
            *([digits] for digits in re.findall(r"\d{5,}", self.patient_id)),
            *([one] for word in _words(self.patient_name) for one in _spellings(word)),
        ]
        for words in sorted(phrases, key=lambda words: len("".join(words)), reverse=True):
            text = "".join(words)
            if len(text) >= 3:
                name = re.sub(_GAP.join(map(re.escape, words)), "***", name, flags=re.IGNORECASE)
            elif len(text) == 2 and text.isalpha():  # Li, but not the li of "slice"
                name = re.sub(rf"(?<![a-z]){text}(?![a-z])", "***", name, flags=re.IGNORECASE)
        return name


def redact(text: str, paths: Iterable[Path], identities: Collection[Identity]) -> str:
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


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text)


def _spellings(word: str) -> list[str]:
    """Return Müller as typed, as macOS stores it, as Muller and as Mueller."""
    apart = unicodedata.normalize("NFD", word)
    bare = "".join(letter for letter in apart if not unicodedata.combining(letter))
    return [word, apart, bare, word.lower().translate(_UMLAUTS)]
