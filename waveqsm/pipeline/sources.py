"""What a run starts from: subjects, each with the files of its orientations."""

from dataclasses import dataclass, replace
from pathlib import Path

from waveqsm.io.fingerprint import digest, fingerprint
from waveqsm.io.images import ImageFiles
from waveqsm.model.identity import Identity, redact
from waveqsm.model.progress import printable
from waveqsm.protocol import Protocol


@dataclass(frozen=True)
class RawFiles:
    scan: Path
    reference: Path | None
    sequences: tuple[Path, ...]  # every .seq file that the reader may consult
    repetition: int

    @property
    def paths(self) -> tuple[Path, ...]:
        return (self.scan, *([self.reference] if self.reference else []), *self.sequences)


@dataclass(frozen=True)
class Size:
    """What memory and disk grow with."""

    voxels: int
    echoes: int
    input_bytes: int  # that are held at once: one echo's raw lines, or all the images


@dataclass(frozen=True)
class OrientationInput:
    """What one orientation of the head is made from."""

    files: RawFiles | ImageFiles
    protocol: Protocol
    identity: Identity
    size: Size
    key: str  # tells it from the subject's other orientations, from one run to the next

    @property
    def path(self) -> Path:
        """The file to name in an error."""
        return self.files.paths[0]

    @property
    def content(self) -> str:
        """Is the same for every copy of the scan."""
        if isinstance(self.files, ImageFiles):
            return digest(*map(fingerprint, self.files.images))
        return digest(fingerprint(self.path), self.files.repetition)

    @property
    def description(self) -> str:
        if isinstance(self.files, ImageFiles):
            first, *others = self.files.images
            return self.redact(first.name + (f" and {len(others)} more" if others else ""))
        repetition, reference = self.files.repetition, self.files.reference
        return self.redact(
            self.path.name
            + (f", repetition {repetition + 1}," if repetition else "")
            + (f" with reference {reference.name}" if reference else " with no reference file")
        )

    def redact(self, text: str) -> str:
        return printable(redact(text, self.files.paths, [self.identity]))


@dataclass(frozen=True)
class Unreadable:
    """Files that should have made a subject, and why they cannot."""

    error: Exception
    stem: str = ""
    key: tuple[str, ...] = ()  # the Subject's, if the files say whose they are
    concealed: tuple[Path, ...] = ()  # names that cannot be redacted: their patient is unknown


def known_visit(identity: Identity, *, is_raw: bool) -> tuple[str, ...]:
    """Return the key of a patient's visit, or nothing if neither patient nor study is named."""
    if identity.is_anonymous and not identity.study:
        return ()
    return (*identity.key, identity.study, "raw" if is_raw else "images")


@dataclass(frozen=True)
class Subject:
    """The orientations that give one map. The first sets its grid and its protocol."""

    sources: tuple[OrientationInput, ...]
    stem: str = ""  # sub-X or sub-X_ses-Y, where a BIDS input has named it
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # choices that are certain

    @property
    def key(self) -> tuple[str, ...]:
        """Tells it from other patients and later visits. May name the patient, so is never kept."""
        first = self.sources[0]
        is_raw = isinstance(first.files, RawFiles)
        visit = known_visit(first.identity, is_raw=is_raw)
        return visit or (first.content if is_raw else first.key,)

    def without_copies(self) -> "Subject":
        """A scan that was exported twice is one orientation."""
        kept: dict[str, OrientationInput] = {}
        copies = [
            f"{source.redact(source.path.name)} is a copy of another scan, and was left out."
            for source in self.sources
            if kept.setdefault(source.content, source) is not source
        ]
        return replace(self, sources=tuple(kept.values()), warnings=(*self.warnings, *copies))
