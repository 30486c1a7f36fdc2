"""Over-relaxed ADMM (Boyd et al., doi:10.1561/2200000016), the solver of FANSI, MEDI and TGV.

With F_i the data term of orientation i and lambda the Tikhonov weight, it minimises

    sum F_i(y_i) + lambda |chi|^2 + R(z)    subject to    y_i = D_i chi,  z = G chi.

y_i and z are the split variables, v_i and u their scaled duals, rho_y and rho_z the ADMM
penalties, and a the relaxation. No square carries a factor 1/2. One iteration is

    1. chi = argmin  lambda |chi|^2 + rho_y sum |D_i chi - y_i + v_i|^2 + rho_z |G chi - z + u|^2
    2. z   = argmin  R(z) + rho_z |z - p|^2, u = p - z, p = a G chi + (1 - a) z + u
    3. y_i = argmin  F_i(y_i) + rho_y |y_i - q|^2, v_i = q - y_i, q = a D_i chi + (1 - a) y_i + v_i

Steps 2 and 3 are solved voxel by voxel, and step 1 by a division in k-space. Less the last
iteration's, its normal equations hold the duals alone. With [u] = 2 u - (2 - a) (the last u),

    (lambda + rho_y sum D_i^2 + rho_z G'G) (change of chi)
        = -a lambda chi - rho_y sum D_i' [v_i] - rho_z G' [u].

v_i is zero outside the mask, so only the mask's voxels are kept and transformed. All is done in
NumPy, slab by slab: loading Numba would take as long as the whole search of a 1 mm head.
"""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from inversion.data_term import DataTerm
from inversion.differences import divergence, gradient
from inversion.fourier import Spectrum, empty_spectrum, inner_product, to_spectrum, to_values
from inversion.grid import MaskGrid
from inversion.kernels import squared_gradient
from inversion.problem import FloatVolume
from inversion.threads import over_slabs

RHO_Y = 0.3  # the ADMM penalties and the relaxation set only how fast the solver converges


class Regulariser(Protocol):
    """R, a function of the susceptibility's spatial gradient, taken a few planes at a time."""

    relaxation: float  # a, from 1 to under 2
    tolerance: float  # the share of chi that an iteration must change, for another to follow

    def prepare(self, rho: float) -> float:
        """Begin an iteration. Return the part of R that G chi has no say in."""

    def cost(self, g_chi: FloatVolume, planes: slice) -> float: ...

    def prox_residual(self, point: FloatVolume, rho: float, planes: slice) -> FloatVolume:
        """Return point - z for the z that minimises R(z) + rho |z - point|^2."""


def admm(
    grid: MaskGrid,
    terms: Sequence[DataTerm],
    damping: float,
    regulariser: Regulariser,
    rho_z: float,
    chi: Spectrum,
) -> Iterator[tuple[float, float]]:
    """Improve `chi` in place, from zero. Yield each iteration's cost and relative change of chi.

    It starts from y_i = f_i, the measured field, and z = 0. `damping` is lambda.
    """
    whole = grid.unmasked()
    inverse = np.float32(rho_z) * squared_gradient(grid) + np.float32(damping)
    for term in terms:
        inverse += RHO_Y * term.kernel**2
    inverse[0, 0, 0] = np.inf
    np.reciprocal(inverse, out=inverse)
    prior = _GradientSplit(grid, regulariser, rho_z)
    fields = [_FieldSplit(term, regulariser.relaxation) for term in terms]
    work, force = empty_spectrum(grid), np.zeros_like(chi)
    volume, d_chi = np.empty(grid.shape, np.float32), np.empty(grid.voxel_count, np.float32)
    while True:
        for field in fields:
            to_spectrum(grid, field.force, field.term.kernel, work=work, add_to=force)
        size, change = _move(chi, force, regulariser.relaxation * damping, inverse)
        to_values(whole, chi, work=work, out=volume.ravel())
        cost = damping * size + prior.update(volume, force=volume)
        for field in fields:
            cost += field.update(to_values(grid, chi, field.term.kernel, work=work, out=d_chi))
        yield cost, (change / size) ** 0.5 if size else 0.0
        to_spectrum(whole, volume.ravel(), work=force)


def _move(
    chi: Spectrum, force: Spectrum, shrink: float, inverse: FloatVolume
) -> tuple[float, float]:
    """Take step 1. Return the squared norms of chi and of its change."""

    def move(x: slice) -> tuple[float, float]:
        change = force[x]
        change -= shrink * chi[x]
        change *= inverse[x]
        chi[x] += change
        return inner_product(chi[x], chi[x]), inner_product(change, change)

    size, change = map(sum, zip(*over_slabs(move, chi), strict=True))
    return size, change


class _GradientSplit:
    """The split variable z and its dual u."""

    def __init__(self, grid: MaskGrid, regulariser: Regulariser, rho: float) -> None:
        self.step_mm, self.regulariser, self.rho = grid.voxel_size_mm, regulariser, rho
        self.carried, self.u = np.zeros((2, 3, *grid.shape), np.float32)  # (1 - a) z + u, and u
        self.last = np.zeros(grid.shape, np.float32)  # the last u's part in the force

    def update(self, chi: FloatVolume, force: FloatVolume) -> float:
        """Take step 2 and return R. Write -rho_z G' [u] to `force`, which may be `chi`."""
        a = self.regulariser.relaxation

        def shrink(x: slice) -> float:
            point, carried = gradient(chi, self.step_mm, x), self.carried[:, x]
            cost = self.regulariser.cost(point, x)
            point *= a
            point += carried
            self.u[:, x] = u = self.regulariser.prox_residual(point, self.rho, x)
            point *= 1 - a
            u *= a
            np.add(point, u, out=carried)
            return cost

        def pull(x: slice) -> None:
            now = divergence(self.u, self.step_mm, x)
            now *= 2 * self.rho
            np.subtract(now, self.last[x], out=force[x])
            np.multiply(now, 1 - a / 2, out=self.last[x])

        cost = self.regulariser.prepare(self.rho) + sum(over_slabs(shrink, chi))
        over_slabs(pull, chi)
        return cost


class _FieldSplit:
    """y_i - f_i and v_i in the mask, and their `force` on D_i chi: -rho_y [v_i]."""

    def __init__(self, term: DataTerm, relaxation: float) -> None:
        self.term, self.relaxation = term, relaxation
        self.y, self.v = np.zeros((2, term.field_ppm.size), np.float32)
        self.force = RHO_Y * term.field_ppm  # the first step takes chi from zero

    def update(self, d_chi: FloatVolume) -> float:
        """Take step 3 as one Newton step, which is safe as W^2 bounds the curvature. Return F_i."""
        term, a = self.term, self.relaxation

        def fit(part: slice) -> float:
            residual, y, v = d_chi[part] - term.field_ppm[part], self.y[part], self.v[part]
            gap = a * (residual - y) + v  # q - y
            step = (RHO_Y * gap - term.gradient(y, part)) / (term.squared_weight[part] + RHO_Y)
            y += step
            gap -= step
            self.force[part] = RHO_Y * (2 - a) * v - 2 * RHO_Y * gap
            v[...] = gap
            return term.cost(residual, part)

        return sum(over_slabs(fit, d_chi))
