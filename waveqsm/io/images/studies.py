"""Which DICOM files belong to which patient and study.

SimpleITK reads the headers, so that DICOM input needs no extra.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from waveqsm.model.identity import Identity

_TAGS = {
    "patient_name": "0010|0010",
    "patient_id": "0010|0020",
    "birth_date": "0010|0030",
    "sex": "0010|0040",
    "study_uid": "0020|000d",
    "study_date": "0008|0020",
    "study_time": "0008|0030",
    "frame_of_reference_uid": "0020|0052",
    "patient_position": "0018|5100",
}
_SERIES_NUMBER = "0020|0011"
_CHARACTER_SET = "0008|0005"
_CODECS = {
    "101": "iso8859-2",
    "109": "iso8859-3",
    "110": "iso8859-4",
    "126": "iso8859-7",
    "127": "iso8859-6",
    "138": "iso8859-8",
    "144": "iso8859-5",
    "148": "iso8859-9",
    "166": "tis-620",
    "192": "utf-8",
    "87": "iso2022-jp",
    "GB18030": "gb18030",
    "GBK": "gbk",
}


@dataclass(frozen=True, repr=False)
class Study:
    files: list[Path]
    identities: dict[str, Identity]  # by series number: a frame of reference may change


def dicom_files(folder: Path) -> Iterator[Path]:
    """Yield the files that carry DICOM's mark, at any depth and whatever their names."""
    for path in folder.rglob("[!.]*"):
        if path.is_file() and path.name != "DICOMDIR" and _is_marked(path):
            yield path


def sort_into_studies(folder: Path) -> tuple[list[Study], int]:
    """Return the studies in order of time, and the number of files without a readable image."""
    import SimpleITK

    reader = SimpleITK.ImageFileReader()
    reader.SetImageIO("GDCMImageIO")
    studies: dict[tuple[str, ...], Study] = {}
    unreadable = 0
    for path in sorted(dicom_files(folder)):
        try:
            reader.SetFileName(str(path))
            reader.ReadImageInformation()
        except (RuntimeError, TypeError):
            unreadable += 1
            continue
        who = Identity(**{name: _text(reader, tag) for name, tag in _TAGS.items()})
        key = (who.study_date, who.study_uid, who.patient_id, who.patient_name, who.birth_date)
        study = studies.setdefault(key, Study([], {}))
        study.files.append(path)
        study.identities[_text(reader, _SERIES_NUMBER).lstrip("0")] = who
    return [studies[key] for key in sorted(studies)], unreadable


def _is_marked(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(132)[128:] == b"DICM"
    except OSError:
        return False


def _text(reader: Any, tag: str) -> str:
    """Return a tag's value, decoded by the file's character set; Latin-1 where it states none."""

    def raw(key: str) -> bytes:
        value = reader.GetMetaData(key) if reader.HasMetaDataKey(key) else ""
        return str(value).encode(errors="surrogateescape").strip(b" \0")

    character_set = raw(_CHARACTER_SET).decode("latin-1").rpartition(" ")[2]
    return raw(tag).decode(_CODECS.get(character_set, "latin-1"), errors="replace")
