"""Susceptibility-weighted imaging: SWI = magnitude / bias field * weight(susceptibility).

The weight comes from the map, not from filtered phase. So it has no wraps, it has the map's sign,
and it darkens a vein at any angle to B0. See Liu et al., J Magn Reson Imaging 2014;40:698,
doi:10.1002/jmri.24413.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from waveqsm.model.dtypes import Complex
from waveqsm.model.results import ChiMap
from waveqsm.model.swi import SWI_TISSUE, Swi
from waveqsm.model.volume import FloatVolume, Image, Mask, TissueField, Vector3, voxel_size_mm
from waveqsm.phase.grids import local_mean

BIAS_MM = (25.0, 8.0)  # the wide estimate reaches the scalp, and the narrow one 7 T's dark spots
HIGH_PASS_MM = 4.0
HALF_WEIGHT_PPM = 0.05
SLAB_MM = 10.0


def susceptibility_weighted(image: Image, field: TissueField, mapped: ChiMap, axis: int) -> Swi:
    """Return SWI and its projection along `axis`. Outside the map, the magnitude stands alone."""
    voxel_mm, brain = voxel_size_mm(image.affine), field.brain_mask
    if field.distortion and field.distortion.is_undone:  # the echoes' veins lie beside the map's
        swi = without_bias(field.magnitude, brain, voxel_mm)
    else:
        swi = without_bias(late_magnitude(image.echoes, image.echo_times_s), brain, voxel_mm)
    swi *= SWI_TISSUE * vein_weight(mapped.chi_ppm, mapped.mask, voxel_mm)
    slices = min(2 * max(1, round((SLAB_MM / voxel_mm[axis] - 1) / 2)) + 1, swi.shape[axis])
    minip = sliding_minimum(swi, brain, axis, slices)
    return Swi(swi, minip, image.affine, axis, slices * voxel_mm[axis])


def late_magnitude(echoes: Complex, times_s: Sequence[float]) -> FloatVolume:
    """Return the root sum of TE |echo|^2, since T2* contrast grows with the echo time."""
    magnitude = np.zeros(echoes.shape[1:], np.float32)
    for echo, time_s in zip(echoes, times_s, strict=True):
        np.hypot(magnitude, abs(echo) * (time_s / sum(times_s)) ** 0.5, out=magnitude)
    magnitude[~np.isfinite(magnitude)] = 0
    return magnitude


def without_bias(magnitude: FloatVolume, brain: Mask, voxel_mm: Vector3) -> FloatVolume:
    """Divide by the local mean of the tissue. Dark voxels stay out of it, or they would fade."""
    tissue = brain & (magnitude > 0)
    for sigma_mm in BIAS_MM:
        bright = tissue & (magnitude > 0.75 * local_mean(magnitude, tissue, voxel_mm, sigma_mm))
        magnitude = magnitude / local_mean(magnitude, bright, voxel_mm, sigma_mm)
    return magnitude


def vein_weight(chi_ppm: FloatVolume, mask: Mask, voxel_mm: Vector3) -> FloatVolume:
    """Return 1 / (1 + (x / HALF_WEIGHT_PPM)^2), where x is chi's excess over its local mean."""
    excess = (chi_ppm - local_mean(chi_ppm, mask, voxel_mm, HIGH_PASS_MM)).clip(0) * mask
    weight: FloatVolume = 1 / (1 + (excess / HALF_WEIGHT_PPM) ** 2)
    return weight


def sliding_minimum(swi: FloatVolume, brain: Mask, axis: int, slices: int) -> FloatVolume:
    """Project the slab round each slice. The skull's darkness is kept from covering the cortex."""
    of_brain = ndimage.minimum_filter1d(np.where(brain, swi, swi.max()), slices, axis)
    minip: FloatVolume = np.where(brain, of_brain, ndimage.minimum_filter1d(swi, slices, axis))
    return minip
