"""Operators that are diagonal in k-space, on the half spectrum of a real FFT."""

import numpy as np

from inversion.grid import Frequencies, MaskGrid
from inversion.problem import FloatVolume, Vector3


def dipole_kernel(k: Frequencies, b0_direction: Vector3) -> FloatVolume:
    """Return d(k) = 1/3 - (k.b)^2 / |k|^2, with b the unit vector along B0, in voxel axes."""
    along = [k_axis * np.float32(b) for k_axis, b in zip(k, b0_direction, strict=True)]
    # The Nyquist frequency stands for +k and -k alike. Averaging over both drops its cross
    # terms, which would make the kernel of an oblique B0 depend on the storage order. It is the
    # one negative frequency with no positive partner, and an axis of odd size has none.
    nyquist = [np.where(f < -f.max(), a, 0) for f, a in zip(k, along, strict=True)]
    x, y, z = (a - n for a, n in zip(along, nyquist, strict=True))
    projection = (x + y + z) ** 2 + (nyquist[0] ** 2 + nyquist[1] ** 2 + nyquist[2] ** 2)
    length = squared_frequency(k)
    length[0, 0, 0] = 1
    kernel: FloatVolume = np.float32(1 / 3) - projection / length
    kernel[0, 0, 0] = 0  # the mean susceptibility leaves no trace in the field
    return kernel


def squared_frequency(k: Frequencies) -> FloatVolume:
    """Return |k|^2 in 1/mm^2."""
    kx, ky, kz = k
    return kx**2 + ky**2 + kz**2


def squared_gradient(grid: MaskGrid) -> FloatVolume:
    """Return G'G in 1/mm^2, where G takes forward differences. It is minus the Laplacian."""
    x, y, z = (
        (2 * np.sin(np.pi * k * step) / step) ** 2
        for k, step in zip(grid.frequencies(), grid.voxel_size_mm, strict=True)
    )
    return np.asarray(x + y + z, np.float32)


def spherical_mean(grid: MaskGrid, radius_mm: float) -> tuple[FloatVolume, int]:
    """Return the kernel that averages over a ball, and the ball's number of voxels."""
    axes = zip(grid.shape, grid.voxel_size_mm, strict=True)
    x, y, z = np.ix_(*(np.minimum(np.arange(n), n - np.arange(n)) * step for n, step in axes))
    ball = x**2 + y**2 <= 1.0001 * radius_mm**2 - z**2
    voxels = int(np.count_nonzero(ball))
    return np.fft.rfftn(ball / np.float32(voxels)).real.astype(np.float32), voxels


def reciprocal(kernel: FloatVolume) -> FloatVolume:
    """Return 1 / kernel, and zero where the kernel is no more than rounding error."""
    inverse: FloatVolume = np.divide(1, kernel, out=np.zeros_like(kernel), where=kernel > 1e-8)
    return inverse
