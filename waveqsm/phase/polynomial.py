"""Smooth trends in a volume, as polynomials in x, y and z."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from waveqsm.model.volume import FloatVolume, Mask, Vector3

SAMPLES = 20_000


def fit_trend(
    values: FloatVolume, mask: Mask, voxel_mm: Vector3, *, harmonic_degree: int, free_degree: int
) -> FloatVolume:
    """Return the best fit in the mask of a harmonic polynomial plus a free one of lower degree."""
    extent_mm = max(np.multiply(mask.shape, voxel_mm))
    axes = [
        np.vander((2 * np.arange(n) - n + 1) * size / extent_mm, harmonic_degree + 1, True)
        for n, size in zip(mask.shape, voxel_mm, strict=True)
    ]
    terms = np.indices((harmonic_degree + 1,) * 3).sum(axis=0) <= harmonic_degree
    powers = np.argwhere(terms)
    allowed = null_space(laplacian(powers)[powers.sum(axis=1) > free_degree - 2])

    voxels = np.flatnonzero(mask)
    points = np.unravel_index(voxels[:: len(voxels) // SAMPLES + 1], mask.shape)
    x, y, z = (axis[at][:, power] for axis, at, power in zip(axes, points, powers.T, strict=True))
    design = (x * y * z) @ allowed
    coefficients = np.zeros(terms.shape)
    coefficients[terms] = allowed @ np.linalg.lstsq(design, values[points], rcond=1e-7)[0]
    planes = np.einsum("abc,yb,zc->ayz", coefficients, *axes[1:], optimize=True)
    return np.stack([np.tensordot(row, planes, 1).astype(np.float32) for row in axes[0]])


def laplacian(powers: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return the matrix that takes the coefficients of x^a y^b z^c to those of the Laplacian."""
    matrix = np.zeros((len(powers), len(powers)))
    for axis, power in enumerate(powers.T):
        lowered = powers - 2 * np.eye(3, dtype=int)[axis]
        matrix += (powers[:, None] == lowered).all(axis=2) * power * (power - 1)
    return matrix
