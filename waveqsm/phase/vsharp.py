"""V-SHARP: remove the harmonic background by spherical means of varying radius."""

import numpy as np

from inversion.kernels import spherical_mean
from waveqsm.model.volume import FloatVolume, Mask, Vector3
from waveqsm.phase.fourier import PaddedGrid

LARGEST_RADIUS_MM = 12.0
RADII_IN_A_SLAB = 6  # a larger ball fits few of its voxels, and the rest come out too weak
RADII = 6
THRESHOLD = 0.02


def vsharp(
    field: FloatVolume, mask: Mask, weight: FloatVolume, voxel_mm: Vector3, b0_direction: Vector3
) -> tuple[FloatVolume, Mask]:
    """Return the field of the sources in the mask, and the mask less its outermost voxels.

    A harmonic field equals its mean over any ball, so (1 - S) field holds no background. Each
    voxel takes the largest ball S that fits in the mask, and the largest is then deconvolved:

        tissue field = (1 - S_largest)^-1 sum over r of M_r (1 - S_r) field

    M_r marks the voxels that take radius r. The inverse is zero where 1 - S is under THRESHOLD.
    Li, Wu and Liu, NeuroImage 2011;55:1645, doi:10.1016/j.neuroimage.2010.11.088.
    """
    grid = PaddedGrid(field.shape, voxel_mm, margin_mm=LARGEST_RADIUS_MM)
    thinnest_mm = min(np.multiply(field.shape, grid.voxel_mm))
    largest_mm = min(max(thinnest_mm / RADII_IN_A_SLAB, 2 * max(grid.voxel_mm)), LARGEST_RADIUS_MM)
    field_spectrum = grid.spectrum(field * mask)
    mask_spectrum = grid.spectrum(mask.astype(np.float32))
    filtered, known = np.zeros_like(field), np.zeros_like(mask)
    for radius_mm in np.geomspace(min(grid.voxel_mm), largest_mm, RADII):
        ball, least_weight = spherical_mean(grid.padded, voxel_mm, radius_mm)
        fits = grid.volume(ball * mask_spectrum) > 1 - least_weight / 2
        np.copyto(filtered, grid.volume((1 - ball) * field_spectrum), where=fits)
        known |= fits
    inverse = (1 - ball > THRESHOLD) / np.maximum(1 - ball, THRESHOLD)
    return grid.volume(inverse * grid.spectrum(filtered)) * known, known
