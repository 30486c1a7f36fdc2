"""The subjects that a folder holds, and what to say of those that give no map."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from waveqsm.io.images.choice import Choice
from waveqsm.io.images.files import ImageFiles
from waveqsm.io.images.scans import Scan
from waveqsm.model.errors import InputError
from waveqsm.model.identity import Identity


@dataclass(frozen=True)
class ImageSession:
    """The scans of one head in one session, which give one map."""

    label: str  # letters and digits, without "sub-"
    session: str  # without "ses-"; empty where there are no sessions
    orientations: tuple[ImageFiles, ...]
    identity: Identity = field(default_factory=Identity)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # choices that are certain
    scans: tuple[Scan, ...] = field(default=(), repr=False, compare=False)  # one an orientation
    fault: Exception | None = None  # why it has no orientations, though it should

    @classmethod
    def of(cls, label: str, session: str, choice: Choice) -> "ImageSession":
        files = tuple(scan.files for scan in choice.scans)
        return cls(label, session, files, Identity(), choice.warnings, choice.notes, choice.scans)


def nothing_to_map(where: Path | str, empty: Sequence[ImageSession], remedy: str) -> InputError:
    if unmatched := [text for subject in empty for text in subject.warnings]:
        return InputError(f"{where}: {unmatched[0]} Give one of their names.")
    if reasons := list(dict.fromkeys(text for subject in empty for text in subject.notes)):
        remedy = f"{' '.join(reasons)} To map such a scan anyway, give its files to `waveqsm qsm`."
    return InputError(f"{where} holds no gradient-echo phase images. {remedy}")


def with_scans(folder: Path, subjects: Sequence[ImageSession], remedy: str) -> list[ImageSession]:
    """Return the subjects that have a scan to map, or a fault. The first notes the others."""
    usable = [subject for subject in subjects if subject.orientations or subject.fault]
    empty = [subject for subject in subjects if not (subject.orientations or subject.fault)]
    if not usable:
        raise nothing_to_map(folder, empty, remedy)
    skipped = tuple(
        " ".join(
            (f"{_title(one)} has no gradient-echo phase images to map.", *one.warnings, *one.notes)
        )
        for one in empty
        if one.label or one.warnings
    )
    first = next((one for one in usable if not one.fault), None)
    return [replace(one, notes=one.notes + skipped) if one is first else one for one in usable]


def _title(subject: ImageSession) -> str:
    if not subject.label:
        return "Another study"
    return f"sub-{subject.label}{subject.session and f'_ses-{subject.session}'}"
