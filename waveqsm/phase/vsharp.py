"""V-SHARP: remove the harmonic background by spherical means of varying radius."""

import numpy as np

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
        ball, least_weight = spherical_mean(grid, radius_mm)
        fits = grid.volume(ball * mask_spectrum) > 1 - least_weight / 2
        np.copyto(filtered, grid.volume((1 - ball) * field_spectrum), where=fits)
        known |= fits
    inverse = (1 - ball > THRESHOLD) / np.maximum(1 - ball, THRESHOLD)
    return grid.volume(inverse * grid.spectrum(filtered)) * known, known


def spherical_mean(grid: PaddedGrid, radius_mm: float) -> tuple[FloatVolume, float]:
    """Return the spectrum of a ball of unit sum, and the weight of one of its voxels.

    A ball of few or oblong voxels is not round, and lets the background's curvature through.
    Weight is added to the centre's six neighbours until its second moments are equal.
    """
    reach = [max(int(radius_mm / size + 1e-6), 1) for size in grid.voxel_mm]
    steps = np.ix_(*(np.arange(-n, n + 1) for n in reach))
    squares = [(step * size) ** 2 for step, size in zip(steps, grid.voxel_mm, strict=True)]
    ball = np.where(sum(squares) <= radius_mm**2 + 1e-6, 1.0, 0.0)
    moments = [(ball * square).sum() for square in squares]
    for step, square, moment, size in zip(steps, squares, moments, grid.voxel_mm, strict=True):
        neighbours = (abs(step) == 1) & (sum(squares) == square)
        ball += neighbours * (max(moments) - moment) / (2 * size**2)
    ball /= ball.sum()
    placed = np.zeros(grid.padded, np.float32)
    np.add.at(placed, tuple(step % n for step, n in zip(steps, grid.padded, strict=True)), ball)
    return grid.spectrum(placed).real.copy(), float(ball[ball > 1e-9].min())
