"""ADMM (Boyd et al., doi:10.1561/2200000016), the solver of FANSI, MEDI and TGV.

With F_i the data term of orientation i and lambda the Tikhonov weight, it minimises

    sum F_i(y_i) + lambda |chi|^2 + R(z)    subject to    y_i = D_i chi,  z = G chi.

y_i and z are the split variables, v_i and u their scaled duals, and rho_y and rho_z the ADMM
penalties. No square carries a factor 1/2. One iteration is

    1. chi = argmin  lambda |chi|^2 + rho_y sum |D_i chi - y_i + v_i|^2 + rho_z |G chi - z + u|^2
    2. z   = argmin  R(z) + rho_z |G chi - z + u|^2,            u   += G chi - z
    3. y_i = argmin  F_i(y_i) + rho_y |D_i chi - y_i + v_i|^2,  v_i += D_i chi - y_i

Step 1 is a division in k-space. Steps 2 and 3 are solved voxel by voxel.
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

RHO_Y = 0.3  # the ADMM penalties set only how fast the solver converges


class Regulariser(Protocol):
    """R, a function of the susceptibility's spatial gradient."""

    def cost(self, g_chi: FloatVolume) -> float: ...

    def prox_residual(self, point: FloatVolume, rho: float) -> FloatVolume:
        """Return point - z for the z that minimises R(z) + rho |z - point|^2."""


def admm(
    grid: MaskGrid,
    terms: Sequence[DataTerm],
    damping: float,
    regulariser: Regulariser,
    rho_z: float,
    chi: Spectrum,
) -> Iterator[float]:
    """Improve `chi` in place, for as long as asked, and yield the cost after each iteration.

    It starts from y_i = f_i, the measured field, and z = 0. `damping` is lambda.
    """
    whole, step_mm = grid.unmasked(), grid.voxel_size_mm
    data_diagonal = RHO_Y * sum(term.kernel**2 for term in terms)
    diagonal = data_diagonal + rho_z * squared_gradient(grid) + damping
    diagonal[0, 0, 0] = np.inf
    ys = [np.zeros_like(term.field_ppm) for term in terms]  # each is held as y_i - f_i
    vs = [np.zeros_like(term.field_ppm) for term in terms]
    u = np.zeros((3, *grid.shape), np.float32)
    right_side = sum(RHO_Y * to_spectrum(grid, term.field_ppm, term.kernel) for term in terms)
    while True:
        # Step 1. The right side is rho_y sum D_i' (y_i - v_i) + rho_z G' (z - u).
        np.divide(right_side, diagonal, out=chi)
        g_chi = gradient(to_values(whole, chi).reshape(grid.shape), step_mm)
        cost = regulariser.cost(g_chi) + damping * inner_product(chi, chi)

        # Step 2. The new u is point - z, so z itself is never formed.
        point = np.add(g_chi, u, out=g_chi)
        u = regulariser.prox_residual(point, rho_z)
        z_minus_u = np.subtract(point, 2 * u, out=point)
        sources = to_spectrum(whole, divergence(z_minus_u, step_mm).ravel())  # -G' (z - u)
        right_side = data_diagonal * chi - rho_z * sources

        # Step 3, as one Newton step from the last y_i. It is safe, as W^2 bounds the curvature.
        for term, y, v in zip(terms, ys, vs, strict=True):
            d_chi = to_values(grid, chi, term.kernel) - term.field_ppm  # less f_i, like y
            cost += term.cost(d_chi)
            y -= (term.gradient(y) + RHO_Y * (y - d_chi - v)) / (term.squared_weight + RHO_Y)
            v += d_chi - y
            # Outside the mask y_i - v_i is D_i chi, which `data_diagonal` has added everywhere.
            right_side += RHO_Y * to_spectrum(grid, y - v - d_chi, term.kernel)
        yield cost
