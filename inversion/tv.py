"""Total variation and total generalised variation, as ADMM needs them."""

import numpy as np

from inversion.differences import length, symmetric_gradient, tensor_divergence
from inversion.grid import MaskGrid
from inversion.problem import FloatVolume

CURVATURE_MM = 2.0  # the second order's weight, relative to the first, in an adult
BALANCE = 30.0  # of the dual step against the primal one; it sets only how fast v settles


class TotalVariation:
    """R = sum of weight |G chi|, with one weight for all voxels or one for each."""

    def __init__(self, weight: float | FloatVolume) -> None:
        self.weight = weight

    def cost(self, g_chi: FloatVolume) -> float:
        return float(np.sum(self.weight * length(g_chi)))

    def prox_residual(self, point: FloatVolume, rho: float) -> FloatVolume:
        return _project_onto_ball(self.weight / (2 * rho), point)


class GeneralisedVariation:
    """R = weight (|G chi - v| + 2 mm |E v|) for the best v, which carries the smooth ramps.

    Each call of `prox_residual` takes one primal-dual step on v, which so settles along with chi.
    """

    def __init__(self, weight: float | FloatVolume, grid: MaskGrid) -> None:
        self.weight, self.step_mm = weight, grid.voxel_size_mm
        self.curvature_mm = CURVATURE_MM * grid.detail_scale
        self.ramps = np.zeros((3, *grid.shape), np.float32)
        self.dual = np.zeros((6, *grid.shape), np.float32)
        self.curvature = 0.0

    def cost(self, g_chi: FloatVolume) -> float:
        return float(np.sum(self.weight * length(g_chi - self.ramps))) + self.curvature

    def prox_residual(self, point: FloatVolume, rho: float) -> FloatVolume:
        limit = self.weight / (2 * rho)
        dual_step = BALANCE / sum(4 / step**2 for step in self.step_mm)  # the sum bounds |E|^2
        e_v = symmetric_gradient(self.ramps, self.step_mm)
        self.curvature = self.curvature_mm * float(np.sum(self.weight * length(e_v)))
        dual = _project_onto_ball(self.curvature_mm * limit, self.dual + dual_step * e_v)
        force = tensor_divergence(2 * dual - self.dual, self.step_mm)
        force += _project_onto_ball(limit, point - self.ramps)
        self.ramps += force / (BALANCE + 0.55)  # stable above BALANCE + 1/2
        self.dual = dual
        return _project_onto_ball(limit, point - self.ramps)


def _project_onto_ball(limit: float | FloatVolume, vectors: FloatVolume) -> FloatVolume:
    shortened: FloatVolume = vectors * np.minimum(limit / (length(vectors) + 1e-20), 1)
    return shortened
