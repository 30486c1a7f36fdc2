"""From the line headers' position and quaternion to an affine.

Both are in the patient's own frame (LPS), so they hold for every patient position. The
position counts from the isocentre, wherever the table stood.
"""

from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.typing import NDArray

from waveqsm.io.kspace.placement import LPS_TO_RAS, Placement, refuse_moving_slab
from waveqsm.io.twix.header import Header
from waveqsm.io.twix.lines import Lines
from waveqsm.model.dtypes import Double
from waveqsm.model.errors import InputError


def find_frame(lines: Lines) -> Placement:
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
    rotated = np.abs(quaternions @ quaternions[0]) / (lengths * lengths[0]) < 1 - 1e-6
    refuse_moving_slab(path, positions, rotated=bool(rotated.any()))
    phase, read, normal = _rotation(quaternions[0] / lengths[0]).T
    return Placement(LPS_TO_RAS @ np.column_stack([read, phase, normal]), LPS_TO_RAS @ positions[0])


def table_offset_mm(header: Header) -> tuple[float, float, float]:
    """Return the isocentre in patient coordinates (RAS), whose origin moves with the table."""
    lps = [header.within(f"lScanRegionPos{axis}", -3000, 3000, 0) for axis in ("Sag", "Cor", "Tra")]
    right, anterior, superior = (LPS_TO_RAS @ lps).tolist()
    return right, anterior, superior


def _rotation(quaternion: Double) -> Double:
    """Return R = I + 2 w [v]x + 2 [v]x^2 for the unit quaternion (w, v)."""
    w, x, y, z = quaternion
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.asarray(np.eye(3) + 2 * w * cross + 2 * cross @ cross)
