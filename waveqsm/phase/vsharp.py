"""V-SHARP: remove the harmonic background by spherical means of varying radius."""

import numpy as np
from scipy import ndimage

from inversion.fourier import empty_spectrum, to_spectrum, to_values
from inversion.grid import MaskGrid, fast_size, head_scale, unmask
from inversion.kernels import spherical_mean, squared_gradient
from inversion.threads import in_slabs
from waveqsm.model.volume import FloatVolume, Mask, Vector3
from waveqsm.phase.grids import by_slabs

LARGEST_RADIUS_MM = 12.0  # in an adult's brain
RADII_IN_A_SLAB = 6  # a larger ball fits few of its voxels, and the rest come out too weak
RADII = 6
THRESHOLD = 0.02
STEEPEST, WEAKEST = 5.0, 0.25  # in medians of the background's gradient, and of the weight
POISSON_STEPS = 8
LONGEST_RADIAN_MM = 30.0  # the preconditioner treats all longer waves alike


def vsharp(
    field: FloatVolume, mask: Mask, weight: FloatVolume, voxel_mm: Vector3, b0_direction: Vector3
) -> tuple[FloatVolume, Mask]:
    """Return the field of the sources in the mask, and the mask less its outermost voxels.

    A harmonic field equals its mean over any ball, so (1 - S) field holds no background. Each
    voxel takes the largest ball S that fits in the mask, and the largest is then deconvolved:

        tissue field = (1 - S_largest)^-1 sum over r of M_r (1 - S_r) field

    M_r marks the voxels that take radius r. The inverse is zero where 1 - S is under THRESHOLD.
    Li, Wu and Liu, NeuroImage 2011;55:1645, doi:10.1016/j.neuroimage.2010.11.088.

    The small balls near the surface take the cortex's smooth field too. That is then put back.
    """
    limit_mm = max(LARGEST_RADIUS_MM * head_scale(mask, voxel_mm), 4 * min(voxel_mm))
    thinnest_mm = min(np.multiply(field.shape, voxel_mm))
    largest_mm = max(min(thinnest_mm / RADII_IN_A_SLAB, limit_mm), 2 * max(voxel_mm))
    margins = max(limit_mm, largest_mm) * (1 + 1e-4) // np.array(voxel_mm) + 1
    padded = tuple(fast_size(int(size)) for size in field.shape + margins)
    radii_mm = np.geomspace(min(voxel_mm), largest_mm, RADII).tolist()
    tissue, known = _deconvolved(field, MaskGrid(padded, voxel_mm, mask), radii_mm)
    if known.any():
        removed = field - tissue
        tissue += _not_harmonic(removed, _sound(removed, known, weight, voxel_mm), voxel_mm)
    return tissue, known


def _deconvolved(
    field: FloatVolume, grid: MaskGrid, radii_mm: list[float]
) -> tuple[FloatVolume, Mask]:
    """Return V-SHARP's own tissue field, and the voxels in which the smallest ball fits."""
    values, work = field[grid.inside], empty_spectrum(grid)
    field_spectrum, mask_spectrum = (to_spectrum(grid, v) for v in (values, np.ones_like(values)))
    filtered, known = np.zeros_like(values), np.zeros(len(values), bool)
    for radius_mm in radii_mm:
        ball, least_weight = spherical_mean(grid.shape, grid.voxel_size_mm, radius_mm)
        fits = to_values(grid, mask_spectrum, ball, work=work, out=values) > 1 - least_weight / 2
        rest = np.subtract(1, ball, out=ball)
        np.copyto(
            filtered, to_values(grid, field_spectrum, rest, work=work, out=values), where=fits
        )
        known |= fits
    inverse = np.divide(1, rest, out=np.zeros_like(rest), where=rest > THRESHOLD)
    to_values(grid, to_spectrum(grid, filtered, work=work), inverse, work=work, out=values)
    fitted = np.zeros_like(grid.inside)
    fitted[grid.inside] = known
    return unmask(values * known, grid.inside), fitted


def _sound(removed: FloatVolume, known: Mask, weight: FloatVolume, voxel_mm: Vector3) -> Mask:
    """Leave out where the signal is weak or the background steep, as beside air and the sinuses.

    The measured field's Laplacian is wrong there, and would spread as broad shading.
    """

    def steepness(part: FloatVolume) -> FloatVolume:
        slopes = (ndimage.correlate1d(part, [-1, 0, 1], axis) / voxel_mm[axis] for axis in range(3))
        return np.asarray(sum(slope**2 for slope in slopes))

    squared = by_slabs(steepness, removed, reach=1)
    gentle = squared <= STEEPEST**2 * np.median(squared[known])
    sound: Mask = known & gentle & (weight >= WEAKEST * np.median(weight[known]))
    return sound


def _not_harmonic(removed: FloatVolume, region: Mask, voxel_mm: Vector3) -> FloatVolume:
    """Return the part of what was removed that no source outside can have made.

    It is the u with  L u = L removed  inside and u = 0 on the surface, where L is the Laplacian:
    the boundary value problem of Zhou et al., NMR Biomed 2014;27:312, doi:10.1002/nbm.3064.
    """
    inside = ndimage.binary_erosion(region)
    if not inside.any():
        return np.zeros_like(removed)
    grid = MaskGrid.around(inside, voxel_mm)
    preconditioner = 1 / (squared_gradient(grid) + (LONGEST_RADIAN_MM * grid.scale) ** -2)
    residual = _minus_laplacian(removed, inside, voxel_mm)
    lost, direction, last = np.zeros_like(residual), np.zeros_like(residual), np.inf
    work, volume = empty_spectrum(grid), np.zeros_like(removed)
    for _ in range(POISSON_STEPS):  # of conjugate gradients
        scaled = to_values(grid, to_spectrum(grid, residual, work=work), preconditioner, work=work)
        if (norm := float(np.sum(residual * scaled))) == 0:
            break
        direction, last = scaled + norm / last * direction, norm
        volume[inside] = direction
        change = _minus_laplacian(volume, inside, voxel_mm)
        length = norm / float(np.sum(direction * change))
        lost += length * direction
        residual -= length * change
    return unmask(lost, inside)


def _minus_laplacian(volume: FloatVolume, inside: Mask, voxel_mm: Vector3) -> FloatVolume:
    """Return -L volume at the voxels `inside`, none of which lies on a face of the array."""
    weights = [1 / float(size_mm) ** 2 for size_mm in voxel_mm]

    def in_planes(x: slice) -> FloatVolume:
        slab = volume[x.start : x.stop + 2]
        centre = slab[1:-1, 1:-1, 1:-1]
        total = weights[0] * (2 * centre - slab[2:, 1:-1, 1:-1] - slab[:-2, 1:-1, 1:-1])
        total += weights[1] * (2 * centre - slab[1:-1, 2:, 1:-1] - slab[1:-1, :-2, 1:-1])
        total += weights[2] * (2 * centre - slab[1:-1, 1:-1, 2:] - slab[1:-1, 1:-1, :-2])
        return np.asarray(total[inside[1:-1, 1:-1, 1:-1][x]], np.float32)

    return np.concatenate(in_slabs(in_planes, len(volume) - 2, volume.size))
