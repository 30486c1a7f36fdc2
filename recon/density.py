"""A preconditioner for the whole volume: one over the density of the samples in k-space.

A^H A multiplies a plane wave by about the density at its frequency, blurred by the spectra of the
coil maps. The wave carries the whole pattern of lines round its corkscrew.
"""

import numpy as np
from numba import config
from scipy import fft, ndimage

from recon.kspace import Complex, Double, Index, Readout
from recon.region import Region

BLUR_STEPS = 2.5  # of 1 / field of view
FLOOR = 0.5  # of the mean density: what was not sampled must not be favoured


class Preconditioner:
    """Multiplies by 1 / (density + FLOOR) in k-space, where the mean density is 1."""

    def __init__(self, region: Region, readout: Readout, lines: Index, trajectory: Double) -> None:
        grid, self._inside = region.grid, region.inside
        matrix = grid.shape[1:]
        sampled = np.zeros(matrix, np.float32)
        sampled[*(lines % matrix).T] = sampled.size / len(lines)
        inverse = 1 / (ndimage.gaussian_filter(sampled, BLUR_STEPS, mode="wrap") + FLOOR)

        shape = [fft.next_fast_len(size, real=True) for size in region.inside.shape]
        ky, kz, kx = (-fft.fftfreq(size) for size in shape)  # the scanner's sign
        sample_kx = (np.arange(readout.samples) - readout.centre) / readout.length
        wy, wz = (np.interp(kx, sample_kx, w) for w in trajectory[:2])
        _, fov_y, fov_z = grid.field_of_view_m
        y = np.rint(ky[:, None] * matrix[0] - wy * fov_y).astype(int) % matrix[0]
        z = np.rint(kz[:, None] * matrix[1] - wz * fov_z).astype(int) % matrix[1]
        self._factors = np.empty(shape, np.float32)
        for plane, rows in zip(self._factors, y, strict=True):
            inverse.take(rows * matrix[1] + z, out=plane)

    def __call__(self, image: Complex) -> Complex:
        with fft.set_workers(config.NUMBA_NUM_THREADS):  # type: ignore[attr-defined]
            spectrum = fft.fftn(image, self._factors.shape)
            spectrum *= self._factors
            padded = fft.ifftn(spectrum, overwrite_x=True)
        return np.asarray(padded[*map(slice, image.shape)] * self._inside)
