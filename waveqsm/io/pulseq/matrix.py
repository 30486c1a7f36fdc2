"""The matrix of a Pulseq scan. Waveforms fix the steps of k, and definitions only the edges."""

from collections.abc import Sequence

import numpy as np

from waveqsm.io.extents import covering_size, largest_gap
from waveqsm.io.pulseq.encoding import Encoding
from waveqsm.io.pulseq.seq_file import SeqFile
from waveqsm.model.dtypes import Double, Index
from waveqsm.model.errors import InputError


def find_matrix(
    source: SeqFile, encodings: Sequence[Encoding], nominal_m: Double, axes: tuple[int, int, int]
) -> tuple[tuple[int, int, int], Double]:
    """Return the shape and the field of view (mm) of the grid that the echoes share."""
    first = encodings[0]
    voxel_m = first.fov_m[0] / first.readout.length
    for other in encodings[1:]:
        own = [other.fov_m[0] / other.readout.length, *other.fov_m[1:]]
        if not np.allclose(own, [voxel_m, *first.fov_m[1:]], rtol=2e-3):
            raise InputError(
                f"{source.path} plays echoes that differ in resolution or field of view. "
                "Give a scan whose echoes share one grid."
            )
    read = int(min(round(nominal_m[0] / voxel_m), *(e.readout.length for e in encodings)))
    steps = np.concatenate([encoding.steps for encoding in encodings])
    phase, partitions = (
        _size(steps[:, n - 1], [*_stated_size(source, axes[n]), first.fov_m[n] / voxel_m])
        for n in (1, 2)
    )
    fov_m = np.array([read * voxel_m, *first.fov_m[1:]])
    rounded = np.abs(fov_m / nominal_m - 1) < 1e-4  # only by the six digits of the file
    return (read, phase, partitions), 1e3 * np.where(rounded, nominal_m, fov_m)


def _size(steps: Index, likely: Sequence[float]) -> int:
    """Skipped lines hide the edge of k-space. Take a likely size if it lies within that gap."""
    least, gap = covering_size(steps), largest_gap(steps)
    if gap == 1:
        return least
    fitting = (round(size) for size in likely if least <= round(size) <= least + 2 * gap - 1)
    return next(fitting, least + least % 2)


def _stated_size(source: SeqFile, axis: int) -> list[float]:
    return [*source.definition(f"N{'xyz'[axis]}")[:1], *source.definition("Matrix")[axis:][:1]]
