"""Find the scalp's fat where its chemical shift has carried it into the brain mask.

Fat resonates 3.4 ppm below water, so it is seen against the readout gradient: 10 mm away at 7 T
and 100 Hz/mm. It can therefore reach only the end of each row that the gradient points to.
"""

import numpy as np
from scipy import ndimage

from waveqsm.model.volume import FloatVolume, Mask, Vector3
from waveqsm.phase.distortion import MIN_VOXELS
from waveqsm.phase.grids import laplacian, local_mean

THINNEST_SKULL_MM = 3.0
PROFILE_MM = 6.0
RISE = 0.35  # of the brain's magnitude nearby
BEND = 8.0  # times the median in the rest of the brain


def shifted_fat(
    magnitude: FloatVolume, field: FloatVolume, brain: Mask, voxel_mm: Vector3, shift: float
) -> Mask:
    """Return the fat in `brain`. Water is seen `shift` voxels beyond fat, along the first axis.

    Going outwards, fat begins where the magnitude rises, over the brain's or after the skull's
    dip, or where the field jumps. It is a sheet, so neighbouring rows must agree, and a vein is
    not taken for it.
    """
    if shift < 0:
        return shifted_fat(magnitude[::-1], field[::-1], brain[::-1], voxel_mm, -shift)[::-1]
    reach = min(int(np.ceil(shift)) + 1, len(brain))
    beyond = np.zeros_like(brain)
    beyond[:-reach] = brain[reach:]
    exposed, safe = brain & ~beyond, ndimage.binary_erosion(brain & beyond)
    if shift * voxel_mm[0] < THINNEST_SKULL_MM or np.count_nonzero(safe) < MIN_VOXELS:
        return np.zeros_like(brain)

    level = magnitude / local_mean(magnitude, safe, voxel_mm, PROFILE_MM)
    bend = abs(laplacian(field, voxel_mm)) * ndimage.binary_erosion(brain)
    jumps = bend > BEND * np.median(bend[safe])
    fat, darkest = np.zeros_like(brain), np.ones_like(level[0])
    for x in range(1, len(brain)):
        fat[x] = exposed[x] & (fat[x - 1] | jumps[x - 1] | (level[x] - darkest > RISE))
        darkest = np.where(exposed[x], np.minimum(darkest, level[x]), 1)
    found, possible = (
        ndimage.uniform_filter(m.astype(np.float32), (1, 3, 3)) for m in (fat, brain)
    )
    sheet: Mask = exposed & (found > possible / 2)
    for x in range(1, len(brain)):
        sheet[x] |= sheet[x - 1] & exposed[x]
    return sheet
