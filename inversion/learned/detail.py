"""Give back the faint detail that a network takes for a flaw of the field.

The more flawed a field is, the more a network smooths, and real tissue has finer structure than it
has learned to expect. So its map v is moved back towards the field, and towards NDI's map:

    chi = v + detail (c + NDI_SHARE (chi_NDI - v)),
    c minimises  NDI's misfit of v + c,  plus the sum over voxels of  w (H c)^2.

H^2 rises with |k|, to keep noise out. w falls from 1 where v has structure already, such as a vein
or the edge of a nucleus. Lengths are in voxels, as the network's are.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from inversion.conjugate_gradient import Descent
from inversion.damping import rounded
from inversion.data_term import DataTerm, data_terms, median
from inversion.fourier import to_spectrum, to_values
from inversion.grid import MaskGrid, half_spectrum_frequencies
from inversion.kernels import squared_frequency
from inversion.learned.start import NdiStart
from inversion.noise import noise_to_signal
from inversion.problem import FloatVolume, Problem

FULL_AT_DAMPING = 0.02  # of the start; about that of a real brain at 1 mm
DAMPING, SHORT_WAVE_DAMPING = 0.25, 2.8  # H^2 = the first + the second times k^2
STRUCTURE_PPM, STRUCTURE_VOXELS, LEAST_WEIGHT = 0.02, 1.4, 0.05
STEPS = 5
NDI_SHARE = 0.2
STREAK_PPM = 0.06  # where the two maps differ by more, NDI's holds a streak


def estimate_detail(problem: Problem, start: NdiStart) -> float:
    """Return how much to give back, from 0 to 1.

    The network takes little from a clean field, or from several orientations. What it takes from a
    field whose flaw is thermal noise is that noise.
    """
    if len(problem.orientations) > 1:
        return 0.0
    grid = MaskGrid.around(problem.mask, problem.voxel_size_mm)
    noise = noise_to_signal(grid, data_terms(problem, grid))
    if not 0 < noise.model_error < math.inf:
        return 0.0
    not_thermal = noise.model_error / (noise.model_error + noise.thermal)
    return rounded(min(start.damping / FULL_AT_DAMPING, 1) * not_thermal, 0, 1)


def lost_detail(problem: Problem, start: NdiStart, chi_ppm: FloatVolume) -> FloatVolume:
    """Return what `detail` multiplies, in the mask's voxels. `chi_ppm` is v, on the start's box."""
    grid = MaskGrid.around(problem.mask, problem.voxel_size_mm)
    removed = start.chi_ppm - chi_ppm
    spectrum = to_spectrum(replace(grid, inside=np.ones_like(grid.inside)), removed.ravel())
    unexplained = [
        replace(term, field_ppm=to_values(grid, spectrum, term.kernel) - residual[grid.inside])
        for term, residual in zip(data_terms(problem, grid), start.residuals_ppm, strict=True)
    ]
    towards_ndi: FloatVolume = _centred(removed[grid.inside]).clip(-STREAK_PPM, STREAK_PPM)
    return _towards_field(grid, unexplained, chi_ppm[grid.inside]) + NDI_SHARE * towards_ndi


def _towards_field(grid: MaskGrid, terms: Sequence[DataTerm], chi_ppm: FloatVolume) -> FloatVolume:
    """Return c, from terms that hold the field which `chi_ppm` leaves unexplained."""
    k_squared = squared_frequency(half_spectrum_frequencies(grid.shape, (1, 1, 1)))
    gaussian = np.exp(-2 * (np.pi * STRUCTURE_VOXELS) ** 2 * k_squared)

    def smooth(values: FloatVolume) -> FloatVolume:
        return to_values(grid, to_spectrum(grid, values), gaussian)

    chi_ppm = _centred(chi_ppm)
    structure = smooth((chi_ppm - smooth(chi_ppm)) ** 2).clip(0) / STRUCTURE_PPM**2
    relief = (1 - LEAST_WEIGHT) * structure / (1 + structure)  # 1 - w
    penalty = DAMPING + SHORT_WAVE_DAMPING * k_squared
    descent = Descent(grid, terms, penalty)
    descent.split_penalty(penalty, DataTerm(np.sqrt(penalty), 0 * relief, -relief, 0))
    for _ in range(STEPS):
        descent.step()
    return to_values(grid, descent.chi)


def _centred(values: FloatVolume) -> FloatVolume:
    return values - np.float32(median(values))
