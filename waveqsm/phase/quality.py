"""Where the phase can be trusted."""

import numpy as np
from scipy import ndimage

from waveqsm.model.volume import FloatVolume, Mask, Vector3
from waveqsm.phase.grids import (
    by_slabs,
    coarse_voxel_mm,
    coarsen,
    coarsening,
    laplacian,
    local_mean,
    refine,
    smooth,
)
from waveqsm.phase.morphology import close, dilate, erode, fill_holes, without_specks

MIN_QUALITY = 0.5
GRID_MM = 2.0
VERGE_MM = 4.1  # poor phase lowers the quality of good phase this far from it
CLEFT_MM = 8.0  # poor phase narrower than twice this, between its verges, is kept
CLEFT_DEPTH_MM = 4.1  # from this far under the surface; nearer, it may be bone
RIM_MM = 4.0
STEEP = 4.0  # in medians of the field's gradient
BEND_MM = 1.5
SHARPEST_BEND_PPM = 0.04  # the second difference over BEND_MM, or over a voxel if that is larger


def phase_quality(phase: FloatVolume, mask: Mask) -> FloatVolume:
    """Return the local mean of cos(second difference of the unwrapped phase).

    It is one where the phase is smooth, however steep, and zero in noise and at a wrong wrap.
    """
    return by_slabs(_quality, phase, mask, reach=2)


def _quality(phase: FloatVolume, mask: Mask) -> FloatVolume:
    total, count = np.zeros((2, *mask.shape), np.float32)
    for axis in range(3):
        rows, summed, counted = (np.moveaxis(volume, axis, 0) for volume in (phase, total, count))
        inside = np.moveaxis(mask, axis, 0)
        whole = inside[2:] & inside[1:-1] & inside[:-2]
        summed[1:-1] += np.cos(np.minimum(abs(np.diff(rows, 2, axis=0)), np.pi)) * whole
        counted[1:-1] += whole
    mean = ndimage.uniform_filter(total) / np.maximum(ndimage.uniform_filter(count), 1e-3)
    quality: FloatVolume = np.clip(mean, 0, 1) * mask
    return quality


def trust(quality: FloatVolume) -> FloatVolume:
    """Return the fraction of its weight that a voxel keeps: all, unless its quality is poor."""
    fraction: FloatVolume = np.minimum(quality / MIN_QUALITY, 1)
    return fraction


def trusted_region(
    quality: FloatVolume, field_ppm: FloatVolume, measured: Mask, voxel_mm: Vector3
) -> Mask:
    """Return the brain less the bad parts of its rim. Bleeds and veins inside it are kept."""
    good = trim_rim(field_ppm, fill_holes(without_specks(quality > MIN_QUALITY)), voxel_mm)
    if np.count_nonzero(good) < np.count_nonzero(measured) / 2:
        return good  # the mask is not a brain's, so its clefts may be skull
    return fill_holes(good | deep_clefts(good, measured, voxel_mm))


def deep_clefts(good: Mask, measured: Mask, voxel_mm: Vector3) -> Mask:
    """Return the poor phase that runs into the brain, along veins and above the sinuses.

    Left out, it would be taken for the outside, and the sources around it for background.
    """
    factors = coarsening(voxel_mm, GRID_MM)
    voxel_mm = coarse_voxel_mm(voxel_mm, factors)
    solid, brain = (coarsen(mask.astype(np.float32), factors) > 0.5 for mask in (good, measured))
    deep = erode(np.pad(fill_holes(brain), 1), voxel_mm, CLEFT_DEPTH_MM)[1:-1, 1:-1, 1:-1]
    kept = deep & close(dilate(solid, voxel_mm, VERGE_MM), voxel_mm, CLEFT_MM)
    return refine(kept.astype(np.float32), factors, good.shape) > 0.5


def beside_air(
    quality: FloatVolume, field_ppm: FloatVolume, trusted: Mask, voxel_mm: Vector3
) -> Mask:
    """Return the poor phase that a steep field has made at the surface, and the voxels next to it.

    Its wraps are wrong, so it is worse than no data. A bleed is steep too, but is enclosed.
    """
    factors = coarsening(voxel_mm, GRID_MM)
    voxel_mm = coarse_voxel_mm(voxel_mm, factors)
    inside = coarsen(trusted.astype(np.float32), factors) > 0.5
    poor = inside & (coarsen(quality, factors) < MIN_QUALITY)
    if not poor.any() or min(poor.shape) < 2:
        return np.zeros_like(trusted)
    slopes = np.gradient(coarsen(field_ppm, factors), *voxel_mm)
    steepness = local_mean(np.linalg.norm(slopes, axis=0), inside, voxel_mm, VERGE_MM)
    spoiled = poor & (steepness > STEEP * np.median(steepness[inside]))
    spoiled = ndimage.binary_dilation(spoiled & ~fill_holes(inside & ~spoiled))
    return refine(spoiled.astype(np.float32), factors, trusted.shape) > 0.5


def trim_rim(field_ppm: FloatVolume, mask: Mask, voxel_mm: Vector3) -> Mask:
    """Return the mask less the stretches of its rim that hold bone, air or a large vein.

    They bend the field more sharply than cortex can, and would pass for sources in the brain.
    """
    inner = ndimage.binary_erosion(mask)
    rim = smooth(mask.astype(np.float32), voxel_mm, max(RIM_MM, 2 * min(voxel_mm))) < 0.85
    if not (inner & ~rim).any():
        return mask
    scale = np.array(voxel_mm) / max(BEND_MM, *voxel_mm)
    bend = laplacian(field_ppm, (scale[0], scale[1], scale[2]))
    bend = abs(local_mean(bend, inner, voxel_mm, BEND_MM))
    limit = max(SHARPEST_BEND_PPM, 4 * float(np.median(bend[inner & ~rim])))
    kept: Mask = ndimage.binary_dilation(inner & ~(rim & (bend > limit)))
    return fill_holes(without_specks(kept))
