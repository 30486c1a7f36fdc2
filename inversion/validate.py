"""What is checked and mended in a problem before any method sees it."""

from dataclasses import replace

import numpy as np

from inversion.grid import bounding_box
from inversion.problem import DataError, Mask, Orientation, Problem

MIN_THICKNESS = 4


def repaired(problem: Problem) -> tuple[Problem, list[str]]:
    """Return the problem with zero weight and field where there are no data, and what to tell."""
    if not problem.mask.any():
        raise DataError("the mask is empty. Give one that is 1 in the brain.")
    if (thickness := min(problem.mask[bounding_box(problem.mask)].shape)) < MIN_THICKNESS:
        raise DataError(
            f"the mask is only {thickness} voxel(s) thick. Dipole inversion needs a 3D volume: "
            f"give {MIN_THICKNESS} slices or more."
        )
    orientations, warnings = [], []
    for number, orientation in enumerate(problem.orientations, start=1):
        name = f"orientation {number}" if len(problem.orientations) > 1 else "the input"
        field, weight = orientation.field_ppm, orientation.weight
        if not field.shape == weight.shape == problem.mask.shape:
            raise DataError(f"{name} and the mask lie on different grids. Resample one of them.")
        finite = np.isfinite(field) & np.isfinite(weight)
        known = problem.mask & finite & (weight > 0)
        if not known.any():
            raise DataError(
                f"{name} has no voxel in the mask with a finite field and a positive magnitude. "
                "Check that the images and the mask belong together."
            )
        if lost := np.count_nonzero(problem.mask & ~finite):
            warnings.append(
                f"{lost} voxels of {name} are NaN or infinite and were given no weight."
            )
        orientations.append(_within(orientation, known))
    x, y, z = map(float, problem.voxel_size_mm)  # NumPy's doubles would turn float32 into float64
    return replace(problem, orientations=tuple(orientations), voxel_size_mm=(x, y, z)), warnings


def _within(orientation: Orientation, known: Mask) -> Orientation:
    return replace(
        orientation,
        field_ppm=np.where(known, orientation.field_ppm, 0).astype(np.float32, copy=False),
        weight=np.where(known, orientation.weight, 0).astype(np.float32, copy=False),
        radians_per_ppm=float(orientation.radians_per_ppm),
    )
