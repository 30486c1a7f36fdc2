"""The wave model as a chain of SigPy operators: the plain statement that fast code is held to.

Every FFT is unitary, so a scan that sampled everything would give A^H A = 1. The scanner's
samples, as `recon.kspace` defines them, are `sample_scale` times larger.

Bilgic et al., MRM 2015;73:2152, doi:10.1002/mrm.25347.
"""

import numpy as np
from sigpy import linop

from recon.kspace import Complex, Double, Grid, Index, Readout


def wave_operator(
    maps: Complex, grid: Grid, readout: Readout, lines: Index, trajectory: Double | None
) -> linop.Linop:
    """Return A, from an image (x, y, z) to samples (lines, coils, samples).

    `maps` is (coils, x, y, z). `trajectory` is (3, samples): wy and wz in 1/m and c in cycles,
    or None for a Cartesian scan. Encoding is the *inverse* FFT, which is the scanner's sign.
    """
    hybrid = (len(maps), readout.length, *grid.shape[1:])
    weight_by_coils = linop.Multiply(grid.shape, maps)
    pad_readout = linop.Resize(hybrid, maps.shape)
    encode_readout = linop.IFFT(hybrid, axes=[1])
    spread = linop.Multiply(hybrid, point_spread(grid, readout, trajectory))
    encode_phases = linop.IFFT(hybrid, axes=[2, 3])
    sample = Sample(hybrid, readout, lines)
    return sample * encode_phases * spread * encode_readout * pad_readout * weight_by_coils


def sample_scale(grid: Grid, readout: Readout) -> float:
    return float(np.sqrt(readout.length * grid.shape[1] * grid.shape[2]))


def point_spread(grid: Grid, readout: Readout, trajectory: Double | None) -> Complex:
    """Return exp(2 pi i (wy y + wz z + c)), (kx, y, z), zero where the readout took no sample."""
    wy, wz, c = np.zeros((3, readout.samples)) if trajectory is None else trajectory
    y, z = (
        (np.arange(size) - size // 2) * voxel_mm / 1000
        for size, voxel_mm in zip(grid.shape[1:], grid.voxel_size_mm[1:], strict=True)
    )
    along_y = np.zeros((readout.length, len(y)), dtype=np.complex64)
    along_z = np.zeros((readout.length, len(z)), dtype=np.complex64)
    along_y[kx_index(readout)] = np.exp(2j * np.pi * (np.outer(wy, y) + c[:, None]))
    along_z[kx_index(readout)] = np.exp(2j * np.pi * np.outer(wz, z))
    return np.asarray(along_y[:, :, None] * along_z[:, None, :])


class Sample(linop.Linop):  # type: ignore[misc]
    """Pick (lines, coils, samples) from centred k-space (coils, kx, ky, kz)."""

    def __init__(self, shape: tuple[int, ...], readout: Readout, lines: Index) -> None:
        ky, kz = ((lines + np.array(shape[2:]) // 2) % shape[2:]).T[:, :, None, None]
        self.index = (np.arange(shape[0])[:, None], kx_index(readout), ky, kz)
        super().__init__((len(lines), shape[0], readout.samples), shape)

    def _apply(self, kspace: Complex) -> Complex:
        return np.asarray(kspace[self.index])

    def _adjoint_linop(self) -> linop.Linop:
        return ZeroFill(self)


class ZeroFill(linop.Linop):  # type: ignore[misc]
    """Put samples in their places in an empty k-space."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        super().__init__(sample.ishape, sample.oshape)

    def _apply(self, samples: Complex) -> Complex:
        kspace = np.zeros(self.oshape, dtype=samples.dtype)
        kspace[self.sample.index] = samples
        return kspace

    def _adjoint_linop(self) -> linop.Linop:
        return self.sample


def kx_index(readout: Readout) -> Index:
    return (np.arange(readout.samples) - readout.centre + readout.length // 2) % readout.length
