"""Remove the phase offsets by which the slices of a 2D scan differ.

A background field has no Laplacian, and that of the tissue field takes either sign in a slice. So
the median of the phase's Laplacian over a slice is the second difference of the offsets.
"""

import numpy as np
from numpy.typing import NDArray

from waveqsm.model.volume import Mask, Vector3
from waveqsm.phase.noise import MAD_TO_SD, Complex, strides

Profile = NDArray[np.float64]  # a value for each slice

POINTS_ACROSS = 64
FEWEST_POINTS = 3
ANATOMY = 0.05  # the slices' medians in a 3D scan, as a fraction of the scatter within a slice
CLEAR = 0.3  # and the fraction above which they are offsets
SMALLEST_RAD = 0.03
NOISE_RAD = 1.7  # a scatter so wide leaves the medians to chance
UNWRAPPED_RAD = 0.9  # second differences of a larger RMS may have wrapped


def remove_slice_offsets(echoes: Complex, mask: Mask, voxel_mm: Vector3) -> None:
    """Correct the echoes in place, along any axis that shows offsets.

    Later echoes are judged against the first, so that offsets which all share cost no contrast.
    """
    for axis in range(3):
        stencils, slices = laplacian_stencils(mask, voxel_mm, axis)
        first = None
        for index, echo in enumerate(echoes):
            values = np.sign(echo.ravel()[stencils])
            relative = values if first is None else values * first.conj()
            offsets = fit_offsets(relative, slices, mask.shape[axis], voxel_mm, axis)
            if offsets is not None:
                offsets += trend(relative[axis], slices, offsets, curved=index == 0)
                for spoiled in echoes if index == 0 else [echo]:
                    np.moveaxis(spoiled, axis, -1)[...] *= np.exp(-1j * offsets).astype("c8")
            if first is None:
                first = np.sign(echo.ravel()[stencils])


def lags(voxel_mm: Vector3, axis: int) -> NDArray[np.intp]:
    """Return how many voxels along each axis come nearest to one slice's thickness."""
    steps: NDArray[np.intp] = np.maximum(np.rint(voxel_mm[axis] / np.array(voxel_mm)), 1).astype(
        int
    )
    return steps


def laplacian_stencils(
    mask: Mask, voxel_mm: Vector3, axis: int
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the voxels (axis, 3 in a row, point) around points of the mask, and their slices."""
    lag = lags(voxel_mm, axis)
    every = np.array(mask.shape) // POINTS_ACROSS + 1
    every[axis] = 1
    points = np.argwhere(mask[*map(slice, lag, -lag, every)]) * every + lag
    steps = np.outer(lag * strides(mask.shape), [-1, 0, 1])
    stencils = steps[..., None] + points @ strides(mask.shape)
    inside = mask.ravel()[stencils].all(axis=(0, 1))
    return stencils[..., inside], points[inside, axis]


def fit_offsets(
    values: Complex, slices: NDArray[np.intp], count: int, voxel_mm: Vector3, axis: int
) -> Profile | None:
    """Return each slice's offset in radians, or None if the slices are in step."""
    sizes = np.bincount(slices, minlength=count)
    filled = np.flatnonzero(sizes >= FEWEST_POINTS)
    if len(filled) < 3:
        return None
    bends = np.angle(values[:, 0] * values[:, 2] * values[:, 1].conj() ** 2)
    weights = (voxel_mm[axis] / (lags(voxel_mm, axis) * voxel_mm)) ** 2
    turns = np.exp(1j * (weights @ bends))
    medians, scatters = np.zeros((2, len(filled)))
    for row, number in enumerate(filled):
        in_slice = turns[slices == number]
        centre = np.sign(in_slice.sum())
        angles = np.angle(in_slice * centre.conjugate())
        median = np.median(angles)
        medians[row] = np.angle(centre * np.exp(1j * median))
        scatters[row] = MAD_TO_SD * np.median(abs(angles - median))
    scatter = np.median(np.repeat(scatters, sizes[filled]))
    # A smooth coil phase has a Laplacian too, but one that changes little from slice to slice.
    rms = np.sqrt(np.average(np.diff(medians) ** 2, weights=sizes[filled][1:]) * 6 / 20)
    if rms < max(CLEAR * scatter, SMALLEST_RAD) or scatter > NOISE_RAD:
        return None
    second_difference = np.diff(np.eye(count), 2, axis=0)[filled - 1]
    # Tikhonov weight: the slowest changes are more likely anatomy than offsets.
    weight = 6 * (ANATOMY * scatter / rms) ** 2 if rms < UNWRAPPED_RAD else 0
    normal = second_difference.T @ second_difference + (weight + 1e-11) * np.eye(count)
    offsets: Profile = np.linalg.solve(normal, second_difference.T @ medians)
    return offsets


def trend(rows: Complex, slices: NDArray[np.intp], offsets: Profile, *, curved: bool) -> Profile:
    """Return the slope across the slices that the corrected phase would be left with.

    The Laplacian leaves a slope open. In a first echo it also takes the coils' phase for offsets,
    and so leaves a curvature, which is then returned too.
    """
    steps, position = np.zeros(len(offsets), complex), np.arange(len(offsets))
    np.add.at(steps, slices, rows[2] * rows[1].conj() * np.exp(-1j * np.diff(offsets))[slices])
    curvature = np.angle(np.vdot(steps[:-1], steps[1:])) * curved
    slope = np.angle(np.sum(steps * np.exp(-1j * curvature * position)))
    profile: Profile = slope * position + curvature * position * (position - 1) / 2
    return profile
