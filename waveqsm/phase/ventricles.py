"""The cerebrospinal fluid of the lateral ventricles, found without an atlas.

It is the fluid deep in the brain, and fluid has a far lower R2* than any tissue. See Liu et al.,
Magn Reson Med 2018;79:2795, doi:10.1002/mrm.26946.
"""

import numpy as np
from scipy import ndimage

from inversion.grid import bounding_box
from waveqsm.model.errors import PhaseError
from waveqsm.model.volume import Affine, FloatVolume, Mask, TissueField, Vector3, voxel_size_mm
from waveqsm.phase.grids import coarse_voxel_mm, coarsen, coarsening, embed, refine, smooth
from waveqsm.phase.morphology import erode

FLUID_R2STAR = 0.45  # as a share of the brain's median, so it holds at any field strength
DEPTH_MM = 25.0
GRID_MM = 2.0
SMALLEST_PART_ML = 0.3
VOLUME_ML = (1.0, 300.0)


def find_ventricles(field: TissueField, mapped: Mask) -> Mask:
    """Return the ventricles' fluid inside `mapped`. Raises PhaseError, with the reason, if none."""
    if field.r2star_per_s is None:
        raise PhaseError("telling fluid from tissue needs R2*, and so two echoes or more")
    box, voxel_mm = bounding_box(field.brain_mask, margin=4), voxel_size_mm(field.affine)
    candidates = deep_and_high(field.brain_mask[box], field.affine) & mapped[box]
    if not candidates.any():
        raise PhaseError(f"no part of the map lies {DEPTH_MM:g} mm deep in the brain")
    fluid = slow_to_decay(field.r2star_per_s[box], candidates, mapped[box], voxel_mm)
    parts, _ = ndimage.label(fluid)
    part_ml = np.bincount(parts.ravel()) * np.prod(voxel_mm) / 1000
    part_ml[0] = 0
    kept = part_ml >= max(SMALLEST_PART_ML, part_ml.max() / 4)
    if not VOLUME_ML[0] <= (volume_ml := part_ml[kept].sum()) <= VOLUME_ML[1]:
        raise PhaseError(f"R2* shows {volume_ml:.1f} mL of fluid deep in the brain")
    return embed(kept[parts], box, mapped.shape)


def deep_and_high(brain: Mask, affine: Affine) -> Mask:
    """Leave out the sulci, near the surface, and the cisterns, below the brain's centre."""
    voxel_mm = voxel_size_mm(affine)
    factors = coarsening(voxel_mm, GRID_MM)
    coarse = coarsen(brain.astype(np.float32), factors) > 0.5
    height_mm = np.tensordot(affine[2, :3] * factors, np.indices(coarse.shape), 1)
    deep = erode(coarse, coarse_voxel_mm(voxel_mm, factors), DEPTH_MM)
    chosen = deep & (height_mm >= height_mm[coarse].mean())
    return refine(chosen.astype(np.float32), factors, brain.shape) > 0.5


def slow_to_decay(r2star: FloatVolume, candidates: Mask, mapped: Mask, voxel_mm: Vector3) -> Mask:
    """Smooth away the noise, which also leaves out thin clefts and voxels that tissue shares."""
    smoothed = smooth(r2star, voxel_mm, 1.0)
    fluid: Mask = candidates & (smoothed < FLUID_R2STAR * np.median(smoothed[mapped]))
    return fluid
