"""Operations on masks, in millimetres. The edge of the grid is no edge of the mask."""

import numpy as np
from scipy import ndimage

from waveqsm.model.volume import FloatVolume, Mask, Vector3


def depth_mm(mask: Mask, voxel_mm: Vector3) -> FloatVolume:
    """Return each voxel's distance from the nearest voxel outside the mask."""
    if mask.all():
        return np.full(mask.shape, np.inf, np.float32)
    depth: FloatVolume = ndimage.distance_transform_edt(mask, voxel_mm).astype(np.float32)
    return depth


def erode(mask: Mask, voxel_mm: Vector3, radius_mm: float) -> Mask:
    """Return the voxels deeper than the radius. Only distances up to it need be found."""
    limit = radius_mm**2 * (1 + 1e-6)
    squared = np.where(mask, np.float32(np.inf), np.float32(0))
    for axis, size_mm in enumerate(voxel_mm):
        rows, before = np.moveaxis(squared, axis, 0), np.moveaxis(squared.copy(), axis, 0)
        for step in range(1, min(int(limit**0.5 / size_mm) + 1, len(rows))):
            reached = before + np.float32((step * size_mm) ** 2)
            np.minimum(rows[step:], reached[:-step], out=rows[step:])
            np.minimum(rows[:-step], reached[step:], out=rows[:-step])
    deep: Mask = squared > limit
    return deep


def dilate(mask: Mask, voxel_mm: Vector3, radius_mm: float) -> Mask:
    return ~erode(~mask, voxel_mm, radius_mm)


def close(mask: Mask, voxel_mm: Vector3, radius_mm: float) -> Mask:
    """Fill every cleft that a ball of this radius cannot enter."""
    margins = [int(radius_mm / size) + 1 for size in voxel_mm]
    padded = np.pad(mask, [(margin, margin) for margin in margins])
    closed = erode(dilate(padded, voxel_mm, radius_mm), voxel_mm, radius_mm)
    return closed[tuple(slice(margin, -margin) for margin in margins)]


def largest_part(mask: Mask) -> Mask:
    labels, count = ndimage.label(mask)
    if count < 2:
        return mask
    part: Mask = labels == np.bincount(labels[mask]).argmax()
    return part


def without_specks(mask: Mask) -> Mask:
    """Drop the parts that are smaller than a twentieth of the largest."""
    labels, count = ndimage.label(mask)
    if count < 2:
        return mask
    sizes = np.bincount(labels[mask])
    kept: Mask = (sizes > sizes.max() / 20)[labels]
    return kept


def fill_holes(mask: Mask) -> Mask:
    """Add whatever the mask encloses."""
    labels, _ = ndimage.label(np.pad(~mask, 1, constant_values=True))
    filled: Mask = labels[1:-1, 1:-1, 1:-1] != labels[0, 0, 0]
    return filled
