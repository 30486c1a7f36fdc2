"""PDF: remove the background by projection onto the fields of dipoles outside the mask."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from inversion.grid import head_scale
from inversion.kernels import dipole_kernel
from waveqsm.model.volume import FloatVolume, Mask, Vector3
from waveqsm.phase.fourier import PaddedGrid
from waveqsm.phase.polynomial import fit_trend

MARGIN_MM = 24.0
ITERATIONS = 80
NU = 1.5
LARGEST_GAIN = 0.5  # of D from outside the mask to inside: half the range of d(k)


def pdf(
    field: FloatVolume, mask: Mask, weight: FloatVolume, voxel_mm: Vector3, b0_direction: Vector3
) -> tuple[FloatVolume, Mask]:
    """Return field - D chi, where chi lies outside the mask and minimises |W (field - D chi)|^2.

    The mask's outermost voxels, where a source inside looks like one outside, are left out.
    Liu et al., NMR Biomed 2011;24:1129, doi:10.1002/nbm.1670.
    """
    grid = PaddedGrid(field.shape, voxel_mm, MARGIN_MM * head_scale(mask, voxel_mm))
    padding = [(0, wide - n) for wide, n in zip(grid.padded, field.shape, strict=True)]
    outside = ~np.pad(mask, padding)
    dipole = dipole_kernel(grid.frequencies(), b0_direction)
    squared_weight = np.minimum(weight / np.median(weight[mask]), 1) ** 2 * mask

    residual = field - fit_trend(field, mask, grid.voxel_mm, harmonic_degree=2, free_degree=0)
    change = np.zeros_like(residual)
    for momentum, length in _nu_method():
        sources = grid.padded_volume(dipole * grid.spectrum(squared_weight * residual)) * outside
        change *= momentum
        change += length / LARGEST_GAIN**2 * grid.volume(dipole * grid.spectrum(sources))
        residual -= change
    known = ndimage.binary_erosion(mask)
    return residual * known, known


def _nu_method() -> Iterator[tuple[float, float]]:
    """Yield each step's momentum and length, for an operator of norm one.

    They are as quick as conjugate gradients here, but do not depend on the data. So the result is
    linear in the field, and rounding errors do not grow.
    Hanke, Numer Math 1991;60:341, doi:10.1007/BF01385727.
    """
    for k in range(1, ITERATIONS + 1):
        common = (2 * k + 2 * NU - 1) / ((k + 2 * NU - 1) * (2 * k + 4 * NU - 1))
        yield common * (k - 1) * (2 * k - 3) / (2 * k + 2 * NU - 3), common * 4 * (k + NU - 1)
