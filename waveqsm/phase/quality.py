"""Where the phase can be trusted."""

import numpy as np
from scipy import ndimage

from waveqsm.phase.morphology import fill_holes, largest_part
from waveqsm.volume import FloatVolume, Mask

LEAST_QUALITY = 0.5


def phase_quality(phase: FloatVolume, mask: Mask) -> FloatVolume:
    """Return the local mean of cos(second difference of the unwrapped phase).

    It is one where the phase is smooth, however steep, and zero in noise and at a false turn.
    """
    total, count = np.zeros((2, *mask.shape), np.float32)
    for axis in range(3):
        rows, inside, summed, counted = (
            np.moveaxis(volume, axis, 0) for volume in (phase, mask, total, count)
        )
        whole = inside[2:] & inside[1:-1] & inside[:-2]
        summed[1:-1] += np.cos(np.minimum(abs(np.diff(rows, 2, axis=0)), np.pi)) * whole
        counted[1:-1] += whole
    mean = ndimage.uniform_filter(total) / np.maximum(ndimage.uniform_filter(count), 1e-3)
    quality: FloatVolume = np.clip(mean, 0, 1) * mask
    return quality


def trusted_region(quality: FloatVolume) -> Mask:
    """Return the brain less its noisy rim. Bleeds and veins inside it are kept."""
    return fill_holes(largest_part(quality > LEAST_QUALITY))
