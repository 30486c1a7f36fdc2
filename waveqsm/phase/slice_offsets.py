"""Remove the phase offsets by which the slices of a 2D scan differ.

A background field has no Laplacian, and that of the tissue field takes either sign in a slice. So
the median of the phase's Laplacian over a slice is the second difference of the offsets.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from waveqsm.model.volume import Mask, Vector3
from waveqsm.phase.noise import MAD_TO_SD, Complex, strides

Profile = NDArray[np.float64]  # a value for each slice

GLANCE_POINTS, FIT_POINTS = 20, 64  # across a slice, to find offsets and to measure them
FEWEST_POINTS = 3
ANATOMY = 0.05  # the slices' medians in a 3D scan, as a fraction of the scatter within a slice
CLEAR = 0.3  # and the fraction above which they are offsets
RIM_POWER = 1.5  # a median's error grows as this power of how small its slice is
SMALLEST_RAD = 0.03
SUREST_RAD = 1e-4
NOISE_RAD = 1.7  # a scatter so wide leaves the medians to chance
UNWRAPPED_RAD = 0.9  # second differences of a larger RMS may have wrapped


class Offsets(NamedTuple):
    radians: Profile
    is_exact: bool  # they follow every median, as they must where these may have wrapped


def remove_slice_offsets(echoes: Complex, mask: Mask, voxel_mm: Vector3) -> None:
    """Correct the echoes in place, along any axis that shows offsets.

    Later echoes are judged against the first, so that offsets which all share cost no contrast.
    """
    for axis in range(3):
        if not shows_offsets(echoes, mask, voxel_mm, axis):
            continue
        stencils, slices = laplacian_stencils(mask, voxel_mm, axis, FIT_POINTS)
        first = None
        for index, echo in enumerate(echoes):
            values = np.sign(echo.ravel()[stencils])
            relative = values if first is None else values * first.conj()
            if found := fit_offsets(relative, slices, mask.shape[axis], voxel_mm, axis):
                offsets = found.radians
                if found.is_exact:
                    offsets += trend(relative[axis], slices, offsets, curved=index == 0)
                for spoiled in echoes if index == 0 else [echo]:
                    np.moveaxis(spoiled, axis, -1)[...] *= np.exp(-1j * offsets).astype("c8")
            if first is None:
                first = np.sign(echo.ravel()[stencils])


def shows_offsets(echoes: Complex, mask: Mask, voxel_mm: Vector3, axis: int) -> bool:
    stencils, slices = laplacian_stencils(mask, voxel_mm, axis, GLANCE_POINTS)
    values = np.sign(echoes.reshape(len(echoes), -1)[:, stencils])
    values[1:] *= values[0].conj()
    return any(fit_offsets(one, slices, mask.shape[axis], voxel_mm, axis) for one in values)


def lags(voxel_mm: Vector3, axis: int) -> NDArray[np.intp]:
    """Return how many voxels along each axis come nearest to one slice's thickness."""
    steps: NDArray[np.intp] = np.maximum(np.rint(voxel_mm[axis] / np.array(voxel_mm)), 1).astype(
        int
    )
    return steps


def laplacian_stencils(
    mask: Mask, voxel_mm: Vector3, axis: int, across: int
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the voxels (axis, 3 in a row, point) around points of the mask, slice by slice."""
    lag = lags(voxel_mm, axis)
    every = np.array(mask.shape) // across + 1
    every[axis] = 1
    points = np.argwhere(mask[*map(slice, lag, -lag, every)]) * every + lag
    points = points[np.argsort(points[:, axis], kind="stable")]
    steps = np.outer(lag * strides(mask.shape), [-1, 0, 1])
    stencils = steps[..., None] + points @ strides(mask.shape)
    inside = mask.ravel()[stencils].all(axis=(0, 1))
    return stencils[..., inside], points[inside, axis]


def fit_offsets(
    values: Complex, slices: NDArray[np.intp], count: int, voxel_mm: Vector3, axis: int
) -> Offsets | None:
    """Return each slice's offset in radians, or None if the slices are in step."""
    sizes = np.bincount(slices, minlength=count)
    filled = np.flatnonzero(sizes >= FEWEST_POINTS)
    if len(filled) < 3:
        return None
    bends = np.angle(values[:, 0] * values[:, 2] * values[:, 1].conj() ** 2)
    weights = (voxel_mm[axis] / (lags(voxel_mm, axis) * voxel_mm)) ** 2
    by_slice = np.split(np.exp(1j * (weights @ bends)), np.cumsum(sizes)[:-1])
    medians, scatters = np.transpose([median_and_scatter(by_slice[number]) for number in filled])
    sizes = sizes[filled]
    scatter = np.median(np.repeat(scatters, sizes))
    # A small slice is mostly rim, where bone and air bend the field one way.
    doubt = (ANATOMY * np.maximum(scatters, scatter) * (sizes.max() / sizes) ** RIM_POWER) ** 2
    doubt += SUREST_RAD**2
    # A smooth coil phase has a Laplacian too, but one that changes little from slice to slice.
    variance = np.average(np.diff(medians) ** 2, weights=1 / (doubt[1:] + doubt[:-1])) / 20
    rms = np.sqrt(6 * variance)
    if rms < max(CLEAR * scatter, SMALLEST_RAD) or scatter > NOISE_RAD:
        return None
    second_difference = np.diff(np.eye(count), 2, axis=0)[filled - 1]
    if rms > UNWRAPPED_RAD:
        exact = np.linalg.lstsq(second_difference, medians)[0].astype(np.float64)
        return Offsets(exact, is_exact=True)
    # The likeliest offsets, if they are independent: slow changes are left as anatomy.
    covariance = second_difference @ second_difference.T + np.diag(doubt / variance)
    medians -= np.average(medians, weights=1 / doubt)
    return Offsets(second_difference.T @ np.linalg.solve(covariance, medians), is_exact=False)


def median_and_scatter(turns: Complex) -> tuple[float, float]:
    """Return the median angle of unit phasors, and the robust standard deviation about it."""
    centre = np.sign(turns.sum())
    angles = np.angle(turns * centre.conjugate())
    median = np.median(angles)
    scatter = MAD_TO_SD * np.median(abs(angles - median))
    return float(np.angle(centre * np.exp(1j * median))), float(scatter)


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
