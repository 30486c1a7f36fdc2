"""The defaults on the 2016 challenge's brain, against COSMOS of 12 orientations."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.paper.lesions import with_lesions
from benchmarks.paper.subjects import real_brain
from inversion.damping import estimate_damping
from inversion.data_term import data_terms
from inversion.grid import MaskGrid
from inversion.metrics import fine_texture, nrmse_percent, nuclei_share, slope
from tests.inversion.sources import ball_field, solve


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize(
    ("method", "most_error", "least_slope"),
    [
        ("ndi", 61.5, 0.71),
        ("ndi-smooth", 63, 0.70),
        ("tkd", 75, 0.68),
        ("l2", 70, 0.68),
        ("fansi", 60, 0.70),
        ("medi", 74, 0.70),
        ("tgv", 74, 0.70),
        ("vandi", 53.5, 0.74),
    ],
)
def test_defaults_come_close_to_cosmos(method, most_error, least_slope):
    brain = real_brain()
    pair = solve(brain.problem, method).chi_ppm, brain.reference_ppm, brain.problem.mask
    assert nrmse_percent(*pair) <= most_error
    assert slope(*pair) >= least_slope
    assert method != "ndi" or nuclei_share(*pair) >= 0.88
    assert method != "vandi" or fine_texture(*pair) >= 0.85


@pytest.mark.usefixtures("data")
def test_a_bleed_hardly_changes_the_damping():
    problem = real_brain().problem
    grid = MaskGrid.around(problem.mask, problem.voxel_size_mm)
    (term,) = data_terms(problem, grid)
    bleed = ball_field(np.argwhere(problem.mask), (55, 100, 90), 8, 1.0, (0, 0, 1))
    bleeding = replace(term, field_ppm=term.field_ppm + np.float32(bleed))
    assert estimate_damping(grid, [bleeding]) == pytest.approx(
        estimate_damping(grid, [term]), rel=0.2
    )


@pytest.mark.usefixtures("data")
def test_vandi_returns_lesions_unlike_those_it_learned_and_adds_nothing_else():
    lesions = with_lesions(real_brain())
    vandi = solve(lesions.problem, "vandi").chi_ppm - solve(real_brain().problem, "vandi").chi_ppm
    assert lesions.recovered(vandi) == pytest.approx({"bleed": 1, "calcification": 1}, abs=0.05)
    stray_ppb = 1000 * np.percentile(lesions.stray_ppm(vandi), (50, 99, 100))
    assert (stray_ppb < (3, 17, 189)).all()  # the network's own; plain NDI has 8, 123 and 548
