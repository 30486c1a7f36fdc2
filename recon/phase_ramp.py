"""The wave trajectory's offset from its line, which no residual shows: it only ramps the phase.

Some sequences centre the trajectory on the line. Others start it there, so that w(0) = 0. At the
paper's strength the two differ by 37 wraps of phase across the field of view.
"""

from collections.abc import Sequence

import numpy as np

from recon.kspace import Complex, Grid
from recon.result import WaveFit


def remove_trajectory_ramp(echoes: Complex, grid: Grid, fits: Sequence[WaveFit]) -> None:
    """Start the trajectory on its line along each axis where that flattens the first echo's phase.

    All echoes (echo, x, y, z) get the same ramp, in place, or their differences would gain one.
    """
    first = fits[0]
    nominal = first.nominal_k_per_m[::-1] if first.swapped_axes else first.nominal_k_per_m
    at_start = nominal[:, first.times_s.argmin()] * first.gain / first.frequency_ratio
    rad_per_voxel = 2 * np.pi * at_start * grid.voxel_size_mm[1:] / 1000
    for axis, ramp in enumerate(rad_per_voxel, start=1):
        planes = echoes[0, :: 1 + grid.shape[0] // 32].swapaxes(0, axis)
        step = np.vdot(planes[:-1], planes[1:])
        wraps = abs(ramp) * grid.shape[axis] / (2 * np.pi)
        if wraps > 1 and abs(np.angle(step * np.exp(1j * ramp))) < abs(np.angle(step)):
            position = np.arange(grid.shape[axis]) - grid.shape[axis] // 2
            np.moveaxis(echoes, axis + 1, -1)[:] *= np.exp(1j * ramp * position).astype("F")
