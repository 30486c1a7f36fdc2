"""The solver of FANSI, MEDI and TGV, against plain twins that work on whole volumes."""

import numpy as np
import pytest
from scipy import fft, optimize

from inversion import threads, tv
from inversion.admm import RHO_Y, admm
from inversion.data_term import data_terms
from inversion.differences import (
    ALL,
    divergence,
    gradient,
    length,
    symmetric_gradient,
    tensor_divergence,
)
from inversion.grid import MaskGrid
from inversion.kernels import squared_gradient
from inversion.tv import GeneralisedVariation, TotalVariation
from tests.inversion.sources import SPREAD, balls, difference

DAMPING, RHO_Z = 0.005, 0.2


def onto_ball(limit, vectors):
    return vectors * np.minimum(limit / (np.linalg.norm(vectors, axis=0) + 1e-20), 1)


def plain_admm(grid, terms, weight, generalised, a, iterations):
    """Steps 1 to 3 of `inversion.admm` as they are written, with y and v on the whole grid."""
    step_mm, limit = grid.voxel_size_mm, weight / (2 * RHO_Z)
    d = np.array([term.kernel for term in terms])
    f = np.array([grid.volume(term.field_ppm) for term in terms])
    w2 = np.array([grid.volume(term.squared_weight) for term in terms])
    s, axes = terms[0].radians_per_ppm, (1, 2, 3)
    diagonal = DAMPING + RHO_Y * (d**2).sum(axis=0) + RHO_Z * squared_gradient(grid)
    y, v, (z, u, ramps) = f.astype(float), 0 * f, np.zeros((3, 3, *grid.shape))
    dual, curvature_mm = np.zeros((6, *grid.shape)), tv.CURVATURE_MM * grid.detail_scale
    for _ in range(iterations):
        right_side = RHO_Y * (d * fft.rfftn(y - v, axes=axes)).sum(axis=0)
        chi = (right_side - RHO_Z * fft.rfftn(divergence(z - u, step_mm))) / diagonal
        p = a * gradient(fft.irfftn(chi), step_mm) + (1 - a) * z + u
        if generalised:
            ascent = tv.BALANCE / sum(4 / step**2 for step in step_mm)
            last, dual = dual, dual + ascent * symmetric_gradient(ramps, step_mm)
            dual = onto_ball(curvature_mm * limit, dual)
            force = tensor_divergence(2 * dual - last, step_mm) + onto_ball(limit, p - ramps)
            ramps = ramps + force / (tv.BALANCE + 0.55)
        u = onto_ball(limit, p - ramps)
        z = p - u
        q = a * fft.irfftn(d * chi, axes=axes) + (1 - a) * y + v
        y = y - (w2 * np.sin(s * (y - f)) / s + RHO_Y * (y - q)) / (w2 + RHO_Y)
        v = q - y
    return fft.irfftn(chi)


@pytest.mark.parametrize("generalised", [False, True])
def test_iterations_in_slabs_equal_the_plain_ones(generalised, monkeypatch):
    monkeypatch.setattr(threads, "SLAB_ELEMENTS", 700)
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    problem, _ = balls(SPREAD[2:], voxel_size_mm=(4, 3, 5))
    grid = MaskGrid.around(problem.mask, problem.voxel_size_mm)
    terms, chi = data_terms(problem, grid), np.zeros(grid.half_shape, np.complex64)
    weight = np.random.default_rng(0).choice(np.float32([0, 1e-4, 4e-4]), grid.shape)
    prior = GeneralisedVariation(weight, grid) if generalised else TotalVariation(weight)
    iterations = admm(grid, terms, DAMPING, prior, RHO_Z, chi)
    for _ in range(12):
        before = chi.copy()
        _, change = next(iterations)
    found, last = (fft.irfftn(one, norm="ortho") for one in (chi, before))
    plain = plain_admm(grid, terms, weight, generalised, prior.relaxation, 12)
    assert difference(found, plain) < 1e-5
    assert change == pytest.approx(difference(last, found), rel=1e-3)


def test_splitting_reaches_the_minimum_of_the_total_variation_cost():
    """The cost with its corner rounded off, minimised by SciPy."""
    problem, _ = balls(voxel_size_mm=(5, 5, 5))
    grid, weight, damping = MaskGrid.around(problem.mask, (5, 5, 5)), 2e-4, 0.005
    (term,) = data_terms(problem, grid)
    s, w2, f = term.radians_per_ppm, grid.volume(term.squared_weight), grid.volume(term.field_ppm)

    def cost_and_gradient(flat):
        chi = flat.reshape(grid.shape)
        residual = s * (fft.irfftn(term.kernel * fft.rfftn(chi)) - f)
        slopes = gradient(chi, grid.voxel_size_mm)
        size = np.hypot(length(slopes), 1e-6)
        cost = np.sum(2 * w2 * (1 - np.cos(residual)) / s**2 + weight * size + damping * chi**2)
        pull = 2 * fft.irfftn(term.kernel * fft.rfftn(w2 * np.sin(residual) / s))
        pull += 2 * damping * chi - weight * divergence(slopes / size, grid.voxel_size_mm)
        return cost, pull.ravel()

    plain = optimize.minimize(
        cost_and_gradient, np.zeros(np.prod(grid.shape)), jac=True, method="L-BFGS-B", tol=1e-11
    )
    chi = np.zeros(grid.half_shape, np.complex64)
    rounds = admm(grid, [term], damping, TotalVariation(np.full(grid.shape, weight, "f")), 0.2, chi)
    costs = [next(rounds)[0] for _ in range(200)]
    assert costs[-1] == pytest.approx(plain.fun, rel=0.005)
    assert difference(fft.irfftn(chi, norm="ortho").ravel(), plain.x) < 0.01


def test_generalised_variation_spares_a_ramp_that_total_variation_flattens():
    grid = MaskGrid((6, 6, 6), (1, 1, 1), np.ones((6, 6, 6), bool))
    slopes, weight = np.full((3, 6, 6, 6), 0.01, np.float32), np.ones(grid.shape, np.float32)
    generalised = GeneralisedVariation(weight, grid)
    for _ in range(300):
        generalised.prepare(1)
        excess = generalised.prox_residual(slopes, 1, ALL)
    assert np.abs(excess).max() < 1e-5
    np.testing.assert_allclose(TotalVariation(weight).prox_residual(slopes, 1, ALL), slopes)
