"""Where slabs and slices lie in the magnet."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from recon.kspace import Grid
from waveqsm.model.dtypes import Double, Index
from waveqsm.model.errors import InputError

LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0])
_MAX_DRIFT_MM = 0.1  # of the slab, from line to line


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a slab lies."""

    axes: Double  # columns: read, phase and slice, as unit vectors in RAS
    centre_mm: Double

    def grid(self, shape: Sequence[int], fov_mm: Sequence[float] | Double) -> Grid:
        """Return the grid whose voxel N // 2 lies at the centre."""
        read, phase, partitions = (int(size) for size in shape)
        affine = np.eye(4)
        affine[:3, :3] = self.axes * np.divide(fov_mm, shape)
        affine[:3, 3] = self.centre_mm - affine[:3, :3] @ (np.array(shape) // 2)
        return Grid((read, phase, partitions), affine)


def stack_slices(
    path: Path, frames: Sequence[Placement], thickness_mm: float
) -> tuple[Index, float]:
    """Return the order of 2D slices along their normal, and the distance between them."""
    if len(frames) == 1:
        return np.zeros(1, np.intp), thickness_mm
    centres = np.array([frame.centre_mm for frame in frames]) @ frames[0].axes
    order = np.argsort(centres[:, 2])
    steps = np.diff(centres[order], axis=0)
    spacing = float(steps[:, 2].mean())
    parallel = all(np.allclose(frame.axes, frames[0].axes, atol=1e-3) for frame in frames)
    if not parallel or spacing < 0.01 or not np.allclose(steps, [0, 0, spacing], atol=0.05):
        raise InputError(
            f"{path}: its {len(frames)} slices are not one evenly spaced, parallel stack, so they "
            "make no volume. Acquire each group of slices as a scan of its own."
        )
    return order, spacing


def refuse_moving_slab(path: Path, positions: Double, *, rotated: bool) -> None:
    """`positions` is (lines, 3), in mm."""
    if rotated or np.ptp(positions, axis=0).max() > _MAX_DRIFT_MM:
        raise InputError(
            f"{path}: the slice moves or turns from line to line, as in radial or motion-corrected "
            "scans. Only a fixed Cartesian or wave-encoded slab can be reconstructed."
        )
