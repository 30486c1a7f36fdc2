"""Lines that their counters place, on the matrix that a header states."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from recon.kspace import Grid, Readout
from waveqsm.io.extents import covering_size
from waveqsm.io.kspace import limits
from waveqsm.io.kspace.layout import Encoded, Samples
from waveqsm.io.kspace.limits import WHERE_SEQUENCE
from waveqsm.io.kspace.placement import Placement
from waveqsm.io.kspace.readouts import reference_oversampling
from waveqsm.model.dtypes import Index
from waveqsm.model.errors import InputError


@dataclass(frozen=True)
class Axis:
    """One encoded axis, at the resolution that was acquired: nothing is zero-filled."""

    size: int
    fov_mm: float  # with the oversampling
    oversampling: float = 0.0
    fraction: float = 1.0  # what partial Fourier leaves

    @property
    def kept(self) -> int:
        return max(1, round(self.size / (1 + self.oversampling)))


Axes = tuple[Axis, Axis, Axis]


def fitted(path: Path, axis: Axis, steps: Index, what: str) -> Axis:
    """Widen an axis to hold the few lines that a scanner adds to complete its lattice."""
    needed, size = covering_size(steps), axis.size
    oversampled = round(size * (1 + axis.oversampling))
    if needed - size > abs(needed - oversampled):  # the header counted without the oversampling
        size = oversampled
    if needed > size + max(4, size // 16):
        raise InputError(
            f"{path} has {what} from {steps.min()} to {steps.max()} about the centre, but "
            f"its header has only {size}. If it is a Pulseq scan, put its .seq file "
            f"{WHERE_SEQUENCE}. If not, export it from the scanner again."
        )
    return Axis(max(size, needed), axis.fov_mm, axis.oversampling, axis.fraction)


def refuse_incomplete(path: Path, steps: Index, axes: Axes) -> None:
    """Refuse an echo whose lines stop early, or could never fill its matrix."""
    for along, axis, what in zip(steps.T, axes[1:], ("lines", "partitions"), strict=True):
        limits.refuse_early_stop(path, along, axis.size, axis.fraction, what)
    limits.refuse_unfinished_row(path, steps)
    limits.refuse_absurd_size(path, [axis.size for axis in axes], steps)


def refuse_mixed_images(path: Path, steps: Index, counters: dict[str, Index]) -> None:
    """Refuse to average lines that belong to different images, as these counters would show."""
    positions = len(np.unique(steps, axis=0))
    for name, values in counters.items():
        if np.ptp(values) and len(np.unique(np.c_[steps, values], axis=0)) > positions:
            raise InputError(
                f"{path} holds several images that differ in their {name} "
                "counter, such as cardiac phases, inversion times or flow encodings. "
                "Give a scan with one image an echo."
            )


def acs_grid(
    samples: Samples, steps: Index, readout: Readout, frame: Placement, image: Encoded, axes: Axes
) -> Grid:
    """ACS lines span the image's field of view, at a resolution of their own."""
    fov_mm = [axis.fov_mm for axis in axes]
    shape = [axis.size for axis in axes]
    shape[1:] = np.maximum(shape[1:], [covering_size(along) for along in steps.T])
    if readout.length != image.readout.length:
        oversampling = reference_oversampling(samples, steps, image.readout.length / shape[0])
        shape[0] = int(np.ceil(readout.length / oversampling - 1e-6))
        fov_mm[0] *= shape[0] * oversampling / readout.length
    own_shape = [shape[0], *(covering_size(along) for along in steps.T)]
    limits.refuse_absurd_size(samples.path, own_shape, steps)
    return frame.grid(shape, fov_mm)
