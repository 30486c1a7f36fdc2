"""The noise of a complex image, from a sample of its voxels."""

import numpy as np
from numpy.typing import NDArray

from waveqsm.model.volume import Mask

Complex = NDArray[np.complex64]
Voxels = NDArray[np.intp]  # indices into a flattened volume

SAMPLES = 50_000
MAD_TO_SD = 1.4826


def sample(mask: Mask) -> Voxels:
    """Return evenly spread voxels of the mask, none of them on a face of the grid."""
    every = max(round((mask.size / SAMPLES) ** (1 / 3)), 1)
    inner = np.argwhere(mask[(slice(1, -1, every),) * 3]) * every + 1
    voxels: Voxels = inner @ strides(mask.shape)
    return voxels


def strides(shape: tuple[int, ...]) -> Voxels:
    return np.array([shape[1] * shape[2], shape[2], 1])


def thermal_noise(echo: Complex, mask: Mask) -> float:
    """Return the noise's standard deviation in the real or the imaginary part.

    It is read from how far voxels lie out of phase with their six neighbours. So the finest
    anatomy adds to it, and interpolation hides some of it.
    """
    voxels, flat = sample(mask), echo.ravel()
    if not voxels.size:
        return 0.0
    around = sum(flat[voxels + step] + flat[voxels - step] for step in strides(echo.shape))
    across = (flat[voxels] * np.exp(-1j * np.angle(around))).imag
    return float(MAD_TO_SD * np.median(abs(across)) / np.sqrt(1 + 1 / 6))
