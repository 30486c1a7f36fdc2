"""NDI as the paper states it: plain gradient steps, with a Tikhonov term and early stopping."""

from collections.abc import Iterator, Sequence

import numpy as np

from inversion.damping import estimate_damping
from inversion.data_term import DataTerm, data_terms
from inversion.fourier import Spectrum, inner_product, to_spectrum, to_values
from inversion.grid import MaskGrid, unmask
from inversion.problem import Problem, Progress, Settings, Solution


def ndi_gradient(problem: Problem, settings: Settings, progress: Progress) -> Solution:
    """Minimise  sum |W (exp(i s D chi) - exp(i s f))|^2 / s^2 + damping |chi|^2.

    Polak et al., NMR Biomed 2020;33:e4271, doi:10.1002/nbm.4271.
    """
    grid = MaskGrid.around(problem.mask, problem.voxel_size_mm)
    terms = data_terms(problem, grid)
    settings = {
        "damping": estimate_damping(grid, terms, grid.detail_scale),
        "iterations": 400,
        **settings,
    }
    total = int(settings["iterations"])
    chi = np.zeros(grid.half_shape, np.complex64)
    steps = gradient_steps(grid, terms, settings["damping"], chi)
    costs = []
    for done in range(1, total + 1):
        costs.append(next(steps))
        progress("Inverting", done, total)
    return Solution(unmask(to_values(grid, chi), problem.mask), tuple(costs), settings)


def gradient_steps(
    grid: MaskGrid, terms: Sequence[DataTerm], damping: float, chi: Spectrum
) -> Iterator[float]:
    """Apply chi -= 2 t (sum of D' W^2 sin(s (D chi - f)) / s + damping chi), and yield the cost.

    The paper has t = 1 for weights of at most 1. That diverges beyond two orientations, so t is
    shortened there. `chi` starts at zero and is changed in place.
    """
    heaviest = max(float(term.squared_weight.max()) for term in terms)
    step = 1 / (heaviest * max(1, len(terms) / 2) + 2 * damping)
    residuals = [-term.field_ppm for term in terms]
    while True:
        chi *= 1 - 2 * step * damping
        for term, residual in zip(terms, residuals, strict=True):
            chi -= to_spectrum(grid, 2 * step * term.gradient(residual), term.kernel)
        residuals = [to_values(grid, chi, term.kernel) - term.field_ppm for term in terms]
        yield sum(map(DataTerm.cost, terms, residuals)) + damping * inner_product(chi, chi)
