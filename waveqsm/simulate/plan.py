"""What one measurement acquires, whether a protocol or a Pulseq file describes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from waveqsm.io.twix_writer import Counters, Flag
from waveqsm.model.volume import Affine
from waveqsm.simulate.geometry import Doubles, Index, Shape, SlabGeometry

FINE_VOXELS = 40e6  # large scans are refined less, to about this many voxels
REFINEMENT = (1.125, 2.0)


@dataclass(frozen=True, eq=False)
class FineGrid:
    """Where the spins lie: an encoded field of view, divided more finely than its scan."""

    slab: SlabGeometry
    shape: Shape
    scan_matrix: Shape

    @property
    def affine(self) -> Affine:
        return self.slab.affine(self.shape)


def fine_grid(slab: SlabGeometry, matrix: Shape, acceleration: tuple[int, int]) -> FineGrid:
    """Return a grid with fast FFTs, whose rows alias exactly onto each other on the lattice."""
    affordable_mm = np.cbrt(np.prod(slab.size_mm) / FINE_VOXELS)
    sizes = matrix * np.clip(slab.size_mm / matrix / affordable_mm, *REFINEMENT)
    ry, rz = acceleration
    x, y, z = (
        period * next_fast_len(int(np.ceil(size / period)), real=True)
        for size, period in zip(sizes, (1, ry, ry * rz), strict=True)
    )
    return FineGrid(slab, (x, y, z), matrix)


@dataclass(frozen=True, eq=False)
class ReadoutBlock:
    """Readouts that differ only in their phase encoding. Samples are in the order of rising kx."""

    grid: FineGrid
    excited_mm: tuple[float, float]  # along the slice axis, from the slab's centre
    lines: Index  # (n, 2): ky and kz, in steps of 1 / field of view
    echo_time_s: float
    oversampling: int
    first_kx: float  # in steps of 1 / (oversampling x field of view)
    dwell_s: float
    backward: bool
    wave_per_m: Doubles  # (2, samples), as played
    off_centre_cycles: Doubles  # (samples,)

    @property
    def samples(self) -> int:
        return len(self.off_centre_cycles)


class Event(NamedTuple):
    """One ADC window: a row of a block's lines, and what its line header says."""

    block: int
    row: int
    flags: Flag
    counters: Counters
    centre: tuple[int, int, int]
    time_s: float


@dataclass(frozen=True, eq=False)
class ScanPlan:
    name: str
    slab: SlabGeometry  # as the header states it
    parameters: Mapping[str, str | int | float]  # the header's entries that describe the scan
    blocks: Sequence[ReadoutBlock]
    events: Sequence[Event]
    locates_slices: bool = True  # each line's header holds its own slice's position

    @property
    def first_echo(self) -> ReadoutBlock:
        """The block with the most lines that are not for reference only, or the first such."""
        kind = Flag.REFERENCE | Flag.REFERENCE_AND_IMAGE
        imaged = [event.block for event in self.events if event.flags & kind != Flag.REFERENCE]
        return self.blocks[int(np.bincount(imaged or [0]).argmax())]
