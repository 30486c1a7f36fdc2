"""QSM straight from wrapped phase: minimise  sum |W M H (D chi - L^-1 L f)|^2 + a penalty.

The Laplacian L of the total field f needs no unwrapping. The background field is harmonic, so H,
which subtracts a spherical mean, removes it. M gives each voxel the largest sphere that fits.
As H acts on the model too, nothing has to be deconvolved. The penalty is
damping |chi|^2 + smoothing |G chi|^2.

The data term follows Chatnuntawech et al., NMR Biomed 2017;30:e3570, whose penalties are total
variation and total generalised variation.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from inversion.damping import estimate_damping
from inversion.data_term import DataTerm, data_terms
from inversion.differences import divergence, gradient
from inversion.fourier import to_spectrum, to_values
from inversion.grid import MaskGrid, unmask
from inversion.kernels import reciprocal, spherical_mean, squared_gradient
from inversion.ndi import solve
from inversion.problem import DataError, FloatVolume, Mask, Problem, Progress, Settings, Solution

RADII_MM = (12.0, 8.0, 4.0)


def single_step(problem: Problem, settings: Settings, progress: Progress) -> Solution:
    """Each `field_ppm` is the total phase, wrapped or not, over its `radians_per_ppm`."""
    grid = MaskGrid.around(problem.mask, problem.voxel_size_mm)
    unwrapped = [_unwrapped(grid, term) for term in data_terms(problem, grid)]
    if not all(term.squared_weight.any() for term in unwrapped):
        raise DataError("the mask has no interior. Give one that is several voxels thick.")
    terms = [shell for term in unwrapped for shell in _shells(grid, term)]
    # H weakens the long waves, so they get far less damping than in NDI.
    noisiness = estimate_damping(grid, unwrapped)
    defaults = {"damping": 0.15 * noisiness, "smoothing_mm2": 0.35 * noisiness}
    solution = solve(problem, grid, terms, {**defaults, **settings}, progress)
    measured = unmask(np.sum([term.squared_weight for term in unwrapped], 0), problem.mask) > 0
    return replace(solution, chi_ppm=np.where(measured, solution.chi_ppm, np.float32(0)))


def _unwrapped(grid: MaskGrid, term: DataTerm) -> DataTerm:
    """Return the linear term of L^-1 L f, with L f taken where all six neighbours are known."""
    step_mm = grid.voxel_size_mm
    g_field = gradient(grid.volume(term.field_ppm), step_mm)
    for component, step in zip(g_field, step_mm, strict=True):
        wrap = 2 * np.pi / (term.radians_per_ppm * step)
        component -= wrap * np.rint(component / wrap)
    known = grid.volume(term.squared_weight) > 0
    interior = grid.values(np.all([np.roll(known, i, a) for i in (-1, 1) for a in range(3)], 0))
    weight = term.squared_weight * interior
    laplacian = grid.values(divergence(g_field, step_mm)) * (weight > 0)
    field = to_values(grid, to_spectrum(grid, laplacian), -reciprocal(squared_gradient(grid)))
    return DataTerm(term.kernel, field, weight, radians_per_ppm=0)


def _shells(grid: MaskGrid, term: DataTerm) -> Iterator[DataTerm]:
    """Split a term by the largest sphere that fits about each voxel."""
    field = to_spectrum(grid, term.field_ppm)
    left = term.squared_weight > 0
    for high_pass, fits in _high_passes(grid, left.copy()):
        if (shell := left & fits).any():
            target = to_values(grid, field, high_pass)
            yield DataTerm(high_pass * term.kernel, target, term.squared_weight * shell, 0)
        left &= ~fits


def _high_passes(grid: MaskGrid, interior: Mask) -> Iterator[tuple[FloatVolume, Mask]]:
    """Yield each H and where it holds. The last is the Laplacian, for the outermost voxels."""
    spectrum = to_spectrum(grid, interior.astype(np.float32))
    for radius_mm in RADII_MM:
        if radius_mm >= round(max(grid.voxel_size_mm), 4):
            mean, least_weight = spherical_mean(grid.shape, grid.voxel_size_mm, radius_mm)
            yield 1 - mean, to_values(grid, spectrum, mean) > 1 - least_weight / 2
    yield squared_gradient(grid) / sum(2 / step**2 for step in grid.voxel_size_mm), interior
