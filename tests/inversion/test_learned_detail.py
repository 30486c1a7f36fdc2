"""The steps that give back what a network smoothed away."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from inversion.grid import bounding_box
from inversion.learned.detail import NDI_SHARE, STREAK_PPM, estimate_detail, lost_detail
from inversion.learned.start import start_from_ndi
from inversion.metrics import nrmse_percent
from inversion.problem import DataError
from tests.inversion.sources import SPREAD, balls, changed, difference, random_model, solve
from waveqsm.model.progress import silent

PROBLEM, TRUTH = balls(noise_ppm=0, voxel_size_mm=(1.5, 1.5, 2))
BOX = bounding_box(PROBLEM.mask)
INSIDE = PROBLEM.mask[BOX]


def start_of(problem):
    return start_from_ndi(problem, silent)[0]


def flawed(problem, blur_voxels):
    """Add a flaw of 5 ppb. Blurred, it falls with |k| as model error does. Else it is thermal."""
    random, scans = np.random.default_rng(1), []
    for scan in problem.orientations:
        flaw = ndimage.gaussian_filter(random.standard_normal(problem.mask.shape, "f"), blur_voxels)
        scans.append(replace(scan, field_ppm=scan.field_ppm + 0.005 * flaw / flaw.std()))
    return replace(problem, orientations=tuple(scans))


def test_a_blurred_map_moves_towards_the_truth():
    blurred = ndimage.gaussian_filter(TRUTH, 2)[BOX]
    restored = blurred.copy()
    restored[INSIDE] += lost_detail(PROBLEM, start_of(PROBLEM), blurred)
    before, after = (nrmse_percent(chi, TRUTH[BOX], INSIDE) for chi in (blurred, restored))
    assert after < 0.8 * before


def test_a_streak_in_ndis_map_does_not_come_back():
    """There are no data near it, so only the share of NDI's map can act."""
    problem = changed(PROBLEM, weight=np.float32(PROBLEM.mask))
    problem.orientations[0].weight[8:30, 8:26, 4:20] = 0
    start = start_of(changed(problem, field_ppm=0 * TRUTH))
    start.chi_ppm[17, 15, 10] = 1
    change = lost_detail(problem, start, 0 * start.chi_ppm)
    assert np.abs(change).max() == pytest.approx(NDI_SHARE * STREAK_PPM, rel=0.05)


def test_model_error_of_one_orientation_asks_for_the_most_detail():
    several, _ = balls(SPREAD, noise_ppm=0, voxel_size_mm=PROBLEM.voxel_size_mm)
    problems = flawed(PROBLEM, 1), PROBLEM, flawed(PROBLEM, 0), flawed(several, 1)
    most, *others = (estimate_detail(problem, start_of(problem)) for problem in problems)
    assert 0.8 < most <= 1
    assert max(others) < 0.3
    assert others[-1] == 0


def test_weights_that_do_not_ask_for_detail_get_it_only_from_the_setting():
    problem, model = flawed(balls(voxel_size_mm=(2, 2.5, 3))[0], 1), random_model("vandi")
    older, newer = (
        replace(problem, model=replace(model, restores_detail=asks)) for asks in (False, True)
    )
    plain, restored = solve(older, "vandi"), solve(newer, "vandi")
    assert plain.settings == {"detail": 0}
    assert difference(restored.chi_ppm, plain.chi_ppm) > 0.01
    assert np.array_equal(solve(newer, "vandi", detail=0).chi_ppm, plain.chi_ppm)
    assert np.array_equal(solve(older, "vandi", **restored.settings).chi_ppm, restored.chi_ppm)


def test_more_than_all_the_detail_is_refused():
    with pytest.raises(DataError, match=r"detail is 35\. Give a number from 0 to 1\."):
        solve(PROBLEM, "vandi", detail=35)
