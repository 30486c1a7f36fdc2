"""Tell the head from the air, and measure it. This stage's lengths are those of an adult's head."""

import numpy as np
from scipy import ndimage

from waveqsm.model.volume import FloatVolume, Mask, Vector3
from waveqsm.phase.grids import coarse_voxel_mm, coarsen, coarsening
from waveqsm.phase.morphology import largest_part

ADULT_MM = 170.0  # the length of a small adult head
SURVEY_VOXELS = 64  # across the field of view
HIGHEST_FLOOR = 0.35  # of the brightest tissue; an image with nothing darker holds no air
ABOVE_FLOOR = 1.5
BLANKED = 0.25  # of the grid: more than the corners that some scanners leave empty
LEVEL_FLOOR = 0.7  # noise is level: its 1st percentile is more than this of its 10th
CUT_FRACTION = 0.25  # of its largest section: where a face of the grid shows more, it cuts the head


def adult_voxel_mm(magnitude: FloatVolume, voxel_mm: Vector3) -> Vector3:
    """Return the voxel size that would make a small head an adult's. An adult's is unchanged.

    The size is the head's greatest extent, so a slab is not taken for a small head. A crop, which
    the grid cuts at both ends of two axes, has no size. The axis of the neck is left out.
    """
    factors = coarsening(voxel_mm, max(np.multiply(magnitude.shape, voxel_mm)) / SURVEY_VOXELS)
    head = largest_part(above_noise(coarsen(magnitude, factors)))
    by_cut_ends: list[list[float]] = [[], [], []]
    for axis, size_mm in enumerate(coarse_voxel_mm(voxel_mm, factors)):
        areas = np.moveaxis(head, axis, 0).sum(axis=(1, 2))
        cut_ends = np.count_nonzero(areas[[0, -1]] >= CUT_FRACTION * areas.max())
        by_cut_ends[cut_ends].append(int(np.count_nonzero(areas)) * size_mm)
    whole, cut_once, cut_twice = by_cut_ends
    if len(cut_twice) > 1:
        return voxel_mm
    size_mm = max(whole if len(whole) > 1 else whole + cut_once)
    x, y, z = (size * max(ADULT_MM / size_mm, 1) for size in voxel_mm)
    return x, y, z


def noise_floor(magnitude: FloatVolume) -> tuple[float, float]:
    """Return the magnitude of air, or zero if the image shows none, and that of bright tissue."""
    acquired = ndimage.minimum_filter(magnitude > 0, 3)  # parts of an image may be blanked
    levels = ndimage.uniform_filter(magnitude)[acquired if acquired.any() else magnitude >= 0]
    darkest, dark, dim, bright = np.percentile(levels, [1, 5, 10, 99])
    if acquired.mean() < 1 - BLANKED and darkest < LEVEL_FLOOR * dim:
        return 0.0, float(bright)  # the air is blanked, and what is dark is bone or fluid
    floor = float(np.median(levels[levels <= ABOVE_FLOOR * max(dark, 0)])) if dark > 0 else 0.0
    return (floor if floor < HIGHEST_FLOOR * bright else 0.0), float(bright)


def above_noise(magnitude: FloatVolume) -> Mask:
    """Return the voxels that hold more than noise and faint ghosts."""
    floor, bright = noise_floor(magnitude)
    signal: Mask = magnitude > np.clip(2.5 * floor, 0.04 * bright, 0.1 * bright)
    signal &= ndimage.uniform_filter(magnitude) > ABOVE_FLOOR * floor
    return signal
