"""ADMM for  sum of data terms + damping |chi|^2 + R(G chi),  the solver of FANSI, MEDI and TGV.

Each D chi and G chi is given a copy, tied to it by a quadratic penalty. Then chi follows from a
division in k-space, and each copy from a problem of one voxel.
"""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from inversion.data_term import DataTerm
from inversion.differences import divergence, gradient
from inversion.fourier import Spectrum, inner_product, to_spectrum, to_values
from inversion.grid import MaskGrid
from inversion.kernels import squared_gradient
from inversion.problem import FloatVolume

FIELD_TIE = 0.3  # the ties set only how fast the solver converges


class Regulariser(Protocol):
    """R, a function of the susceptibility's gradient."""

    def cost(self, slopes: FloatVolume) -> float: ...

    def excess(self, slopes: FloatVolume, tie: float) -> FloatVolume:
        """Return slopes - y for the y that minimises R(y) + tie |y - slopes|^2."""


def alternate(
    grid: MaskGrid,
    terms: Sequence[DataTerm],
    damping: float,
    regulariser: Regulariser,
    slope_tie: float,
    chi: Spectrum,
) -> Iterator[float]:
    """Improve `chi` in place, for as long as asked, and yield the cost after each round."""
    whole, step_mm = grid.unmasked(), grid.voxel_size_mm
    coverage = FIELD_TIE * sum(term.kernel**2 for term in terms)
    divisor = coverage + slope_tie * squared_gradient(grid) + damping
    divisor[0, 0, 0] = np.inf
    field_duals = [np.zeros_like(term.field_ppm) for term in terms]
    residuals = [np.zeros_like(term.field_ppm) for term in terms]  # each copy, less its field
    slope_dual = np.zeros((3, *grid.shape), np.float32)
    target = sum(FIELD_TIE * to_spectrum(grid, term.field_ppm, term.kernel) for term in terms)
    while True:
        np.divide(target, divisor, out=chi)
        slopes = gradient(to_values(whole, chi).reshape(grid.shape), step_mm)
        cost = regulariser.cost(slopes) + damping * inner_product(chi, chi)
        slopes += slope_dual
        slope_dual = regulariser.excess(slopes, slope_tie)
        slopes -= 2 * slope_dual  # the copy, less its dual
        sources = to_spectrum(whole, divergence(slopes, step_mm).ravel())
        target = coverage * chi - slope_tie * sources
        for term, residual, dual in zip(terms, residuals, field_duals, strict=True):
            misfit = to_values(grid, chi, term.kernel) - term.field_ppm
            cost += term.cost(misfit)
            # One safe Newton step on the copy, from where the last round left it.
            pull = term.pull(residual) + FIELD_TIE * (residual - misfit - dual)
            residual -= pull / (term.squared_weight + FIELD_TIE)
            dual += misfit - residual
            # Outside the mask the copy is D chi itself, which `coverage` has put in the target.
            target += FIELD_TIE * to_spectrum(grid, residual - dual - misfit, term.kernel)
        yield cost
