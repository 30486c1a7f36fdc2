"""Find the brain in a magnitude image."""

import numpy as np
from scipy import ndimage

from waveqsm.model.errors import PhaseError
from waveqsm.model.volume import Affine, FloatVolume, Mask, Vector3, b0_direction, voxel_size_mm
from waveqsm.phase.bet_surface import Points, fit_surface
from waveqsm.phase.grids import coarse_voxel_mm, coarsen, coarsening, local_mean, refine
from waveqsm.phase.head_size import above_noise, adult_voxel_mm, noise_floor
from waveqsm.phase.morphology import close, depth_mm, dilate, erode, fill_holes, largest_part

GRID_MM = 2.0
BIAS_MM = (12.0, 8.0, 8.0)  # the scales on which the bias field is estimated, in turn
TISSUE_LEVEL = 0.5  # of the tissue nearby: bone and air are darker
BRAIN_LEVEL = 0.57  # and so is bone that shares its voxel with tissue
BRIDGE_MM = 5.0  # bridges from brain to scalp are thinner than twice this
CLEFT_MM = 6.0  # veins, fissures and bleeds at the surface are narrower than twice this
CRANIUM_MM = 100.0  # this much of the top of a head is mostly brain
SKULL_MM = 100.0  # a dark hollow that is wider than this on two axes is the skull


def find_brain(magnitude: FloatVolume, affine: Affine) -> Mask:
    """Return the brain and the fluid round it, with no holes and no scalp.

    A deformable surface says roughly where the brain is. The tissue in it is eroded until its
    bridges to the scalp break, and grown back through tissue alone, which gives the edge detail.
    """
    fine_mm = adult_voxel_mm(magnitude, voxel_size_mm(affine))
    factors = coarsening(fine_mm, GRID_MM)
    voxel_mm = coarse_voxel_mm(fine_mm, factors)
    corrected = correct_bias_field(coarsen(magnitude, factors), voxel_mm)
    tissue = fill_ventricles(corrected > TISSUE_LEVEL, voxel_mm)
    thick = erode(tissue, voxel_mm, BRIDGE_MM)
    if not thick.any():
        raise PhaseError(
            f"the magnitude shows nothing thicker than {2 * BRIDGE_MM:g} mm, so no brain was "
            "found. Check the image and its voxel size, or give a mask."
        )
    level = np.where(
        tissue & (corrected <= TISSUE_LEVEL), 1, corrected
    )  # ventricles must not stop it
    pressure = np.clip((level - BRAIN_LEVEL) / (1 - BRAIN_LEVEL), -1, 1, dtype=np.float32)
    centre_mm = brain_centre_mm(thick, voxel_mm, b0_direction(affine))
    axes = affine[:3, :3] / voxel_size_mm(affine)
    inside_surface = fit_surface(pressure, voxel_mm, centre_mm, axes)
    core = erode(tissue & inside_surface, voxel_mm, BRIDGE_MM)
    core = largest_part(core if core.any() else thick)  # a small object collapses the surface
    reach = dilate(core, voxel_mm, BRIDGE_MM + GRID_MM)
    brain = ndimage.binary_propagation(core, mask=tissue & reach)
    brain = fill_holes(close(brain, voxel_mm, CLEFT_MM))
    return refine(brain.astype(np.float32), factors, magnitude.shape) > 0.5


def correct_bias_field(magnitude: FloatVolume, voxel_mm: Vector3) -> FloatVolume:
    """Return the magnitude over that of the tissue nearby, which frees it of the bias field."""
    tissue = signal = above_noise(magnitude)
    # Noise adds in quadrature, and would make bone look like dim tissue.
    magnitude = np.sqrt(np.maximum(magnitude**2 - noise_floor(magnitude)[0] ** 2, 0))
    for sigma_mm in BIAS_MM:
        corrected: FloatVolume = magnitude / local_mean(magnitude, tissue, voxel_mm, sigma_mm)
        tissue = signal & (corrected > BRAIN_LEVEL)
    return corrected


def fill_ventricles(tissue: Mask, voxel_mm: Vector3) -> Mask:
    """Add the hollows that the tissue encloses, but not a skull that the scalp closes off."""
    hollows, _ = ndimage.label(fill_holes(tissue) & ~tissue)
    sides = [[side.stop - side.start for side in box] for box in ndimage.find_objects(hollows)]
    widths_mm = np.median(np.reshape(sides, (-1, 3)) * voxel_mm, axis=1)
    filled: Mask = tissue | np.append(False, widths_mm < SKULL_MM)[hollows]
    return filled


def brain_centre_mm(thick: Mask, voxel_mm: Vector3, up: Vector3) -> Points:
    """Return the centre of the largest mass of tissue near the top. The neck may be larger."""
    height_mm = np.tensordot(np.multiply(up, voxel_mm), np.indices(thick.shape), axes=1)
    cranium = largest_part(thick & (height_mm > np.percentile(height_mm[thick], 99) - CRANIUM_MM))
    depth = depth_mm(np.pad(cranium, 1), voxel_mm)[1:-1, 1:-1, 1:-1]
    centre: Points = np.multiply(ndimage.center_of_mass(depth**2), voxel_mm)
    return centre
