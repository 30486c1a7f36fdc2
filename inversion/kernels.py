"""Operators that are diagonal in k-space, on the half spectrum of a real FFT."""

import numpy as np

from inversion.grid import Frequencies, MaskGrid
from inversion.problem import FloatVolume, Vector3
from inversion.threads import over_slabs


def dipole_kernel(k: Frequencies, b0_direction: Vector3) -> FloatVolume:
    """Return d(k) = 1/3 - (k.b)^2 / |k|^2, with b the unit vector along B0, in voxel axes."""
    along = [k_axis * np.float32(b) for k_axis, b in zip(k, b0_direction, strict=True)]
    # The Nyquist frequency stands for +k and -k alike. Averaging over both drops its cross
    # terms, which would make the kernel of an oblique B0 depend on the storage order. It is the
    # one negative frequency with no positive partner, and an axis of odd size has none.
    nyquist = [np.where(f < -f.max(), a, 0) for f, a in zip(k, along, strict=True)]
    x, y, z = (a - n for a, n in zip(along, nyquist, strict=True))
    kernel = np.empty(np.broadcast(*k).shape, np.float32)

    def fill(p: slice) -> None:
        projection = (x[p] + y + z) ** 2 + (nyquist[0][p] ** 2 + nyquist[1] ** 2 + nyquist[2] ** 2)
        length = squared_frequency((k[0][p], *k[1:]))
        length[0, 0, 0] = length[0, 0, 0] or 1
        kernel[p] = np.float32(1 / 3) - projection / length

    over_slabs(fill, kernel)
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


def spherical_mean(
    shape: tuple[int, ...], voxel_size_mm: Vector3, radius_mm: float
) -> tuple[FloatVolume, float]:
    """Return the kernel that averages over a ball, and the least weight of one of its voxels.

    A ball of few or oblong voxels is not round, and lets the background's curvature through.
    Weight is added to the centre's six neighbours until its second moments are equal.
    """
    radius_mm *= 1 + 1e-4  # a header's rounding must not decide if a voxel on the sphere is in
    reach = [max(int(radius_mm / size), 1) for size in voxel_size_mm]
    steps = np.ix_(*(np.arange(-n, n + 1) for n in reach))
    squares = [(step * size) ** 2 for step, size in zip(steps, voxel_size_mm, strict=True)]
    ball = np.where(sum(squares) <= radius_mm**2, 1.0, 0.0)
    moments = [(ball * square).sum() for square in squares]
    for step, square, moment, size in zip(steps, squares, moments, voxel_size_mm, strict=True):
        neighbours = (abs(step) == 1) & (sum(squares) == square)
        ball += neighbours * (max(moments) - moment) / (2 * size**2)
    ball /= ball.sum()
    # The ball is small and even, so its spectrum is a short sum of cosines.
    x, y, z = (
        np.cos(2 * np.pi * np.outer(step, np.arange(kept)) / n)
        for step, n, kept in zip(steps, shape, (*shape[:2], shape[2] // 2 + 1), strict=True)
    )
    planes = np.einsum("abc,ax,by->xyc", ball, x, y, optimize=True).astype(np.float32)
    return planes @ z.astype(np.float32), float(ball[ball > 1e-9].min())


def reciprocal(kernel: FloatVolume) -> FloatVolume:
    """Return 1 / kernel, and zero where the kernel is no more than rounding error."""
    inverse: FloatVolume = np.divide(1, kernel, out=np.zeros_like(kernel), where=kernel > 1e-8)
    return inverse
