import numpy as np
import pytest

from waveqsm.io.nifti import read_mask, write_volume
from waveqsm.model.errors import PhaseError
from waveqsm.model.volume import Volume
from waveqsm.phase.referencing import subtract_reference
from waveqsm.phase.regions import labels_on_grid, mask_on_grid, regional_values

AFFINE = np.diag([2.0, 2, 2.5, 1])
CHI = np.indices((6, 5, 4))[0].astype(np.float32)
MASK = CHI < 5


def test_the_reference_has_mean_zero_and_the_outside_stays_zero():
    assert subtract_reference(CHI, MASK)[:, 0, 0].tolist() == [-2, -1, 0, 1, 2, 0]
    assert subtract_reference(CHI, MASK, CHI >= 4)[:, 0, 0].tolist() == [-4, -3, -2, -1, 0, 0]


def test_a_reference_region_outside_the_map_is_refused():
    with pytest.raises(PhaseError, match="outside the map"):
        subtract_reference(CHI, MASK, ~MASK)


def test_regional_values_count_only_what_was_mapped():
    labels = np.array([0, 1035, 1035, 0, 7, 7], np.int32)[CHI.astype(int)]
    small, large = regional_values(CHI, MASK, labels, AFFINE)
    assert (small.label, small.voxels, small.mean_ppm) == (7, 20, 4)
    assert (large.label, large.median_ppm, large.sd_ppm) == (1035, 1.5, 0.5)
    assert large.volume_ml == pytest.approx(0.4)


def test_labels_in_another_storage_order_land_in_place():
    flipped = AFFINE @ [[0, 0, -1, 5], [0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1]]
    assert np.array_equal(labels_on_grid(Volume(CHI[::-1].T, flipped), CHI.shape, AFFINE), CHI)


def test_interpolated_labels_are_refused():
    with pytest.raises(PhaseError, match="whole numbers"):
        labels_on_grid(Volume(CHI / 3, AFFINE), CHI.shape, AFFINE)


@pytest.mark.parametrize(
    "values",
    [MASK, 255.0 * MASK, 0.1 + 0.8 * MASK, np.where(MASK, 1, np.nan), np.stack([MASK] * 3, -1)],
)
def test_a_mask_may_be_spelt_in_many_ways(values, tmp_path):
    write_volume(tmp_path / "mask.nii", Volume(values, AFFINE))
    assert np.array_equal(mask_on_grid(read_mask(tmp_path / "mask.nii"), CHI.shape, AFFINE), MASK)


def test_a_mask_with_a_volume_an_echo_is_their_union(tmp_path):
    half = MASK & (np.arange(MASK.shape[2]) % 2 == 0)
    write_volume(tmp_path / "mask.nii", Volume(np.stack([half, MASK & ~half], -1), AFFINE))
    assert np.array_equal(mask_on_grid(read_mask(tmp_path / "mask.nii"), CHI.shape, AFFINE), MASK)


def test_a_mask_from_elsewhere_is_refused():
    elsewhere = AFFINE + 500 * np.eye(4, k=3)
    with pytest.raises(PhaseError, match="empty where the scan lies"):
        mask_on_grid(Volume(MASK, elsewhere), CHI.shape, AFFINE)
