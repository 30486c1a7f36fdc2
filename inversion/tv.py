"""Total variation and total generalised variation, as ADMM needs them."""

import numpy as np

from inversion.differences import length, symmetric_gradient, tensor_divergence
from inversion.grid import MaskGrid
from inversion.problem import FloatVolume
from inversion.threads import over_slabs

CURVATURE_MM = 2.0  # the second order's weight, relative to the first, in an adult
BALANCE = 30.0  # of the dual step against the primal one; it sets only how fast v settles


class TotalVariation:
    """R = sum of weight |G chi|, with a weight for each voxel."""

    relaxation, tolerance = 1.7, 0.011  # the cost that 1 and 0.005 reach, in 0.6 of the time

    def __init__(self, weight: FloatVolume) -> None:
        self.weight = weight

    def prepare(self, rho: float) -> float:
        return 0.0

    def cost(self, g_chi: FloatVolume, planes: slice) -> float:
        return _weighted_length(self.weight[planes], g_chi)

    def prox_residual(self, point: FloatVolume, rho: float, planes: slice) -> FloatVolume:
        return _project_onto_ball(self.weight[planes] * (0.5 / rho), point)


class GeneralisedVariation:
    """R = weight (|G chi - v| + 2 mm |E v|) for the best v, which carries the smooth ramps.

    Each iteration takes one primal-dual step on v, which so settles along with chi.
    """

    relaxation, tolerance = 1.0, 0.005  # over-relaxed, chi would settle before v had

    def __init__(self, weight: FloatVolume, grid: MaskGrid) -> None:
        self.weight, self.step_mm = weight, grid.voxel_size_mm
        self.curvature_mm = CURVATURE_MM * grid.detail_scale
        self.ramps, self.last_force = np.zeros((2, 3, *grid.shape), np.float32)
        self.dual = np.zeros((6, *grid.shape), np.float32)

    def prepare(self, rho: float) -> float:
        """Take the dual step, and return the cost of E v."""
        dual_step = BALANCE / sum(4 / step**2 for step in self.step_mm)  # the sum bounds |E|^2

        def ascend(x: slice) -> float:
            e_v = symmetric_gradient(self.ramps, self.step_mm, x)
            cost = _weighted_length(self.weight[x], e_v)
            e_v *= dual_step
            e_v += self.dual[:, x]
            limit = self.weight[x] * (self.curvature_mm / (2 * rho))
            _project_onto_ball(limit, e_v, out=self.dual[:, x])
            return cost

        return self.curvature_mm * sum(over_slabs(ascend, self.weight))

    def cost(self, g_chi: FloatVolume, planes: slice) -> float:
        return _weighted_length(self.weight[planes], g_chi - self.ramps[:, planes])

    def prox_residual(self, point: FloatVolume, rho: float, planes: slice) -> FloatVolume:
        limit, ramps = self.weight[planes] * (0.5 / rho), self.ramps[:, planes]
        force, last = tensor_divergence(self.dual, self.step_mm, planes), self.last_force[:, planes]
        step = _project_onto_ball(limit, point - ramps)
        step -= last
        last[...] = force
        force *= 2  # the dual is extrapolated
        step += force
        step *= 1 / (BALANCE + 0.55)  # stable above BALANCE + 1/2
        ramps += step
        return _project_onto_ball(limit, np.subtract(point, ramps, out=step), out=step)


def _weighted_length(weight: FloatVolume, vectors: FloatVolume) -> float:
    return float(np.einsum("xyz,xyz->x", weight, length(vectors)).sum(dtype=np.float64))


def _project_onto_ball(
    limit: FloatVolume, vectors: FloatVolume, out: FloatVolume | None = None
) -> FloatVolume:
    share = np.maximum(length(vectors), limit + np.float32(1e-20))
    shortened: FloatVolume = np.multiply(vectors, np.divide(limit, share, out=share), out=out)
    return shortened
