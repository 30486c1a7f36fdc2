"""Inversions in closed form: chi = sum of d f over the orientations, divided in k-space."""

import numpy as np

from inversion.fourier import Spectrum, to_spectrum, to_values
from inversion.grid import MaskGrid, unmask
from inversion.kernels import dipole_kernel, reciprocal, squared_gradient
from inversion.problem import DataError, FloatVolume, Problem, Progress, Settings, Solution

COSMOS_THRESHOLD = 0.01  # only guards the lines in k-space where all the cones meet
PAIR_THRESHOLD = 0.05  # two cones always cross, so a pair needs more
MIN_ROTATION_DEGREES = 2.0


def tkd(problem: Problem, settings: Settings, progress: Progress) -> Solution:
    """Thresholded k-space division:  chi(k) = f(k) / (sign(d) max(|d|, threshold)).

    For several orientations |d| is sqrt(sum d^2).
    Shmueli et al., MRM 2009;62:1510, doi:10.1002/mrm.22135.
    """
    settings = {"threshold": 0.3, **settings}
    grid, projection, coverage = _back_project(problem, progress)
    chi = to_values(grid, projection, _truncated_inverse(coverage, settings["threshold"]))
    return Solution(unmask(chi, problem.mask), (), settings)


def l2(problem: Problem, settings: Settings, progress: Progress) -> Solution:
    """Minimise |D chi - f|^2 + smoothing |G chi|^2, with G the spatial gradient in 1/mm.

    Bilgic et al., JMRI 2014;40:181, doi:10.1002/jmri.24365.
    """
    grid, projection, coverage = _back_project(problem, progress)
    settings = {"smoothing_mm2": 0.065 * grid.detail_scale**2, **settings}
    divisor = coverage + settings["smoothing_mm2"] * squared_gradient(grid)
    chi = to_values(grid, projection, reciprocal(divisor))
    return Solution(unmask(chi, problem.mask), (), settings)


def cosmos(problem: Problem, settings: Settings, progress: Progress) -> Solution:
    """Minimise the sum of |D chi - f|^2 over the orientations, with no prior.

    Liu et al., MRM 2009;61:196, doi:10.1002/mrm.21828.
    """
    directions = np.array([orientation.b0_direction for orientation in problem.orientations])
    if np.abs(directions @ directions.T).min() > np.cos(np.radians(MIN_ROTATION_DEGREES)):
        raise DataError(
            "COSMOS needs several head orientations, but B0 has one direction here. "
            "Give each orientation's field with its B0 direction, or use the method ndi."
        )
    threshold = PAIR_THRESHOLD if len(directions) == 2 else COSMOS_THRESHOLD
    settings = {"threshold": threshold, **settings}
    grid, projection, coverage = _back_project(problem, progress)
    chi = to_values(grid, projection, _truncated_inverse(coverage, settings["threshold"]))
    warnings = []
    if (unseen := np.mean(coverage < 0.05**2)) > 0.01:
        warnings.append(
            f"These orientations leave {unseen:.0%} of k-space almost unmeasured, so COSMOS "
            "will show streaks. The method ndi suits few or small rotations."
        )
    return Solution(unmask(chi, problem.mask), (), settings, tuple(warnings))


def _back_project(problem: Problem, progress: Progress) -> tuple[MaskGrid, Spectrum, FloatVolume]:
    """Return the grid, the sum of d f and the sum of d^2, each orientation by its share."""
    grid = MaskGrid.around(problem.mask, problem.voxel_size_mm)
    projection = np.zeros(grid.half_shape, np.complex64)
    coverage = np.zeros(grid.half_shape, np.float32)
    for done, orientation in enumerate(problem.orientations, start=1):
        d = dipole_kernel(grid.frequencies(), orientation.b0_direction)
        counted = d * np.float32(orientation.share)
        projection += counted * to_spectrum(grid, orientation.field_ppm[problem.mask])
        coverage += counted * d
        progress("Inverting", done, len(problem.orientations))
    return grid, projection, coverage


def _truncated_inverse(coverage: FloatVolume, threshold: float) -> FloatVolume:
    size = np.sqrt(coverage)
    return reciprocal(size * np.maximum(size, threshold))
