from dataclasses import replace

import numpy as np
import pytest

from inversion.direct import COSMOS_THRESHOLD
from inversion.learned.model import METHOD_OF
from inversion.methods import METHODS, invert
from inversion.metrics import nrmse_percent, slope
from inversion.problem import DataError
from tests.inversion.sources import (
    OBLIQUE,
    SPREAD,
    ball_field,
    balls,
    changed,
    difference,
    points,
    solve,
    with_model,
)

PROBLEM, TRUTH = balls()
(ORIENTATION,) = PROBLEM.orientations
COARSE = (3, 3, 3)


@pytest.mark.parametrize(
    ("method", "most_error", "least_slope"),
    [
        ("ndi", 62, 0.65),
        ("ndi-smooth", 60, 0.65),
        ("tkd", 55, 0.65),
        ("l2", 45, 0.65),
        ("fansi", 35, 0.85),
        ("medi", 35, 0.85),
        ("tgv", 35, 0.85),
        ("vandi", 28, 0.9),
        ("single-step", 70, 0.55),
    ],
)
def test_one_orientation_gives_two_spheres_their_sign_and_size(method, most_error, least_slope):
    """Only a sparse prior restores what lies on the cone, which is much in so small a mask."""
    solution = solve(PROBLEM, method)
    assert solution.chi_ppm.dtype == np.float32
    assert not solution.chi_ppm[~PROBLEM.mask].any()
    assert nrmse_percent(solution.chi_ppm, TRUTH, PROBLEM.mask) < most_error
    assert least_slope < slope(solution.chi_ppm, TRUTH, PROBLEM.mask) < 1.05


@pytest.mark.parametrize("method", ["ndi", "cosmos", "tkd", "l2", "fansi", "vandi", "single-step"])
def test_four_orientations_recover_the_spheres(method):
    problem, truth = balls(SPREAD, voxel_size_mm=(2, 2, 2))
    chi = solve(problem, method).chi_ppm
    assert nrmse_percent(chi, truth, problem.mask) < 30
    assert slope(chi, truth, problem.mask) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("count", [2, 3])
def test_ndi_beats_cosmos_at_shallow_rotations(count):
    nods = [(0, np.sin(angle), np.cos(angle)) for angle in np.radians([0, 13, 7])]
    problem, truth = balls(nods[:count], noise_ppm=0.002)
    ndi, cosmos = solve(problem), solve(problem, "cosmos")
    errors = [nrmse_percent(one.chi_ppm, truth, problem.mask) for one in (ndi, cosmos)]
    assert errors[0] < 0.8 * errors[1]
    assert "streaks" in cosmos.warnings[0]


def test_cosmos_of_a_pair_amplifies_less_noise_where_the_two_cones_cross():
    problem, truth = balls(SPREAD[:2], noise_ppm=0.002)
    default, as_for_more = (
        nrmse_percent(solve(problem, "cosmos", **settings).chi_ppm, truth, problem.mask)
        for settings in ({}, {"threshold": COSMOS_THRESHOLD})
    )
    assert default < as_for_more - 5
    assert solve(balls(SPREAD[:3])[0], "cosmos").settings == {"threshold": COSMOS_THRESHOLD}


def test_single_step_sees_through_wraps_and_a_background_field():
    at, scale = points(TRUTH.shape, PROBLEM.voxel_size_mm), ORIENTATION.radians_per_ppm
    air = ball_field(at, (0, 30, -45), 18, 9.4, OBLIQUE) + 0.02 * at[..., 0]
    assert np.ptp(scale * air[PROBLEM.mask]) > 6 * np.pi
    wrapped = np.angle(np.exp(1j * scale * (ORIENTATION.field_ppm + air))) / scale
    chi = solve(changed(PROBLEM, field_ppm=np.float32(wrapped)), "single-step").chi_ppm
    assert difference(chi, solve(PROBLEM, "single-step").chi_ppm) < 0.1


def test_medi_keeps_edges_that_the_magnitude_shows():
    medi, fansi = (solve(PROBLEM, name, variation_ppm_mm=0.003) for name in ("medi", "fansi"))
    assert (
        slope(medi.chi_ppm, TRUTH, PROBLEM.mask) > slope(fansi.chi_ppm, TRUTH, PROBLEM.mask) + 0.1
    )


def test_medi_without_a_magnitude_says_that_it_is_fansi():
    problem, _ = balls(voxel_size_mm=COARSE)
    problem = changed(problem, weight=np.float32(problem.mask))
    medi = solve(problem, "medi")
    assert "acted as FANSI" in medi.warnings[0]
    assert difference(medi.chi_ppm, solve(problem, "fansi").chi_ppm) < 1e-4


@pytest.mark.parametrize("method", METHODS)
def test_reported_settings_reproduce_the_map_and_progress_completes(method):
    problem, _ = balls(SPREAD[:2], voxel_size_mm=(4, 4, 4))
    calls = []
    solution = invert(with_model(problem, method), method, {}, lambda *call: calls.append(call))
    assert calls[-1][1] == calls[-1][2]
    assert set(solution.settings) == set(METHODS[method].settings)
    np.testing.assert_array_equal(
        solve(problem, method, **solution.settings).chi_ppm, solution.chi_ppm
    )


@pytest.mark.parametrize("method", METHODS)
def test_no_field_gives_no_susceptibility(method):
    problem, _ = balls(SPREAD[:2], [((0, 0, 0), 5, 1e-50)], noise_ppm=0, voxel_size_mm=(5, 5, 5))
    rounding_ppm = 1e-9 if method in METHOD_OF.values() else 0  # activations subtract their offset
    assert np.abs(solve(problem, method).chi_ppm).max() <= rounding_ppm


def test_nans_get_no_weight_and_are_counted():
    field = ORIENTATION.field_ppm.copy()
    field[25, 22, 20:23] = np.nan, np.inf, np.nan
    solution = solve(changed(PROBLEM, field_ppm=field))
    assert solution.warnings[0].startswith("3 voxels")
    assert difference(solution.chi_ppm, solve(PROBLEM).chi_ppm) < 0.02


@pytest.mark.parametrize(
    ("problem", "method", "settings", "message"),
    [
        (replace(PROBLEM, mask=np.zeros_like(PROBLEM.mask)), "ndi", {}, "mask is empty"),
        (replace(PROBLEM, mask=PROBLEM.mask[1:]), "ndi", {}, "different grids"),
        (replace(PROBLEM, mask=PROBLEM.mask & (np.arange(32) == 9)), "ndi", {}, "3D"),
        (changed(PROBLEM, weight=0 * TRUTH), "ndi", {}, "no voxel"),
        (PROBLEM, "cosmos", {}, "several head orientations"),
        (replace(PROBLEM, orientations=(ORIENTATION,) * 3), "cosmos", {}, "one direction"),
        (PROBLEM, "vandi", {"damping": 1}, "It has detail"),
        (PROBLEM, "nid", {}, "Choose one of ndi"),
        (PROBLEM, "tkd", {"damping": 1}, "It has threshold"),
        (PROBLEM, "ndi", {"damping": np.nan}, "Give a number"),
        (PROBLEM, "ndi", {"damping": 1e40}, "Give a number"),
        (PROBLEM, "ndi", {"iterations": 0.5}, "whole number"),
    ],
)
def test_what_cannot_be_inverted_is_refused(problem, method, settings, message):
    with pytest.raises(DataError, match=message):
        solve(problem, method, **settings)
