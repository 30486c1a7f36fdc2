"""From the line headers' position and quaternion to an affine.

Both are in the patient's own frame (LPS), so they hold for every patient position. The
position counts from the isocentre, wherever the table stood.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.typing import NDArray

from recon.kspace import Double, Grid, Index
from waveqsm.io.twix.header import Header
from waveqsm.io.twix.lines import Lines
from waveqsm.model.errors import InputError

_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0])


@dataclass(frozen=True, eq=False)
class Frame:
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


def find_frame(lines: Lines) -> Frame:
    """Return the frame of a product sequence's lines, which must all have the same."""
    path = lines.measurement.path
    slice_data: NDArray[Any] = lines.headers["SliceData"]
    with np.errstate(invalid="ignore"):
        positions = structured_to_unstructured(slice_data["SlicePos"]).astype(np.float64)
        quaternions = slice_data["Quaternion"].astype(np.float64)
    lengths = np.linalg.norm(quaternions, axis=1)
    if not (np.all(np.abs(lengths - 1) < 1e-2) and np.all(np.abs(positions) < 3000)):
        raise InputError(
            f"{path} has line headers without a valid slice position and orientation. "
            "Export it from the scanner again."
        )
    turned = np.abs(quaternions @ quaternions[0]) / (lengths * lengths[0]) < 1 - 1e-6
    if turned.any() or np.ptp(positions, axis=0).max() > 0.1:
        raise InputError(
            f"{path}: the slice moves or turns from line to line, as in radial or motion-corrected "
            "scans. Only a fixed Cartesian or wave-encoded slab can be reconstructed."
        )
    phase, read, normal = _rotation(quaternions[0] / lengths[0]).T
    return Frame(_LPS_TO_RAS @ np.column_stack([read, phase, normal]), _LPS_TO_RAS @ positions[0])


def table_offset_mm(header: Header) -> tuple[float, float, float]:
    """Return the isocentre in patient coordinates (RAS), whose origin moves with the table."""
    lps = [header.within(f"lScanRegionPos{axis}", -3000, 3000, 0) for axis in ("Sag", "Cor", "Tra")]
    right, anterior, superior = (_LPS_TO_RAS @ lps).tolist()
    return right, anterior, superior


def stack_slices(path: Path, frames: Sequence[Frame], thickness_mm: float) -> tuple[Index, float]:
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


def _rotation(quaternion: Double) -> Double:
    """Return R = I + 2 w [v]x + 2 [v]x^2 for the unit quaternion (w, v)."""
    w, x, y, z = quaternion
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.asarray(np.eye(3) + 2 * w * cross + 2 * cross @ cross)
