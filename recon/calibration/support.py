"""Where the object may be. Too wide a support costs a little noise; too tight, the anatomy."""

import numpy as np
from scipy import ndimage

from recon.calibration.acs import Mask
from recon.kspace import Double, Float

HEAD_LEVEL = 0.3  # of the typical brightness: surely tissue
SUPPORT_LEVEL = 0.03  # perhaps tissue: a coarse voxel of scalp can dephase to almost nothing
MARGIN_MM = 8.0  # for what is darker still, and for motion since the reference scan


def typical_brightness(magnitude: Float) -> float:
    """Return the median of the voxels above the mean, which neither air nor hot spots move."""
    return float(np.median(magnitude[magnitude >= magnitude.mean()]))


def find_head(magnitude: Float) -> Mask:
    return magnitude > HEAD_LEVEL * typical_brightness(magnitude)


def support_depth_mm(magnitude: Float, spacing_mm: Double) -> Float:
    """Return how far each node lies inside the support, negative outside."""
    inside = magnitude > SUPPORT_LEVEL * typical_brightness(magnitude)
    for axis in range(3):  # plane by plane, since the sinuses and a slab's ends are open in 3D
        in_plane = ndimage.generate_binary_structure(3, 1)
        in_plane.swapaxes(0, axis)[[0, 2]] = False
        inside = ndimage.binary_fill_holes(inside, in_plane)
    return depth_with_margin_mm(inside, spacing_mm)


def depth_with_margin_mm(inside: Mask, spacing_mm: Double) -> Float:
    """Return the signed distance to the surface of a region that is grown by the margin."""
    if inside.all():
        return np.full(inside.shape, MARGIN_MM, dtype=np.float32)
    depth = ndimage.distance_transform_edt(inside, spacing_mm)
    depth -= ndimage.distance_transform_edt(~inside, spacing_mm)
    return np.asarray(depth + MARGIN_MM, dtype=np.float32)
