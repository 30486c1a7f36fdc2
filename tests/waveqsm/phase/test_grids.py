"""The forms that run in slabs, against SciPy on the whole volume."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from waveqsm.phase.grids import laplacian, resample, resample_within, smooth

VALUES = np.random.default_rng(0).normal(size=(70, 60, 50)).astype(np.float32)


@pytest.mark.parametrize("order", [1, 3])
def test_resampling_within_a_region_is_resampling_there(order):
    target, region = np.eye(4), VALUES[::-1] > 0.5
    target[:3] = np.c_[Rotation.from_rotvec([0.1, -0.2, 0.05]).as_matrix(), [2, -1, 3]]
    expected = resample(VALUES, np.eye(4), region.shape, target, order=order) * region
    found = resample_within(VALUES, np.eye(4), region, target, order=order)
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_slabs_leave_no_seams():
    large = np.tile(VALUES, (3, 2, 1))
    blurred = ndimage.gaussian_filter(large, (1, 0.5, 1), mode="constant", truncate=3)
    np.testing.assert_allclose(smooth(large, (1, 2, 1), 1), blurred, atol=1e-6)
    np.testing.assert_allclose(laplacian(large, (1, 1, 1)), ndimage.laplace(large), atol=1e-5)
