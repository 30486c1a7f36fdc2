"""PDF: remove the background by projection onto the fields of dipoles outside the mask."""

import numpy as np
from scipy import ndimage

from inversion.kernels import dipole_kernel
from waveqsm.model.volume import FloatVolume, Mask, Vector3
from waveqsm.phase.fourier import PaddedGrid
from waveqsm.phase.polynomial import fit_trend

MARGIN_MM = 24.0
ITERATIONS = 60


def pdf(
    field: FloatVolume, mask: Mask, weight: FloatVolume, voxel_mm: Vector3, b0_direction: Vector3
) -> tuple[FloatVolume, Mask]:
    """Return field - D chi, where chi lies outside the mask and minimises |W (field - D chi)|^2.

    The mask's outermost voxels, where a source inside looks like one outside, are left out.
    Liu et al., NMR Biomed 2011;24:1129, doi:10.1002/nbm.1670.
    """
    grid = PaddedGrid(field.shape, voxel_mm, MARGIN_MM)
    padding = [(0, wide - n) for wide, n in zip(grid.padded, field.shape, strict=True)]
    outside = ~np.pad(mask, padding)
    dipole = dipole_kernel(grid.frequencies(), b0_direction)
    squared_weight = np.minimum(weight / np.median(weight[mask]), 1) ** 2 * mask

    def descent(residual: FloatVolume) -> FloatVolume:
        return grid.padded_volume(dipole * grid.spectrum(squared_weight * residual)) * outside

    residual = field - fit_trend(field, mask, grid.voxel_mm, harmonic_degree=2, free_degree=0)
    direction = gradient = descent(residual)
    slope = np.square(gradient).sum()
    for _ in range(ITERATIONS):
        if slope == 0:
            break
        change = grid.volume(dipole * grid.spectrum(direction))
        residual -= change * (slope / (squared_weight * change**2).sum())
        gradient = descent(residual)
        slope, last_slope = np.square(gradient).sum(), slope
        direction = gradient + direction * (slope / last_slope)
    known = ndimage.binary_erosion(mask)
    return residual * known, known
