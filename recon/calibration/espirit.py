"""ESPIRiT (Uecker et al., MRM 2014;71:990, doi:10.1002/mrm.24751), evaluated on a small grid.

Patches of k-space lie in a subspace with projector P. In image space P is a coils x coils matrix
G(r), a short Fourier series, and the coil vector at r is its eigenvector of eigenvalue 1.

G is as blurred as the kernel is small. Where the two ends of a slab face each other across the
periodic edge, it has a second eigenvalue near 1. The coil images are sharper, so the iteration
starts from them, and is short enough to keep their choice between the two.
"""

from math import isqrt

import numpy as np
from scipy import linalg, ndimage

from recon.calibration.acs import Acs, Mask, Nodes, fourier_series
from recon.kspace import Complex, Float, Index
from recon.threads import in_parallel

MAX_COLUMNS = 700  # of the calibration matrix, whose decomposition costs their cube
PLACES_PER_OFFSET = 8  # rows must outnumber the subspace's dimensions, about 3 an offset
SINGULAR_VALUE_RANGE = (2e-3, 0.2)  # of the largest: the noise sets the threshold within it
SQUARINGS = 6


def espirit(acs: Acs, nodes: Nodes, images: Complex) -> Complex:
    """Return unit coil vectors, (x, y, z, coils), in any phase."""
    if images.shape[-1] == 1:
        return np.ones_like(images)
    kernel = choose_kernel(acs)
    series = projector_series(signal_subspace(patches(acs, kernel)), kernel)

    def in_plane(x: int) -> Complex:
        plane = fourier_series(series, 0, nodes[0][x : x + 1])[0]
        plane = fourier_series(fourier_series(plane, 0, nodes[1]), 1, nodes[2])
        return power_iteration(plane, images[x])

    return np.array(list(in_parallel(in_plane, range(len(images)))), images.dtype)


def choose_kernel(acs: Acs) -> Mask:
    """Return the largest ball that the ACS and budget allow. More coils need a smaller one."""
    for squared_radius in (9, 8, 6, 5, 4, 3, 2):
        kernel = ball(acs, squared_radius)
        columns = kernel.sum() * acs.samples.shape[-1]
        places = ndimage.binary_erosion(acs.known, kernel).sum()
        if columns <= MAX_COLUMNS and places >= PLACES_PER_OFFSET * kernel.sum():
            break
    return kernel


def ball(acs: Acs, squared_radius: int) -> Mask:
    """Return a ball of offsets, flattened along the axes where the ACS is thin."""
    reach = np.minimum((acs.widths() + 1) // 4, isqrt(squared_radius))
    offsets = np.meshgrid(*(np.arange(-r, r + 1) for r in reach), indexing="ij")
    return np.asarray(np.sum(np.square(offsets), axis=0) <= squared_radius)


def patches(acs: Acs, kernel: Mask) -> Complex:
    """Return the calibration matrix: a row (offsets x coils) for each place the kernel fits."""
    centres = np.argwhere(ndimage.binary_erosion(acs.known, kernel))
    kx, ky, kz = np.moveaxis(centres[:, None] + _offsets(kernel), -1, 0)
    return np.asarray(acs.samples[kx, ky, kz].reshape(-1, kernel.sum() * acs.samples.shape[-1]))


def signal_subspace(rows: Complex) -> Complex:
    """Return orthonormal columns that span the rows, less what is noise."""
    power, vectors = linalg.eigh(linalg.blas.cherk(1, rows.T), lower=False, driver="evd")
    threshold = np.clip(noise_edge(power, rows.shape), *np.square(SINGULAR_VALUE_RANGE) * power[-1])
    return np.asarray(vectors[:, power > threshold])


def noise_edge(power: Float, shape: tuple[int, ...]) -> float:
    """Return the largest power that noise would reach, from the lower quartile of the powers.

    Noise of variance 1 spreads them over (1 -+ spread)^2, where spread^2 is the matrix's aspect
    ratio (Marchenko and Pastur). Its lower quartile lies near (1 - spread / 2)^2.
    """
    few, many = sorted(shape)
    spread = np.sqrt(few / many)
    return float(np.quantile(power[-few:], 0.25) * ((1 + spread) / (1 - spread / 2)) ** 2)


def projector_series(subspace: Complex, kernel: Mask) -> Complex:
    """Return the Fourier terms of G, (kx, ky, kz, coils, coils): P summed along its diagonals."""
    offsets = _offsets(kernel)
    count, coils = len(offsets), len(subspace) // len(offsets)
    projector = (subspace @ subspace.conj().T).reshape(count, coils, count, coils)
    series = np.zeros((*(2 * np.array(kernel.shape) - 1), coils, coils), dtype=np.complex64)
    for offset, band in zip(offsets, projector, strict=True):
        lag = offset - offsets + np.array(kernel.shape) - 1
        series[tuple(lag.T)] += band.swapaxes(0, 1) / count
    return series


def power_iteration(matrices: Complex, start: Complex) -> Complex:
    """Return G^n start at unit length, for matrices (..., coils, coils)."""
    for _ in range(SQUARINGS):
        matrices = matrices @ matrices
        matrices *= 1 / np.einsum("...cc->...", matrices).real[..., None, None]
    vectors = (matrices @ start[..., None])[..., 0]
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-30))


def _offsets(kernel: Mask) -> Index:
    return np.asarray(np.argwhere(kernel) - np.array(kernel.shape) // 2)
