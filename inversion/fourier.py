"""Unitary real FFTs in float32, between the mask's voxels and the grid's half spectrum.

They equal rfftn and irfftn, but skip the rows that hold only padding. NumPy's FFT is as fast as
SciPy's, whose import would take as long as several iterations.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from inversion.grid import MaskGrid
from inversion.problem import FloatVolume
from inversion.threads import in_slabs

Spectrum = NDArray[np.complex64]
Buffer = NDArray[Any]  # NumPy's type stubs know no FFT in single precision


def to_spectrum(grid: MaskGrid, values: FloatVolume, kernel: FloatVolume | None = None) -> Spectrum:
    """Return `kernel` times the spectrum of `values`, with zeros outside the mask."""
    nx, ny, nz = grid.inside.shape
    spectrum: Buffer = np.zeros(grid.half_shape, np.complex64)

    def along_z_and_y(x: slice) -> None:
        rows = np.zeros((x.stop - x.start, ny, grid.shape[2]), np.float32)
        rows[..., :nz][grid.inside[x]] = values[grid.values_in(x)]
        np.fft.rfft(rows, norm="ortho", out=spectrum[x, :ny])
        np.fft.fft(spectrum[x], axis=1, norm="ortho", out=spectrum[x])

    def along_x(y: slice) -> None:
        np.fft.fft(spectrum[:, y], axis=0, norm="ortho", out=spectrum[:, y])
        if kernel is not None:
            spectrum[:, y] *= kernel[:, y]

    in_slabs(along_z_and_y, nx, spectrum.size)
    in_slabs(along_x, grid.shape[1], spectrum.size)
    return spectrum


def to_values(grid: MaskGrid, spectrum: Spectrum, kernel: FloatVolume | None = None) -> FloatVolume:
    """Return the mask's voxels of the volume whose spectrum is `kernel` times `spectrum`."""
    nx, ny, nz = grid.inside.shape
    hybrid: Buffer = np.empty_like(spectrum)
    values = np.empty(grid.voxel_count, np.float32)

    def along_x(y: slice) -> None:
        filtered = spectrum[:, y] if kernel is None else kernel[:, y] * spectrum[:, y]
        np.fft.ifft(filtered, axis=0, norm="ortho", out=hybrid[:, y])

    def along_y_and_z(x: slice) -> None:
        np.fft.ifft(hybrid[x], axis=1, norm="ortho", out=hybrid[x])
        rows = np.fft.irfft(hybrid[x, :ny], norm="ortho")
        values[grid.values_in(x)] = rows[..., :nz][grid.inside[x]]

    in_slabs(along_x, grid.shape[1], spectrum.size)
    in_slabs(along_y_and_z, nx, spectrum.size)
    return values


def inner_product(a: Spectrum, b: Spectrum) -> float:
    """Return the inner product of two real volumes from slabs of their half spectra."""
    pairs = a.view(np.float32), b.view(np.float32)  # real and imaginary parts, side by side
    by_column = np.einsum("xyz,xyz->xz", *pairs).sum(axis=0, dtype=np.float64)
    # Every kz stands for -kz too, but for the first and the last.
    return float(by_column.sum() + by_column[2:-2].sum())
