"""A volume as the slices that a radiologist expects."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waveqsm.model.volume import Affine, Volume, voxel_size_mm

_RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])

# Where a row, a column and the stack run, by the RAS axis nearest to the slices' normal.
_SAGITTAL, _CORONAL, _AXIAL = "PIR", "LIP", "LPS"


@dataclass(frozen=True, eq=False)
class Stack:
    """Slices in DICOM's patient coordinates: LPS, mm."""

    pixels: NDArray[Any]  # (slice, row, column)
    positions: NDArray[np.float64]  # (slice, 3), of each first pixel's centre
    orientation: list[float]  # the direction along a row, then along a column
    pixel_spacing: list[float]  # between rows, then between columns
    slice_spacing: float


def slice_axis(affine: Affine) -> int:
    """Return the voxel axis through the slices: axial, unless thick slices lie otherwise."""
    from nibabel import orientations

    sizes = np.array(voxel_size_mm(affine))
    if sizes.max() > 1.2 * np.median(sizes):
        return int(sizes.argmax())
    return int(np.argmax(orientations.io_orientation(affine)[:, 0] == 2))


def stack_slices(volume: Volume) -> Stack:
    """Swap and reverse axes, without interpolation."""
    from nibabel import orientations

    stored = orientations.io_orientation(volume.affine)
    normal = int(stored[slice_axis(volume.affine), 0])
    wanted = orientations.axcodes2ornt(tuple((_SAGITTAL, _CORONAL, _AXIAL)[normal]))
    change = orientations.ornt_transform(stored, wanted)
    data = orientations.apply_orientation(volume.data, change)
    affine = _RAS_TO_LPS @ volume.affine @ orientations.inv_ornt_aff(change, volume.data.shape)

    across, down, through = voxel_size_mm(affine)
    axes = affine[:3, :3] / [across, down, through]
    if np.abs(axes.T @ axes - np.eye(3)).max() > 1e-3:
        raise ValueError(
            "the image's axes are not at right angles, which DICOM cannot hold. "
            "Give the images as the scanner wrote them, or use the NIfTI output."
        )
    return Stack(
        pixels=data.T,
        positions=affine[:3, 3] + np.outer(np.arange(data.shape[2]), affine[:3, 2]),
        orientation=axes[:, :2].T.ravel().tolist(),
        pixel_spacing=[down, across],
        slice_spacing=through,
    )
