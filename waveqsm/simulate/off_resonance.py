"""Off-resonance during the readout, as the displacement that it is.

On a flat readout gradient the time from the echo grows in step with kx, so a spin's phase
2 pi df (t - TE) is that of a spin df / bandwidth pixels further along the readout. The coils and
the wave still see it where it is. Displaced spins are gridded with a Kaiser-Bessel kernel, whose
transform is divided out of the samples (Beatty et al., doi:10.1109/TMI.2005.848376).
"""

from typing import NamedTuple

import numba
import numpy as np

from waveqsm.simulate.geometry import Complex, Doubles, Floats
from waveqsm.simulate.plan import ReadoutBlock

WIDTH = 6  # of the kernel, in fine voxels
STEPS = 1024  # positions between two voxels at which it is tabulated


class Gridding(NamedTuple):
    voxels_per_hz: float
    kernel: Floats  # (STEPS, WIDTH)
    ramps: Complex  # (combs, 3 x): each comb's phase over the row and a row's length to each side
    apodisation: Doubles  # (samples,)


def gridding(block: ReadoutBlock) -> Gridding:
    nx, combs = block.grid.shape[0], block.oversampling
    kx = (block.first_kx + np.arange(max(block.samples, combs))) / (combs * nx)
    beta = np.pi * np.sqrt((WIDTH * (1 - min(np.abs(kx).max(), 0.5))) ** 2 - 0.8)
    distance = np.arange(WIDTH) - (WIDTH // 2 - 1) - (np.arange(STEPS)[:, None] + 0.5) / STEPS
    kernel = np.i0(beta * np.sqrt(1 - (2 * distance / WIDTH) ** 2)) / np.i0(beta)
    root = np.sqrt(beta**2 - (np.pi * WIDTH * kx[: block.samples]) ** 2 + 0j)
    ramps = np.exp(2j * np.pi * np.outer(kx[:combs], np.arange(-nx, 2 * nx) - nx // 2))
    return Gridding(
        (-1 if block.backward else 1) * block.dwell_s * combs * nx,
        kernel.astype(np.float32),
        ramps.astype(np.complex64),
        (WIDTH * np.sinh(root) / root).real / np.i0(beta),
    )


@numba.njit(cache=True, nogil=True, fastmath=True)
def displace_rows(shifts: Floats, kernel: Floats, ramps: Complex, rows: Complex) -> None:
    """Move the spins in the first comb of each row by its shifts, and fill all combs with them."""
    _, coils, combs, nx = rows.shape
    spread, limit = np.empty((3 * nx, coils), np.complex64), max(nx - WIDTH, 0)
    parts = spread.view(np.float32)
    spin = np.empty(coils, np.complex64)
    spin_parts = spin.view(np.float32)
    for r in range(len(shifts)):
        spread[:] = 0
        low, high = 3 * nx, 0
        for i in range(nx):
            if rows[r, 0, 0, i] == 0:
                continue
            at = nx + i + min(max(shifts[r, i], -limit), limit)
            first, weights = int(at) - (WIDTH // 2 - 1), kernel[int((at - int(at)) * STEPS)]
            low, high = min(low, first), max(high, first + WIDTH)
            for c in range(coils):
                spin[c] = rows[r, c, 0, i]
            for tap in range(WIDTH):
                total, weight = parts[first + tap], weights[tap]
                for part in range(2 * coils):
                    total[part] += weight * spin_parts[part]
        rows[r] = 0
        for c in range(coils):
            for comb in range(combs):
                for start in range(0, 3 * nx, nx):
                    out, ramp = rows[r, c, comb], ramps[comb]
                    for i in range(max(low, start), min(high, start + nx)):
                        out[i - start] += spread[i, c] * ramp[i]
