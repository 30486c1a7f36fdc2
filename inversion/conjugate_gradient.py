"""Nonlinear conjugate gradients for  sum of data terms + chi' P chi,  with P diagonal in k-space.

The unknown stays in k-space and the residuals are kept up to date, so a step takes two real FFTs
an orientation, and the penalty and the preconditioner take none. The rest is done slab by slab.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from inversion.data_term import DataTerm
from inversion.fourier import Spectrum, empty_spectrum, inner_product, to_spectrum, to_values
from inversion.grid import MaskGrid
from inversion.problem import FloatVolume
from inversion.threads import over_slabs

FLOOR = 0.02  # under d^2 in the preconditioner, which knows nothing of the mask


class Descent:
    """A search from chi = 0. Each call of `step` improves `chi`."""

    def __init__(self, grid: MaskGrid, terms: Sequence[DataTerm], penalty: FloatVolume) -> None:
        self.grid, self.terms, self.penalty = grid, list(terms), penalty
        coverage = sum(t.squared_weight.mean() * (t.kernel**2 + FLOOR) for t in terms)
        self.preconditioner = 1 / (coverage + penalty)
        self.chi, self.direction, self.gradient = np.zeros((3, *grid.half_shape), np.complex64)
        self.gradient_norm = 0.0
        self.residuals = [-term.field_ppm for term in terms]
        self._work, self._spare = empty_spectrum(grid), empty_spectrum(grid)
        self._changes = [np.empty_like(residual) for residual in self.residuals]

    def step(self, linear: bool = False) -> float:
        """Take one step, on the linear misfit if so told, and return the cost.

        The step minimises a parabola that lies above the cost, as the curvature of 1 - cos is at
        most one. So it needs no line search and is safe however strong a source is.
        """
        slope, curvature = self._update_direction(self._data_gradient(linear))
        changes = [
            to_values(self.grid, self.direction, term.kernel, work=self._work, out=change)
            for term, change in zip(self.terms, self._changes, strict=True)
        ]
        curvature += sum(map(_curvature, self.terms, changes))
        length = -slope / curvature if curvature > 0 else 0.0
        return self._move_chi(length) + sum(
            _move_residual(term, residual, length, change)
            for term, residual, change in zip(self.terms, self.residuals, changes, strict=True)
        )

    def split_penalty(self, everywhere: FloatVolume, in_mask: DataTerm) -> None:
        """Go on with a new P and, as the last of `terms`, a penalty that differs by voxel."""
        self.penalty, self.gradient_norm = everywhere, 0.0
        self.terms.append(in_mask)
        self.residuals.append(self.values(in_mask.kernel))
        self._changes.append(np.empty_like(self.residuals[-1]))

    def values(self, kernel: FloatVolume | None = None) -> FloatVolume:
        """Return the mask's voxels of chi, filtered by `kernel`."""
        return to_values(self.grid, self.chi, kernel, work=self._work)

    def hold(self, values: FloatVolume) -> None:
        """Move these values out of `chi` and the penalty. They stay in the model of the field."""
        self.chi -= to_spectrum(self.grid, values, work=self._work)
        self.gradient_norm = 0.0

    def _data_gradient(self, linear: bool) -> Spectrum:
        """Return the sum of D' W^2 sin(s r) / s."""
        pulls = (
            (_gradient_in_residual(term, residual, linear, self._changes[0]), term.kernel)
            for term, residual in zip(self.terms, self.residuals, strict=True)
        )
        total = to_spectrum(self.grid, *next(pulls), work=self._spare)
        for pull in pulls:
            to_spectrum(self.grid, *pull, work=self._work, add_to=total)
        return total

    def _update_direction(self, gradient: Spectrum) -> tuple[float, float]:
        """Choose the next direction p by Polak and Ribiere's rule. Return g'p and p'P p."""

        def complete_gradient(x: slice) -> tuple[float, float]:
            gradient[x] += self.penalty[x] * self.chi[x]
            scaled = self.preconditioner[x] * gradient[x]
            return inner_product(scaled, gradient[x]), inner_product(scaled, self.gradient[x])

        norm, overlap = map(sum, zip(*over_slabs(complete_gradient, gradient), strict=True))
        beta = max(0.0, (norm - overlap) / self.gradient_norm) if self.gradient_norm else 0.0
        self._spare, self.gradient, self.gradient_norm = self.gradient, gradient, norm

        def update(x: slice) -> tuple[float, float]:
            p = self.direction[x]
            p *= beta
            p -= self.preconditioner[x] * gradient[x]
            return inner_product(gradient[x], p), inner_product(p, self.penalty[x] * p)

        slope, curvature = map(sum, zip(*over_slabs(update, gradient), strict=True))
        return slope, curvature

    def _move_chi(self, length: float) -> float:
        """Return the penalty at the new chi."""

        def move(x: slice) -> float:
            self.chi[x] += length * self.direction[x]
            return inner_product(self.chi[x], self.penalty[x] * self.chi[x])

        return sum(over_slabs(move, self.chi))


def _gradient_in_residual(
    term: DataTerm, residual: FloatVolume, linear: bool, out: FloatVolume
) -> FloatVolume:
    misfit = replace(term, radians_per_ppm=0) if linear else term
    over_slabs(lambda part: np.copyto(out[part], misfit.gradient(residual[part], part)), residual)
    return out


def _curvature(term: DataTerm, change: FloatVolume) -> float:
    parts = over_slabs(lambda part: np.sum(term.squared_weight[part] * change[part] ** 2), change)
    return sum(map(float, parts))


def _move_residual(
    term: DataTerm, residual: FloatVolume, length: float, change: FloatVolume
) -> float:
    """Return the term's cost at the new residual."""

    def move(part: slice) -> float:
        residual[part] += length * change[part]
        return term.cost(residual[part], part)

    return sum(over_slabs(move, residual))
