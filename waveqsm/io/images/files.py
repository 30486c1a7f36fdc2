"""Which files belong together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from waveqsm.identity import Identity
from waveqsm.io.images.names import Part
from waveqsm.io.images.sidecar import sidecar_paths


@dataclass(frozen=True)
class ImageFiles:
    """One head position: magnitude and phase, or real and imaginary parts."""

    magnitude: tuple[Path, ...] = ()
    phase: tuple[Path, ...] = ()
    real: tuple[Path, ...] = ()
    imaginary: tuple[Path, ...] = ()
    echo_times_s: tuple[float, ...] = ()  # empty to take them from the sidecars
    field_strength_t: float | None = None  # None to take it from the sidecars

    @property
    def images(self) -> tuple[Path, ...]:
        return self.magnitude + self.phase + self.real + self.imaginary

    @property
    def paths(self) -> tuple[Path, ...]:
        """Every file that the image depends on: the images, then their sidecars."""
        sidecars = (path for image in self.images for path in sidecar_paths(image))
        return tuple(dict.fromkeys((*self.images, *sidecars)))


@dataclass(frozen=True)
class Subject:
    """The scans of one head in one session, which give one map."""

    label: str  # letters and digits, without "sub-"
    session: str  # without "ses-"; empty where there are no sessions
    orientations: tuple[ImageFiles, ...]
    identity: Identity = field(default_factory=Identity)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # choices that are certain


def choose_parts(parts: Mapping[Part, Sequence[Path]]) -> ImageFiles:
    """Take magnitude and phase of one scan if it has both, else whatever describes its phase."""
    magnitude, phase = tuple(parts.get("magnitude", ())), tuple(parts.get("phase", ()))
    real, imaginary = tuple(parts.get("real", ())), tuple(parts.get("imaginary", ()))
    if (magnitude and phase) or not imaginary:
        return ImageFiles(magnitude=magnitude, phase=phase)
    return ImageFiles(real=real, imaginary=imaginary)
