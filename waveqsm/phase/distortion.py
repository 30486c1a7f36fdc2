"""How far off-resonance has moved the spins along the readout, which is the first axis here.

A spin's phase grows as 2 pi df t, and kx as t, so it is seen df / bandwidth voxels further along
the readout gradient, with or without a wave. Its signal is divided by 1 + d(shift)/dx.
"""

import numpy as np
from scipy import ndimage

from waveqsm.model.volume import FloatVolume, Mask, Vector3
from waveqsm.phase.grids import laplacian, local_mean, smooth

SMOOTH_MM, BEYOND_MM = 2.0, 6.0  # the blur of the shift in the brain, and its reach outside
DETAIL_MM = 2.0  # anatomy and coils shade the magnitude on larger scales than this
# In voxels. At the highest kx, which an asymmetric echo has on one side only, magnitude leaks into
# phase, and would pass for pile-up.
ASYMMETRY_BLUR = 0.8
MIN_VOXELS = 500


def without_bowl(shift: FloatVolume, known: Mask, voxel_mm: Vector3) -> FloatVolume:
    """Take from a single echo's shift what the coils' and the transmitter's phase add to it.

    That is chiefly a constant and a term in r^2. The scanner tunes to the head's water, and
    a field from outside the brain has no such term, because it is harmonic.
    """
    inner = ndimage.binary_erosion(known, iterations=2)
    if np.count_nonzero(inner) >= MIN_VOXELS:
        curvature = np.median(laplacian(shift, voxel_mm)[inner]) / 6
        offsets = zip(
            np.ogrid[tuple(map(slice, known.shape))], ndimage.center_of_mass(known), strict=True
        )
        squared = sum(((i - mid) * mm) ** 2 for (i, mid), mm in zip(offsets, voxel_mm, strict=True))
        shift = (shift - curvature * squared).astype(np.float32)
    return np.asarray(shift - np.median(shift[known]))


def smooth_shift(shift: FloatVolume, known: Mask, voxel_mm: Vector3) -> FloatVolume:
    """Return the shift without its noise, and continued beyond where it is known."""
    prior, far = np.float32(0.01), local_mean(shift, known, voxel_mm, BEYOND_MM)
    weight = smooth(known.astype(np.float32), voxel_mm, SMOOTH_MM)
    return np.asarray((smooth(shift * known, voxel_mm, SMOOTH_MM) + prior * far) / (weight + prior))


def pile_up(shift: FloatVolume, magnitude: FloatVolume, known: Mask, voxel_mm: Vector3) -> float:
    """Return how much of the predicted pile-up the magnitude shows: about 1, or 0 without any.

    It is -1 if the polarity is wrong. The fine detail of log magnitude is fitted with that of
    -d(shift)/dx. Tissue contrast is even about a source and this gradient odd, so the two do not
    mix. Dephasing, which goes with the gradient's square, is fitted beside it.
    """
    inner = ndimage.binary_erosion(known & (magnitude > 0), iterations=3)
    if np.count_nonzero(inner) < MIN_VOXELS:
        return 0.0

    def detail(values: FloatVolume) -> FloatVolume:
        sigma_mm = max(DETAIL_MM, min(voxel_mm))
        fine = (values - local_mean(values, inner, voxel_mm, sigma_mm)) * inner
        return np.asarray(ndimage.gaussian_filter1d(fine, ASYMMETRY_BLUR, axis=0)[inner])

    gradients = np.gradient(shift)
    steepness = gradients[0] ** 2 + gradients[1] ** 2 + gradients[2] ** 2
    terms = np.stack([detail(-gradients[0]), detail(steepness)]).astype(float)
    typical = np.median(abs(terms), axis=1, keepdims=True) + 1e-12
    weighted = terms / (1 + ((terms / (5 * typical)) ** 2).sum(axis=0))  # not a few bleeds alone
    shading = detail(np.log(magnitude, where=inner, out=np.zeros_like(magnitude)))
    return float(np.linalg.lstsq(weighted @ terms.T, weighted @ shading)[0][0])
