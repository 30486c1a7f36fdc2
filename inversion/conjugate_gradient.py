"""Nonlinear conjugate gradients for  sum of data terms + chi' P chi,  with P diagonal in k-space.

The unknown stays in k-space and the residuals are kept up to date, so an iteration takes two real
FFTs an orientation, and the penalty and the preconditioner take none.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from inversion.data_term import DataTerm
from inversion.fourier import Spectrum, inner_product, to_spectrum, to_values
from inversion.grid import Grid
from inversion.problem import FloatVolume


def descend(
    grid: Grid, terms: Sequence[DataTerm], penalty: FloatVolume, chi: Spectrum
) -> Iterator[float]:
    """Improve `chi` in place, for as long as asked, and yield the cost after each step.

    The step minimises a parabola that lies above the cost, as the curvature of 1 - cos is at most
    one. So the cost never rises, however strong a source is, and no line search is needed.
    """
    preconditioner = 1 / (sum(term.kernel**2 for term in terms) + penalty + np.float32(1e-3))
    residuals = [
        to_values(grid, chi, term.kernel) - term.field_ppm if chi.any() else -term.field_ppm
        for term in terms
    ]
    direction, previous, previous_norm = np.zeros_like(chi), np.zeros_like(chi), np.inf
    while True:
        gradient = penalty * chi
        for term, residual in zip(terms, residuals, strict=True):
            gradient += term.kernel * to_spectrum(grid, term.pull(residual))
        scaled = preconditioner * gradient
        norm = inner_product(scaled, gradient)
        if norm == 0:
            return
        direction *= max(0.0, (norm - inner_product(scaled, previous)) / previous_norm)
        direction -= scaled
        previous, previous_norm = gradient, norm
        changes = [to_values(grid, direction, term.kernel) for term in terms]
        curvature = inner_product(direction, penalty * direction) + sum(
            float(np.sum(t.squared_weight * c**2)) for t, c in zip(terms, changes, strict=True)
        )
        step = -inner_product(gradient, direction) / curvature
        chi += step * direction
        for residual, change in zip(residuals, changes, strict=True):
            residual += step * change
        yield inner_product(chi, penalty * chi) + sum(
            t.cost(r) for t, r in zip(terms, residuals, strict=True)
        )
