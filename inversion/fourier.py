"""Unitary real FFTs in float32, between the mask's voxels and the grid's half spectrum.

They equal rfftn and irfftn, but skip the rows that hold only padding. NumPy's FFT is as fast as
SciPy's, whose import would take as long as several iterations.

Fresh memory of this size costs a third as much as a transform. So a solver lends them `work`, a
spectrum to overwrite, and a place for the result.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from inversion.grid import MaskGrid
from inversion.problem import FloatVolume
from inversion.threads import in_slabs

Spectrum = NDArray[np.complex64]
Buffer = NDArray[Any]  # NumPy's type stubs know no FFT in single precision


def empty_spectrum(grid: MaskGrid) -> Spectrum:
    return np.empty(grid.half_shape, np.complex64)


def to_spectrum(
    grid: MaskGrid,
    values: FloatVolume,
    kernel: FloatVolume | None = None,
    *,
    work: Spectrum | None = None,
    add_to: Spectrum | None = None,
) -> Spectrum:
    """Return `kernel` times the spectrum of `values`, with zeros outside the mask.

    The result is added to `add_to` if that is given, and else is left in `work`.
    """
    nx, _, nz = grid.inside.shape
    hybrid: Buffer = empty_spectrum(grid) if work is None else work

    def along_z_and_y(x: slice) -> None:
        y, given = grid.rows_in(x), values[grid.values_in(x)]
        if grid.is_whole:
            rows = given.reshape(-1, *grid.shape[1:])
        else:
            rows = np.zeros((x.stop - x.start, y.stop - y.start, grid.shape[2]), np.float32)
            rows[..., :nz][grid.inside[x, y]] = given
        hybrid[x, : y.start] = hybrid[x, y.stop :] = 0
        np.fft.rfft(rows, norm="ortho", out=hybrid[x, y])
        np.fft.fft(hybrid[x], axis=1, norm="ortho", out=hybrid[x])

    def along_x(y: slice) -> None:
        slab: Buffer = np.empty_like(hybrid[:, y])  # its planes lie close together, for the cache
        slab[:nx], slab[nx:] = hybrid[:nx, y], 0
        np.fft.fft(slab, axis=0, norm="ortho", out=slab)
        if kernel is not None:
            slab *= kernel[:, y]
        if add_to is None:
            hybrid[:, y] = slab
        else:
            add_to[:, y] += slab

    in_slabs(along_z_and_y, nx, hybrid.size)
    in_slabs(along_x, grid.shape[1], hybrid.size)
    return hybrid if add_to is None else add_to


def to_values(
    grid: MaskGrid,
    spectrum: Spectrum,
    kernel: FloatVolume | None = None,
    *,
    work: Spectrum | None = None,
    out: FloatVolume | None = None,
) -> FloatVolume:
    """Return the mask's voxels of the volume whose spectrum is `kernel` times `spectrum`."""
    nx, _, nz = grid.inside.shape
    hybrid: Buffer = empty_spectrum(grid) if work is None else work
    values: Buffer = np.empty(grid.voxel_count, np.float32) if out is None else out

    def along_x(y: slice) -> None:
        slab: Buffer = spectrum[:, y].copy()
        if kernel is not None:
            slab *= kernel[:, y]
        hybrid[:nx, y] = np.fft.ifft(slab, axis=0, norm="ortho", out=slab)[:nx]

    def along_y_and_z(x: slice) -> None:
        y, found = grid.rows_in(x), values[grid.values_in(x)]
        np.fft.ifft(hybrid[x], axis=1, norm="ortho", out=hybrid[x])
        if grid.is_whole:
            np.fft.irfft(hybrid[x], norm="ortho", out=found.reshape(-1, *grid.shape[1:]))
        else:
            found[...] = np.fft.irfft(hybrid[x, y], norm="ortho")[..., :nz][grid.inside[x, y]]

    in_slabs(along_x, grid.shape[1], spectrum.size)
    in_slabs(along_y_and_z, nx, spectrum.size)
    return values


def inner_product(a: Spectrum, b: Spectrum) -> float:
    """Return the inner product of two real volumes from slabs of their half spectra."""
    pairs = a.view(np.float32), b.view(np.float32)  # real and imaginary parts, side by side
    by_column = np.einsum("xyz,xyz->xz", *pairs).sum(axis=0, dtype=np.float64)
    # Every kz stands for -kz too, but for the first and the last.
    return float(by_column.sum() + by_column[2:-2].sum())
