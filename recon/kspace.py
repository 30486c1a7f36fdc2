"""What a reconstruction is given.

Axes are (read, phase, slice). The Fourier sign is the scanner's: with r measured from voxel N // 2,

    sample = sum_r coil(r) m(r) exp(+2 pi i (k.r + wy(t) y + wz(t) z + c(t)))

so the *forward* FFT gives the image.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex64]
Float = NDArray[np.float32]
Double = NDArray[np.float64]
Index = NDArray[np.intp]

Progress = Callable[[str, int, int], None]
"""Called with a step's name, the work done and the work in all."""


class DataError(ValueError):
    """The data cannot be reconstructed. The text gives the cause and the remedy."""


@dataclass(frozen=True, eq=False)
class Grid:
    """The encoded field of view: with phase and slice oversampling, without the readout's."""

    shape: tuple[int, int, int]  # a 2D slice has shape[2] == 1
    affine: Double  # voxel index to RAS, mm from the isocentre

    @property
    def voxel_size_mm(self) -> Double:
        return np.asarray(np.linalg.norm(self.affine[:3, :3], axis=0))

    @property
    def field_of_view_m(self) -> Double:
        return self.voxel_size_mm * self.shape / 1000


@dataclass(frozen=True)
class Readout:
    """One ADC window. Sample j lies at kx = (j - centre) / (length * voxel size)."""

    samples: int  # fewer than `length` for an asymmetric echo
    centre: int
    length: int  # of the full readout: oversampling x base resolution
    dwell_s: float
    backward: bool = False  # played from high kx to low, so sample 0 came last

    @property
    def times_s(self) -> Double:
        """When each sample was taken, from the start of the window."""
        times = (np.arange(self.samples, dtype=np.float64) + 0.5) * self.dwell_s
        return times[::-1] if self.backward else times


@dataclass(frozen=True, eq=False)
class Wave:
    """The wave as the sequence describes it. AutoPSF finds what the gradients really did."""

    k_per_m: Double  # (2, samples): wy and wz at each sample
    frequency_hz: float


@dataclass(frozen=True, eq=False)
class KSpace:
    """The lines of one echo or reference scan. The samples stay where they are until read."""

    grid: Grid
    readout: Readout
    lines: Index  # (n, 2), each once: ky and kz in steps of 1 / field of view, 0 at the centre
    coil_count: int
    read: Callable[[Index], Complex]  # rows of `lines` -> (rows, coils, samples); thread-safe
    wave: Wave | None = None  # None is Cartesian
    line_times_s: Double | None = None  # (n,): when each line was acquired, on any one clock
    echo_time_s: float | None = None


@dataclass(frozen=True, eq=False)
class Navigator:
    """Lines without phase encoding, repeated throughout the scan."""

    line_times_s: Double  # (n,), on the clock of the image's lines
    read: Callable[[Index], Complex]  # rows -> (rows, coils, samples)


@dataclass(frozen=True, eq=False)
class Acquisition:
    """One slab or slice, with all that it takes to reconstruct it."""

    echoes: tuple[KSpace, ...]  # on one grid
    reference: KSpace | None  # on a grid of its own; None: the first echo's centre must serve
    noise: Complex | None  # (coils, n), scaled to the first echo's dwell time
    navigator: Navigator | None = None
