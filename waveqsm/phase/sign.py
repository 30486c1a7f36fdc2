"""Notice a map that has come out negated."""

import numpy as np

from waveqsm.phase.grids import coarse_voxel_mm, coarsen, coarsening
from waveqsm.phase.morphology import erode
from waveqsm.volume import FloatVolume, Mask, Vector3

GRID_MM = 2.0
RIM_MM = 6.0  # where what is left of the background has either sign
TAIL_PERCENT = 0.5  # some 5 ml: more than a calcification, less than the nuclei and veins
SUSPECT_RATIO = 1.2


def check_sign(chi_ppm: FloatVolume, mask: Mask, voxel_mm: Vector3) -> str | None:
    """Return a warning if the map's strongest sources are diamagnetic.

    In a brain they are veins and iron-rich nuclei, so its histogram's longer tail is positive.
    """
    factors = coarsening(voxel_mm, GRID_MM)
    whole = coarsen(mask.astype(np.float32), factors) > 0.99
    deep = erode(whole, coarse_voxel_mm(voxel_mm, factors), RIM_MM)
    if not deep.any():
        return None
    values = coarsen(chi_ppm, factors)[deep]
    low, high = np.percentile(values - np.median(values), [TAIL_PERCENT, 100 - TAIL_PERCENT])
    if -low <= SUSPECT_RATIO * high:
        return None
    return (
        f"The map may be negated: its strongest sources are diamagnetic ({low:+.3f} ppm against "
        f"{high:+.3f} ppm), but veins and deep nuclei are paramagnetic. If they look dark, "
        "change flip_sign in the protocol's [phase] table."
    )
