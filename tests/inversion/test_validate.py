from dataclasses import replace

import numpy as np
import pytest

from inversion.problem import DataError
from tests.inversion.sources import OBLIQUE, balls, changed, difference, solve

PROBLEM, _ = balls(voxel_size_mm=(3, 3, 3))


def test_the_length_of_the_b0_direction_changes_nothing():
    longer = changed(PROBLEM, b0_direction=np.multiply(OBLIQUE, 3))
    assert difference(solve(longer, "tkd").chi_ppm, solve(PROBLEM, "tkd").chi_ppm) < 1e-5


@pytest.mark.parametrize("kind", [np.uint8, np.int64, np.float32])
def test_a_mask_of_any_type_serves(kind):
    chi = solve(replace(PROBLEM, mask=PROBLEM.mask.astype(kind)), "tkd").chi_ppm
    np.testing.assert_array_equal(chi, solve(PROBLEM, "tkd").chi_ppm)


@pytest.mark.parametrize("direction", [(0, 0, 0), (0, 1), (0, np.nan, 1)])
def test_what_is_no_direction_is_refused(direction):
    with pytest.raises(DataError, match="no direction"):
        solve(changed(PROBLEM, b0_direction=direction), "tkd")
