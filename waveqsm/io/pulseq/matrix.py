"""The matrix of a Pulseq scan. Waveforms fix the steps of k, and definitions only the edges."""

from collections.abc import Sequence

import numpy as np

from recon.kspace import Double, Index
from waveqsm.errors import InputError
from waveqsm.io.pulseq.encoding import Encoding
from waveqsm.io.pulseq.source import Source
from waveqsm.io.twix.header import Header
from waveqsm.io.twix.layout import covering_size, largest_gap
from waveqsm.io.twix.matrix import phase_axis, read_axis, slice_axis


def nominal_fov_m(
    source: Source, header: Header, axes: tuple[int, int, int]
) -> tuple[Double, list[str]]:
    """Return the field of view that the sequence means, which no waveform shows, and warnings."""
    stated = source.definition("FOV")
    if len(stated) == 3:
        stated = stated * (1e-3 if stated.max() > 2 else 1)  # older files give millimetres
        if stated.min() > 1e-5 and stated.max() <= 2:
            return stated[list(axes)], []
    fov_mm = np.array([axis(header).fov_mm for axis in (read_axis, phase_axis, slice_axis)])
    warning = (
        f"{source.path.name} defines no FOV, so oversampling and skipped lines were judged by "
        f"the header's {' x '.join(f'{size:g}' for size in fov_mm)} mm."
    )
    return 1e-3 * fov_mm[list(axes)], [warning]


def find_matrix(
    source: Source, encodings: Sequence[Encoding], nominal_m: Double, axes: tuple[int, int, int]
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


def _stated_size(source: Source, axis: int) -> list[float]:
    return [*source.definition(f"N{'xyz'[axis]}")[:1], *source.definition("Matrix")[axis:][:1]]
