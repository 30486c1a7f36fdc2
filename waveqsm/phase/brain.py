"""Find the brain in a magnitude image."""

import numpy as np
from scipy import ndimage

from waveqsm.phase.errors import PhaseError
from waveqsm.phase.grids import coarse_voxel_mm, coarsen, coarsening, local_mean, refine
from waveqsm.phase.morphology import close, dilate, erode, fill_holes, largest_part
from waveqsm.volume import Affine, FloatVolume, Mask, Vector3, voxel_size_mm

GRID_MM = 2.0
BIAS_MM = 12.0  # the receive profile is smooth on this scale
TISSUE_LEVEL = 0.5  # of the tissue nearby: bone and air are darker
BRIDGE_MM = 6.0  # the scalp and its bridges to the brain are thinner than twice this
CLEFT_MM = 6.0  # veins, fissures and bleeds at the surface are narrower than twice this


def find_brain(magnitude: FloatVolume, affine: Affine) -> Mask:
    """Return the brain and the fluid round it, with no holes and no scalp."""
    factors = coarsening(voxel_size_mm(affine), GRID_MM)
    voxel_mm = coarse_voxel_mm(voxel_size_mm(affine), factors)
    flat = flatten(coarsen(magnitude, factors), voxel_mm)
    tissue = fill_holes(flat > TISSUE_LEVEL)
    core = largest_part(erode(tissue, voxel_mm, BRIDGE_MM))
    if not core.any():
        raise PhaseError(
            f"the magnitude shows no object thicker than {2 * BRIDGE_MM:g} mm, so no brain was "
            "found. Check the image and its voxel size, or give a mask."
        )
    brain = ndimage.binary_propagation(core, mask=tissue & dilate(core, voxel_mm, BRIDGE_MM + 2))
    brain = fill_holes(close(brain, voxel_mm, CLEFT_MM))
    return refine(brain.astype(np.float32), factors, magnitude.shape) > 0.5


def flatten(magnitude: FloatVolume, voxel_mm: Vector3) -> FloatVolume:
    """Return the magnitude over that of the tissue nearby, which frees it of the bias field."""
    tissue = magnitude > 0.1 * np.percentile(magnitude, 99)
    for _ in range(3):
        flat = magnitude / local_mean(magnitude, tissue, voxel_mm, BIAS_MM)
        tissue &= flat > 0.7
    return flat
