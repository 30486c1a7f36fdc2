from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import fft, optimize

from inversion import ndi, threads
from inversion.conjugate_gradient import Descent
from inversion.damping import MIN_DAMPING, WIENER_FRACTION, estimate_damping
from inversion.data_term import DataTerm, data_terms
from inversion.fourier import to_values
from inversion.grid import MaskGrid
from inversion.kernels import dipole_kernel, squared_frequency, squared_gradient
from inversion.metrics import nrmse_percent, slope
from inversion.noise import noise_to_signal
from tests.inversion.sources import OBLIQUE, SPREAD, balls, changed, difference, solve

PROBLEM, TRUTH = balls(noise_ppm=0.002, voxel_size_mm=(1.5, 1.2, 2.0))
(ORIENTATION,) = PROBLEM.orientations
CHI = solve(PROBLEM).chi_ppm


def test_conjugate_gradients_reach_the_minimum_of_the_papers_cost(monkeypatch):
    """The plain twin: complex exponentials in image space, minimised by SciPy."""
    monkeypatch.setattr(threads, "SLAB_ELEMENTS", 500)
    problem, _ = balls(SPREAD[2:], voxel_size_mm=(4, 4, 4))
    grid = MaskGrid.around(problem.mask, problem.voxel_size_mm)
    terms = [
        replace(term, radians_per_ppm=scale)
        for term, scale in zip(data_terms(problem, grid), (150, 60), strict=True)
    ]
    penalty = 0.01 + 0.05 * squared_gradient(grid)

    def cost_and_gradient(flat):
        spectrum = fft.rfftn(flat.reshape(grid.shape))
        gradient = 2 * fft.irfftn(penalty * spectrum)
        cost = flat @ gradient.ravel() / 2
        for term in terms:
            s, w2, f = (
                term.radians_per_ppm,
                *map(grid.volume, (term.squared_weight, term.field_ppm)),
            )
            model = fft.irfftn(term.kernel * spectrum)
            cost += np.sum(w2 * np.abs(np.exp(1j * s * model) - np.exp(1j * s * f)) ** 2) / s**2
            gradient += 2 * fft.irfftn(term.kernel * fft.rfftn(w2 * np.sin(s * (model - f)) / s))
        return cost, gradient.ravel()

    plain = optimize.minimize(
        cost_and_gradient, np.zeros(np.prod(grid.shape)), jac=True, method="L-BFGS-B", tol=1e-13
    )
    descent = Descent(grid, terms, penalty)
    costs = [descent.step() for _ in range(50)]
    assert costs[-1] == pytest.approx(plain.fun, rel=1e-4)
    assert difference(to_values(grid, descent.chi), grid.values(plain.x.reshape(grid.shape))) < 2e-3
    assert np.all(np.diff(costs) < 1e-6 * costs[0])


@pytest.mark.parametrize("count", [1, 4])
def test_the_papers_gradient_steps_lead_to_the_same_map(count):
    problem, _ = balls(SPREAD[:count], voxel_size_mm=(3, 3, 3))
    slow, fast = (solve(problem, method, damping=0.02) for method in ("ndi-gradient", "ndi"))
    assert len(slow.costs) == 400
    assert len(fast.costs) < 15
    assert fast.costs[-1] == pytest.approx(slow.costs[-1], rel=2e-3)
    assert difference(fast.chi_ppm, slow.chi_ppm) < 0.02


@pytest.mark.parametrize("scale", [1e-12, 4095, 1e25])
def test_magnitude_scale_does_not_matter(scale):
    chi = solve(changed(PROBLEM, weight=ORIENTATION.weight * np.float32(scale))).chi_ppm
    assert difference(chi, CHI) < 1e-4


@pytest.mark.parametrize(
    ("fixed", "voxel"), [({"damping": 0.002}, (20, 20, 12)), ({}, (20, 20, 12)), ({}, (14, 30, 16))]
)
def test_a_hot_voxel_changes_only_its_own_surroundings(fixed, voxel):
    assert PROBLEM.mask[voxel]
    weight = ORIENTATION.weight.copy()
    weight[voxel] = 1e6
    chi, usual = (solve(one, **fixed).chi_ppm for one in (changed(PROBLEM, weight=weight), PROBLEM))
    assert slope(chi, usual, PROBLEM.mask) == pytest.approx(1, abs=0.002)
    assert np.quantile(np.abs(chi - usual)[PROBLEM.mask], 0.99) < 0.001


def test_field_of_view_and_whatever_lies_outside_the_mask_do_not_matter():
    pad = ((0, 9), (4, 1), (17, 3))
    field, weight = (
        np.pad(volume, pad, constant_values=np.nan)
        for volume in (np.where(PROBLEM.mask, ORIENTATION.field_ppm, 9), ORIENTATION.weight)
    )
    wide = replace(changed(PROBLEM, field_ppm=field, weight=weight), mask=np.pad(PROBLEM.mask, pad))
    solution = solve(wide)
    np.testing.assert_array_equal(solution.chi_ppm, np.pad(CHI, pad))
    assert solution.warnings == ()


@settings(max_examples=12)
@given(st.permutations([0, 1, 2]), st.tuples(*[st.sampled_from([1, -1])] * 3))
def test_storage_order_does_not_matter(order, signs):
    def stored(volume):
        return volume[:: signs[0], :: signs[1], :: signs[2]].transpose(order)

    problem = changed(
        PROBLEM,
        field_ppm=stored(ORIENTATION.field_ppm),
        weight=stored(ORIENTATION.weight),
        b0_direction=tuple(np.multiply(OBLIQUE, signs)[order]),
    )
    sizes = tuple(PROBLEM.voxel_size_mm[axis] for axis in order)
    chi = solve(replace(problem, mask=stored(PROBLEM.mask), voxel_size_mm=sizes)).chi_ppm
    assert difference(chi, stored(CHI)) < 1e-4


def test_padding_keeps_wrap_around_small(monkeypatch):
    monkeypatch.setattr("inversion.grid.MARGIN", 1.0)
    wide = solve(PROBLEM).chi_ppm
    errors = [nrmse_percent(chi, TRUTH, PROBLEM.mask) for chi in (CHI, wide)]
    assert errors[0] == pytest.approx(errors[1], abs=2)


@pytest.mark.parametrize("method", ["ndi", "fansi"])
def test_a_bleed_of_several_turns_is_recovered_as_well_as_a_faint_source(method):
    problem, truth = balls(sources=[((0, 0, 0), 6, 2.0)])
    assert np.abs(problem.orientations[0].field_ppm).max() * 20.06 > 4 * np.pi
    faint, faint_truth = balls(sources=[((0, 0, 0), 6, 0.1)], noise_ppm=0.00005)
    found = slope(solve(problem, method).chi_ppm, truth, problem.mask)
    assert found > slope(solve(faint, method).chi_ppm, faint_truth, problem.mask) - 0.03
    assert method == "fansi" or found == pytest.approx(1, abs=0.03)


def test_scattered_errors_of_unwrapping_do_not_matter():
    turns = np.zeros(CHI.shape, np.float32)
    turns[::5, ::4, ::3], turns[2::5, 2::4, ::3] = 1, -2
    field = ORIENTATION.field_ppm + turns * (2 * np.pi / ORIENTATION.radians_per_ppm)
    assert difference(solve(changed(PROBLEM, field_ppm=field)).chi_ppm, CHI) < 1e-3


def test_orientations_may_differ_in_extent_scale_and_echo_time():
    problem, truth = balls(SPREAD)
    first, second, third, fourth = problem.orientations
    lower_half = np.arange(truth.shape[2]) < 16
    uneven = (
        replace(first, field_ppm=first.field_ppm + lower_half, weight=first.weight * ~lower_half),
        replace(second, weight=second.weight * 1000),
        replace(third, radians_per_ppm=60),
        replace(fourth, radians_per_ppm=3),
    )
    chi = solve(replace(problem, orientations=uneven)).chi_ppm
    three = solve(replace(problem, orientations=(second, third, fourth))).chi_ppm
    assert nrmse_percent(chi, truth, problem.mask) < nrmse_percent(three, truth, problem.mask)
    assert slope(chi, truth, problem.mask) == pytest.approx(1, abs=0.05)


def white_term(grid, noise_to_signal, extra_chi=0):
    chi, noise = 0.02 * np.random.default_rng(0).standard_normal((2, *grid.shape), np.float32)
    kernel = dipole_kernel(grid.frequencies(), OBLIQUE)
    field = fft.irfftn(kernel * fft.rfftn(chi + extra_chi)) + noise_to_signal**0.5 * noise
    return DataTerm(kernel, field.ravel(), np.ones(field.size, np.float32), 20)


CUBE = MaskGrid((48, 48, 48), (1, 1, 1), np.ones((48, 48, 48), bool))


@pytest.mark.parametrize("ratio", [0.015, 0.08])
def test_damping_is_a_share_of_the_true_noise_to_signal_ratio(ratio):
    damping = estimate_damping(CUBE, [white_term(CUBE, ratio)])
    assert damping == pytest.approx(WIENER_FRACTION * ratio, rel=0.1)


def test_a_field_without_noise_gets_the_least_damping():
    assert estimate_damping(CUBE, [white_term(CUBE, 0)]) == MIN_DAMPING


@pytest.mark.parametrize(("model_error", "thermal_ppm"), [(0.05, 0), (0, 0.002), (0.02, 0.002)])
def test_thermal_noise_is_told_from_model_error(model_error, thermal_ppm):
    chi, error, noise = np.random.default_rng(0).standard_normal((3, *CUBE.shape), np.float32)
    kernel, k_squared = (
        dipole_kernel(CUBE.frequencies(), OBLIQUE),
        squared_frequency(CUBE.frequencies()),
    )
    size = 0.02 * np.exp2(1 - k_squared / 0.05)  # 0.02 ppm in the middle of the longer waves' band
    field = fft.irfftn(size * (kernel * fft.rfftn(chi) + model_error**0.5 * fft.rfftn(error)))
    field += thermal_ppm * noise
    found = noise_to_signal(CUBE, [DataTerm(kernel, field.ravel(), np.ones(field.size, "f"), 20)])
    assert found.model_error == pytest.approx(model_error, rel=0.25, abs=0.006)
    assert found.thermal == pytest.approx((thermal_ppm / 0.02) ** 2, abs=0.003)


@pytest.mark.parametrize("scale", [0.07, 2])
def test_the_size_of_the_head_does_not_matter(scale):
    resized = replace(PROBLEM, voxel_size_mm=tuple(np.multiply(PROBLEM.voxel_size_mm, scale)))
    assert difference(solve(resized).chi_ppm, CHI) < 1e-3


def test_stopping_short_of_convergence_is_told(monkeypatch):
    monkeypatch.setattr(ndi, "MAX_ITERATIONS", 4)
    assert "not converged" in solve(PROBLEM).warnings[0]
    assert solve(PROBLEM, iterations=4).warnings == ()
