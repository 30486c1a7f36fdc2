"""Which files belong together."""

from dataclasses import dataclass
from pathlib import Path

from waveqsm.io.images.sidecar import sidecar_paths


@dataclass(frozen=True)
class ImageFiles:
    """One orientation: magnitude and phase, or real and imaginary parts."""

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
