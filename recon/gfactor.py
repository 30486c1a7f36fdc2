"""The g-factor: how much more noise a voxel has than the shorter scan time alone explains.

    g = sqrt(diag((A^H A)^-1) diag(A^H A))        (Pruessmann et al., MRM 1999;42:952)

A^H A falls into blocks, one an aliasing group. A wave of n whole cycles couples only voxels that
lie a multiple of n apart along the readout, so each group falls into n combs again.
"""

import numpy as np
from scipy import fft, linalg

from recon.coils import Coils
from recon.kspace import Complex, Double, Float, Grid, Index, Progress, Readout
from recon.lattice import Lattice
from recon.threads import in_parallel

RIDGE = 1e-6  # keeps voxels that the coils cannot separate finite, at a g of several hundred
NO_COUPLING = 1e-6


def g_factor(
    coils: Coils,
    grid: Grid,
    readout: Readout,
    lattice: Lattice,
    trajectory: Double | None,
    progress: Progress,
) -> Float:
    """Return g on the grid, zero outside the support, for white noise and no regularisation.

    `trajectory` is (3, samples) or None, as the solvers take it.
    """
    shape = np.array(grid.shape[1:])
    if lattice.padded(grid.shape[1:]) != grid.shape[1:]:
        raise ValueError(f"the aliases of {lattice} fall between the voxels of {grid.shape}")
    g = np.zeros(grid.shape, dtype=np.float32)
    wave = np.zeros((2, readout.samples)) if trajectory is None else trajectory[:2]

    def fill_group(first: tuple[int, ...]) -> None:
        voxels = (first + lattice.aliases(grid.shape[1:])) % shape
        maps, inside = coils.rows(*voxels.T)
        row, x = np.nonzero(inside)
        if len(x):
            positions_m = (voxels - shape // 2) * grid.voxel_size_mm[1:] / 1000
            coupling = _coupling(positions_m @ wave, readout)
            g[x, *voxels[row].T] = _group_g(maps[row, :, x], row, x, coupling)

    groups = list(np.ndindex(shape[0] // lattice.step_y, shape[1] // lattice.step_z))
    for done, _ in enumerate(in_parallel(fill_group, groups), 1):
        progress("g-factor", done, len(groups))
    return g


def _coupling(cycles: Double, readout: Readout) -> Complex:
    """Return h[r, s, d] = mean over samples of conj(psf_r) psf_s exp(2 pi i kx d)."""
    spread = np.zeros((len(cycles), readout.length), dtype=np.complex128)
    spread[:, np.arange(readout.samples) - readout.centre] = np.exp(2j * np.pi * cycles)
    return np.asarray(fft.ifft(spread.conj()[:, None] * spread, norm="forward") / readout.samples)


def _group_g(vectors: Complex, row: Index, x: Index, coupling: Complex) -> Double:
    """Return g of one group's voxels, given their unit coil vectors (voxels, coils)."""
    reach = abs(coupling[..., : np.ptp(x) + 1]).max(axis=(0, 1))
    period = np.gcd.reduce(np.flatnonzero(reach > NO_COUPLING)) or len(reach)
    g = np.empty(len(x))
    for tooth in np.unique(x % period):
        comb = np.flatnonzero(x % period == tooth)
        normal = coupling[row[comb, None], row[comb], x[comb] - x[comb, None]]
        normal *= vectors[comb].conj().astype(np.complex128) @ vectors[comb].T
        lower = np.linalg.cholesky(normal + RIDGE * np.eye(len(comb)))
        inverse, _ = linalg.lapack.ztrtri(lower, lower=True)
        g[comb] = np.linalg.norm(inverse, axis=0)
    return g
