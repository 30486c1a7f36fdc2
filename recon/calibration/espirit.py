"""ESPIRiT (Uecker et al., MRM 2014;71:990), evaluated only where maps are wanted.

Patches of k-space lie in a subspace with projector P. In image space P is a coils x coils matrix
G(r), a short Fourier series, and the coil vector at r is its eigenvector of eigenvalue 1.
"""

import numpy as np
from scipy import linalg, ndimage

from recon.calibration.block import Block, Mask, Nodes, fourier_series
from recon.kspace import Complex, Index

MAX_COLUMNS = 900  # of the calibration matrix, whose decomposition costs their cube
MAX_RADIUS = 3
SINGULAR_VALUE_FLOOR = 2e-3  # of the largest
SQUARINGS = 6


def espirit(block: Block, nodes: Nodes, wanted: Mask) -> Complex:
    """Return unit coil vectors, (x, y, z, coils), in any phase; zero where not `wanted`."""
    kernel = choose_kernel(block)
    series = projector_series(signal_subspace(patches(block, kernel)), kernel)
    maps = np.zeros((*wanted.shape, block.samples.shape[-1]), dtype=np.complex64)
    for x in np.flatnonzero(wanted.any(axis=(1, 2))):
        plane = fourier_series(series, 0, nodes[0][x : x + 1])[0]
        plane = fourier_series(fourier_series(plane, 0, nodes[1]), 1, nodes[2])
        maps[x, wanted[x]] = leading_eigenvectors(plane[wanted[x]])
    return maps


def choose_kernel(block: Block) -> Mask:
    """Return the largest ball that block and budget allow. More coils need a smaller one."""
    reach = np.minimum((block.widths() + 1) // 4, MAX_RADIUS)
    offsets = np.meshgrid(*(np.arange(-r, r + 1) for r in reach), indexing="ij")
    distance = np.sum(np.square(offsets), axis=0)
    balls = [distance <= limit for limit in range(MAX_RADIUS**2 + 1, 2, -1)]
    coil_count = block.samples.shape[-1]
    ball = next((b for b in balls if b.sum() * coil_count <= MAX_COLUMNS), balls[-1])
    return np.asarray(ball[ndimage.find_objects(ball.astype(int))[0]])


def patches(block: Block, kernel: Mask) -> Complex:
    """Return the calibration matrix: a row (offsets x coils) for each place the kernel fits."""
    centres = np.argwhere(ndimage.binary_erosion(block.known, kernel))
    kx, ky, kz = np.moveaxis(centres[:, None] + _offsets(kernel), -1, 0)
    return np.asarray(block.samples[kx, ky, kz].reshape(len(centres), -1))


def signal_subspace(rows: Complex) -> Complex:
    """Return orthonormal columns that span the rows, less what is noise."""
    power, vectors = linalg.eigh(linalg.blas.cherk(1, rows.T), lower=False, driver="evd")
    few, many = sorted(rows.shape)
    # Noise alone spreads the powers between (sqrt(many) -+ sqrt(few))^2 (Marchenko and Pastur).
    noise_edge = np.quantile(power[-few:], 0.25) * (1 + np.sqrt(few / many)) ** 2
    noise_edge /= (1 - 0.5 * np.sqrt(few / many)) ** 2
    threshold = max(min(noise_edge, 0.05**2 * power[-1]), SINGULAR_VALUE_FLOOR**2 * power[-1])
    return np.asarray(vectors[:, power > threshold])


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


def leading_eigenvectors(matrices: Complex) -> Complex:
    """Return the top unit eigenvector of each positive matrix: any column of a high power of it."""
    for _ in range(SQUARINGS):
        matrices = matrices @ matrices
        matrices *= 1 / np.einsum("vcc->v", matrices).real[:, None, None]
    strongest = np.einsum("vcc->vc", matrices).real.argmax(axis=1)
    vectors = matrices[np.arange(len(matrices)), :, strongest]
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def _offsets(kernel: Mask) -> Index:
    return np.argwhere(kernel) - np.array(kernel.shape) // 2
