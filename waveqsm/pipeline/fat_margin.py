"""Room beyond the ends of the readout's field of view, for fat that is shifted out of it.

In a Cartesian scan such fat is simply cut off. The wave spreads it back along the readout, and a
model that has no voxels for it explains it by ghosts in the brain.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from recon.kspace import Complex, Grid, KSpace
from recon.result import Reconstruction
from waveqsm.model.readout import FAT_PPM
from waveqsm.model.scan import Scan
from waveqsm.model.volume import PROTON_HZ_PER_T

WIDEST = 0.08  # of the field of view, at each end: coil maps cannot be continued much further
BRIGHT, DARK = 0.5, 0.5  # the scalp against the head's brightness, and the skull against the scalp
SKULL_WITHIN_MM, SMOOTH_MM = 24.0, 1.5
LEAST_AREA_MM2 = 300.0


class _ScalpIsCutError(Exception):
    pass


def solve_with_room_for_fat(
    scan: Scan, solve: Callable[..., Reconstruction], *, may_widen: bool
) -> tuple[Scan, list[Reconstruction]]:
    """Solve each slab, but start again on a longer grid once a wave scan's scalp shows as cut off.

    `solve` takes a slab and the `looks` of `reconstruct`. More voxels bring more noise, so a scan
    that does not need them goes without.
    """
    first = scan.slabs[0].echoes[0]

    def look(end: int, rows: Complex) -> None:
        if cuts_scalp(rows[:, ::end], first.grid):
            raise _ScalpIsCutError

    if may_widen and first.wave is not None and len(scan.slabs) == 1:
        looks = [partial(look, 1 if hz > 0 else -1) for hz in scan.readout_hz_per_voxel]
        with suppress(_ScalpIsCutError):
            return scan, [solve(scan.slabs[0], looks=looks)]
        scan = with_fat_margin(scan)
    return scan, [solve(slab) for slab in scan.slabs]


def cuts_scalp(rows: Complex, grid: Grid) -> bool:
    """Tell whether the rows start bright with a skull behind, as they do not in a neck.

    The rows (n, x) are an even sample of the grid's.
    """
    dx, dy, dz = grid.voxel_size_mm
    near = abs(rows[:, : math.ceil(SKULL_WITHIN_MM / dx)])
    near = ndimage.uniform_filter1d(near, math.ceil(SMOOTH_MM / dx))
    bright = near[:, 0] > BRIGHT * np.percentile(abs(rows[:, ::3]), 90)
    scalp = np.count_nonzero(bright & (near.min(axis=1) < DARK * near[:, 0]))
    row_mm2 = dy * grid.shape[1] * dz * grid.shape[2] / len(rows)
    return bool(scalp * row_mm2 > LEAST_AREA_MM2 and scalp > bright.sum() / 2)


def with_fat_margin(scan: Scan) -> Scan:
    """Return the scan on a grid that is longer by fat's shift, and keeps the same voxels."""
    size = scan.slabs[0].echoes[0].grid.shape[0]
    shift_hz = 1e-6 * FAT_PPM * PROTON_HZ_PER_T * scan.field_strength_t
    shift = shift_hz / min(map(abs, scan.readout_hz_per_voxel))
    spare = min(echo.readout.length for echo in scan.slabs[0].echoes) - size
    margin = min(math.ceil(shift), int(WIDEST * size), spare // 4)

    def widened(echo: KSpace) -> KSpace:
        _, rows, partitions = echo.grid.shape
        back = np.eye(4)
        back[0, 3] = -margin  # at both ends, so that voxel N // 2 stays at the centre
        grid = Grid((size + 2 * margin, rows, partitions), echo.grid.affine @ back)
        return replace(echo, grid=grid)

    start, stop, _ = scan.kept[0].indices(size)
    return replace(
        scan,
        slabs=tuple(replace(slab, echoes=tuple(map(widened, slab.echoes))) for slab in scan.slabs),
        kept=(slice(start + margin, stop + margin), *scan.kept[1:]),
    )
