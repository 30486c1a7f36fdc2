"""What is checked and mended in a problem before any method sees it."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from inversion.grid import bounding_box
from inversion.problem import DataError, Mask, Orientation, Problem, Vector3
from inversion.threads import in_threads

MIN_THICKNESS = 4


def repaired(problem: Problem, box: tuple[slice, ...] = ()) -> tuple[Problem, list[str]]:
    """Return the problem with zero weight and field where there are no data, and what to tell.

    It is cut to `box`, which must hold the mask.
    """
    problem = replace(
        problem, mask=binary_mask(problem.mask), voxel_size_mm=voxel_sizes(problem.voxel_size_mm)
    )
    if (thickness := min(problem.mask[bounding_box(problem.mask)].shape)) < MIN_THICKNESS:
        raise DataError(
            f"the mask is only {thickness} voxel(s) thick. Dipole inversion needs a 3D volume: "
            f"give {MIN_THICKNESS} slices or more."
        )
    mask, cropped, warnings = problem.mask[box], [], []
    for number, orientation in enumerate(problem.orientations, start=1):
        name = f"orientation {number}" if len(problem.orientations) > 1 else "the input"
        field, weight = orientation.field_ppm, orientation.weight
        if not field.shape == weight.shape == problem.mask.shape:
            raise DataError(f"{name} and the mask lie on different grids. Resample one of them.")
        field, weight = field[box], weight[box]
        finite = np.isfinite(field) & np.isfinite(weight)
        known = mask & finite & (weight > 0)
        if not known.any():
            raise DataError(
                f"{name} has no voxel in the mask with a finite field and a positive magnitude. "
                "Check that the images and the mask belong together."
            )
        if lost := np.count_nonzero(mask & ~finite):
            warnings.append(
                f"{lost} voxels of {name} are NaN or infinite and were given no weight."
            )
        cropped.append((replace(orientation, field_ppm=field, weight=weight), known))
    orientations = tuple(in_threads(lambda pair: _within(*pair), cropped))
    return replace(problem, mask=mask, orientations=orientations), warnings


def binary_mask(mask: ArrayLike) -> Mask:
    """Return a volume of zeros and one other value as booleans."""
    values = np.asarray(mask)
    if values.ndim != 3 or values.dtype.kind not in "buif":
        raise DataError(
            f"the mask has shape {values.shape} and type {values.dtype}. "
            "Give a 3D array that is 1 in the brain."
        )
    inside: Mask = values if values.dtype == bool else values > 0
    if not inside.any():
        raise DataError("the mask is empty. Give one that is 1 in the brain.")
    if values.dtype != bool and not np.array_equal(values, inside * values.max()):
        raise DataError(
            "the mask holds more than 0 and one other value. Threshold it, as in mask > 0.5."
        )
    return inside


def unit_direction(direction: ArrayLike) -> Vector3:
    vector = _three_numbers(direction)
    length = float(np.linalg.norm(vector))
    if not 0 < length < np.inf:
        raise DataError(f"{direction!s} is no direction for B0. Give three numbers, such as 0,0,1.")
    x, y, z = vector
    return vector if abs(length - 1) < 1e-12 else (x / length, y / length, z / length)


def voxel_sizes(voxel_size_mm: ArrayLike) -> Vector3:
    sizes = _three_numbers(voxel_size_mm)
    if not all(0 < size < np.inf for size in sizes):
        raise DataError(f"{voxel_size_mm!s} is no voxel size. Give three positive numbers, in mm.")
    return sizes


def _three_numbers(given: ArrayLike) -> Vector3:
    """Return Python's floats, since NumPy's would turn float32 into float64; or else NaN."""
    try:
        x, y, z = map(float, np.asarray(given, dtype=float).ravel())
    except (TypeError, ValueError):
        return np.nan, np.nan, np.nan
    return x, y, z


def _within(orientation: Orientation, known: Mask) -> Orientation:
    return replace(
        orientation,
        field_ppm=np.where(known, orientation.field_ppm, 0).astype(np.float32, copy=False),
        weight=np.where(known, orientation.weight, 0).astype(np.float32, copy=False),
        b0_direction=unit_direction(orientation.b0_direction),
        radians_per_ppm=float(orientation.radians_per_ppm),
    )
