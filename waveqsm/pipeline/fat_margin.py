"""Room beyond the ends of the readout's field of view, for fat that is shifted out of it.

In a Cartesian scan such fat is simply cut off. The wave spreads it back along the readout, and a
model that has no voxels for it explains it by ghosts in the brain.
"""

import math
from dataclasses import replace

import numpy as np

from recon.kspace import Grid, KSpace
from waveqsm.model.readout import FAT_PPM
from waveqsm.model.scan import Scan
from waveqsm.model.volume import PROTON_HZ_PER_T

WIDEST = 0.08  # of the field of view, at each end: coil maps cannot be continued much further


def with_fat_margin(scan: Scan) -> Scan:
    """Return a wave scan on a grid that is longer by fat's shift, and keeps the same voxels."""
    first = scan.slabs[0].echoes[0]
    if first.wave is None:
        return scan
    size = first.grid.shape[0]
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
