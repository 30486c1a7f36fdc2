"""Moving between a volume, the box round a mask, and a coarser grid."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from inversion.threads import SLAB_ELEMENTS, in_slabs, in_threads
from waveqsm.model.volume import Affine, FloatVolume, Mask, Vector3

Box = tuple[slice, ...]
Factors = tuple[int, ...]
Scalar = TypeVar("Scalar", bound=np.generic)
Signal = TypeVar("Signal", np.float32, np.complex64)
SPLINE_MARGIN = 8  # voxels of zeros, over which a cubic spline forgets the edge


def box_affine(affine: Affine, box: Box) -> Affine:
    shift = np.eye(4)
    shift[:3, 3] = [side.start for side in box]
    return affine @ shift


def embed(values: NDArray[Scalar], box: Box, shape: tuple[int, ...]) -> NDArray[Scalar]:
    """Undo a crop: return zeros of `shape` with `values` in the box."""
    whole = np.zeros(shape, values.dtype)
    whole[box] = values
    return whole


def coarsening(voxel_mm: Vector3, target_mm: float) -> Factors:
    """Return how many voxels to merge along each axis to come near `target_mm`."""
    return tuple(max(1, int(target_mm / size + 0.25)) for size in voxel_mm)


def coarse_voxel_mm(voxel_mm: Vector3, factors: Factors) -> Vector3:
    x, y, z = (size * factor for size, factor in zip(voxel_mm, factors, strict=True))
    return x, y, z


def coarse_affine(affine: Affine, factors: Factors) -> Affine:
    merge = np.diag([*factors, 1.0])
    merge[:3, 3] = (np.array(factors) - 1) / 2
    return affine @ merge


def coarsen(values: NDArray[Signal], factors: Factors) -> NDArray[Signal]:
    """Return the means of blocks of voxels. The last block of an axis may be a part block."""
    for axis, factor in enumerate(factors):
        if factor > 1:
            rows = np.moveaxis(values, axis, 0)
            total = rows[::factor].copy(order="K")
            for offset in range(1, factor):
                total[: len(rows[offset::factor])] += rows[offset::factor]
            total[: len(rows) // factor] /= factor
            total[len(rows) // factor :] /= max(len(rows) % factor, 1)
            values = np.moveaxis(total, 0, axis)
    return values


def refine(values: NDArray[Signal], factors: Factors, shape: tuple[int, ...]) -> NDArray[Signal]:
    """Return a coarsened volume on the fine grid again, by linear interpolation."""
    for axis in (2, 1, 0):
        if factors[axis] > 1:
            last = values.shape[axis] - 1
            position = np.clip((np.arange(shape[axis]) + 0.5) / factors[axis] - 0.5, 0, last)
            below = position.astype(int)
            fraction = (position - below).astype(np.float32).reshape(-1, *[1] * (2 - axis))
            steps = np.diff(values, axis=axis, append=values.take([last], axis))
            values = values.take(below, axis)
            values += steps.take(below, axis) * fraction
    return values


def smooth(values: NDArray[Signal], voxel_mm: Vector3, sigma_mm: float) -> NDArray[Signal]:
    """Return a Gaussian blur. A wide one is taken on a coarser grid, at no cost for its width."""
    factors = coarsening(voxel_mm, sigma_mm / 2)
    sigma = sigma_mm / np.array(coarse_voxel_mm(voxel_mm, factors))
    coarse = coarsen(values, factors)
    blurred = np.empty(coarse.shape, coarse.dtype)
    blur = partial(ndimage.gaussian_filter, mode="constant", truncate=3)
    along_x, across = sigma * [1, 0, 0], sigma * [0, 1, 1]
    (nx, ny, _), work = coarse.shape, coarse.size // 8 + 1  # thick slabs: each call makes a kernel
    in_slabs(lambda y: blur(coarse[:, y], along_x, output=blurred[:, y]), ny, work)
    in_slabs(lambda x: blur(blurred[x], across, output=blurred[x]), nx, work)
    return refine(blurred, factors, values.shape)


def by_slabs(local: Callable[..., FloatVolume], *volumes: NDArray[Any], reach: int) -> FloatVolume:
    """Return `local(*volumes)`, on all cores. It may look no further than `reach` voxels."""
    result, count = np.empty(volumes[0].shape, np.float32), len(volumes[0])
    step = max(16 * reach, 1, SLAB_ELEMENTS * count // result.size)

    def fill(start: int) -> None:
        first = max(start - reach, 0)
        part = local(*(volume[first : start + step + reach] for volume in volumes))
        result[start : start + step] = part[start - first :][:step]

    in_threads(fill, range(0, count, step))
    return result


def laplacian(values: FloatVolume, voxel_mm: Vector3) -> FloatVolume:
    def of(part: FloatVolume) -> FloatVolume:
        total = np.zeros_like(part)
        for axis, size_mm in enumerate(voxel_mm):
            total += ndimage.correlate1d(part, np.array([1, -2, 1]) / size_mm**2, axis)
        return total

    return by_slabs(of, values, reach=1)


def local_mean(values: FloatVolume, where: Mask, voxel_mm: Vector3, sigma_mm: float) -> FloatVolume:
    """Return the Gaussian mean of the values in `where`. Far from it, their overall mean."""
    prior = np.float32(1e-4)
    total = smooth(values * where, voxel_mm, sigma_mm) + prior * values.mean(where=where)
    mean: FloatVolume = total / (smooth(where.astype(np.float32), voxel_mm, sigma_mm) + prior)
    return mean


def resample(
    values: NDArray[Any], source: Affine, shape: tuple[int, ...], target: Affine, *, order: int
) -> FloatVolume:
    """Return a volume on another grid, by a spline of that order; zero beyond its own grid."""
    resampled: FloatVolume = ndimage.affine_transform(
        values,
        np.linalg.solve(source, target),
        output_shape=shape,
        output=np.float32,
        order=order,
        mode="grid-constant",
    )
    return resampled


def resample_within(
    values: NDArray[Any], source: Affine, region: Mask, target: Affine, *, order: int
) -> FloatVolume:
    """Return `resample` in the region and zero elsewhere, for the region's cost, on all cores."""
    to_source, result = np.linalg.solve(source, target)[:3], np.zeros(region.shape, np.float32)
    if order > 1:
        to_source[:, 3] += SPLINE_MARGIN
        values = ndimage.spline_filter(np.pad(values, SPLINE_MARGIN), order, np.float32)

    def fill(x: slice) -> None:
        voxels = np.array(np.nonzero(region[x]), float)
        at = to_source[:, :3] @ voxels + (to_source[:, 3] + x.start * to_source[:, 0])[:, None]
        result[x][region[x]] = ndimage.map_coordinates(
            values, at, np.float32, order, "grid-constant", prefilter=False
        )

    in_slabs(fill, len(region), region.size)
    return result
