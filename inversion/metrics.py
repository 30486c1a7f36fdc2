"""How close a map is to a reference, inside a mask. NRMSE, HFEN and XSIM are as in QSM-CI.

Both maps count as zero outside the mask, where a window reaches there.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from inversion.problem import FloatVolume, Mask

Doubles = NDArray[np.float64]

NUCLEI_PPM = 0.11
REACH_VOXELS = 8
"""No metric looks further than this beyond the mask."""


def nrmse_percent(chi: FloatVolume, reference: FloatVolume, mask: Mask) -> float:
    """Return |chi - reference| / |reference|, each less its mean, which QSM cannot measure."""
    a, b = _demeaned(chi[mask]), _demeaned(reference[mask])
    return float(100 * np.sqrt(np.sum((a - b) ** 2) / np.sum(b**2)))


def slope(chi: FloatVolume, reference: FloatVolume, mask: Mask) -> float:
    """Return the regression slope on the reference. Shrinking a map can flatter its NRMSE."""
    a, b = _demeaned(chi[mask]), _demeaned(reference[mask])
    return float(np.sum(a * b) / np.sum(b**2))


def hfen(chi: FloatVolume, reference: FloatVolume, mask: Mask) -> float:
    """Return the error in percent after a Laplacian of Gaussian of 1.5 voxels."""
    error, edges = (
        ndimage.gaussian_laplace(volume, sigma=1.5, truncate=5)[mask]
        for volume in (_masked(chi, mask) - _masked(reference, mask), _masked(reference, mask))
    )
    return float(100 * np.sqrt(np.sum(error**2) / np.sum(edges**2)))


def ssim(chi: FloatVolume, reference: FloatVolume, mask: Mask) -> float:
    """Return the mean SSIM, with Gaussian windows of 1.5 voxels and the reference's range."""
    span = float(np.ptp(reference[mask]))
    window = partial(ndimage.gaussian_filter, sigma=1.5, truncate=3.5)
    return _similarity(chi, reference, mask, window, (0.01 * span) ** 2, (0.03 * span) ** 2)


def xsim(chi: FloatVolume, reference: FloatVolume, mask: Mask) -> float:
    """Return SSIM as tuned for maps in ppm: cubes of 5 voxels, L = 1, K1 = 0.01, K2 = 0.001."""
    box = partial(ndimage.uniform_filter, size=5, mode="constant")
    fraction_in_view = box(np.ones(mask.shape))
    return _similarity(chi, reference, mask, lambda v: box(v) / fraction_in_view, 0.01**2, 0.001**2)


def nuclei_share(chi: FloatVolume, reference: FloatVolume, mask: Mask) -> float:
    """Return the map's mean over the reference's, each less its mean in the mask, in the nuclei.

    These are where the reference, smoothed by 1.5 voxels, exceeds 0.11 ppm.
    """
    nuclei = ndimage.gaussian_filter(_masked(reference, mask), 1.5)[mask] > NUCLEI_PPM
    return float(_demeaned(chi[mask])[nuclei].mean() / _demeaned(reference[mask])[nuclei].mean())


def fine_texture(chi: FloatVolume, reference: FloatVolume, mask: Mask) -> float:
    """Return the size of the map's finest detail, as a share of the reference's.

    Detail is what a Gaussian of 1.5 voxels removes, three voxels or more inside the mask. Noise
    counts as detail too, so read this beside HFEN.
    """
    inner = ndimage.binary_erosion(mask, iterations=3)
    ours, theirs = (
        np.std((volume - ndimage.gaussian_filter(volume, 1.5))[inner])
        for volume in (_masked(chi, mask), _masked(reference, mask))
    )
    return float(ours / theirs)


def _similarity(
    chi: FloatVolume,
    reference: FloatVolume,
    mask: Mask,
    local_mean: Callable[[Doubles], Doubles],
    c1: float,
    c2: float,
) -> float:
    a, b = _masked(chi, mask), _masked(reference, mask)
    mean_a, mean_b = local_mean(a)[mask], local_mean(b)[mask]
    variances = local_mean(a**2 + b**2)[mask] - mean_a**2 - mean_b**2
    covariance = local_mean(a * b)[mask] - mean_a * mean_b
    level = (2 * mean_a * mean_b + c1) / (mean_a**2 + mean_b**2 + c1)
    return float(np.mean(level * (2 * covariance + c2) / (variances + c2)))


def _masked(volume: FloatVolume, mask: Mask) -> Doubles:
    return np.where(mask, volume, np.float64(0))


def _demeaned(values: FloatVolume) -> Doubles:
    return np.asarray(values - values.mean(dtype=np.float64), np.float64)
