import numpy as np
import pytest

from tests.waveqsm.io.images import head as small_head
from tests.waveqsm.phase.heads import head, positions, scan
from waveqsm.io.nifti import read_volume
from waveqsm.model.errors import PhaseError
from waveqsm.model.volume import voxel_size_mm
from waveqsm.phase.brain_mask import find_brain
from waveqsm.phase.morphology import dilate
from waveqsm.simulate import geometry
from waveqsm.simulate.phantom import head_phantom


def assert_is_the_brain(found, brain, affine):
    assert found[brain].mean() > 0.97
    assert (found & ~dilate(brain, voxel_size_mm(affine), 6)).sum() < 0.02 * brain.sum()


@pytest.mark.parametrize("slices", [slice(None), slice(28, 40)], ids=["whole", "slab"])
def test_the_brain_is_found_under_a_7_t_bias_field(slices):
    magnitude = abs(scan(head(), (12,), tesla=7, snr=30, bias=1).echoes[0, :, :, slices])
    found = find_brain(magnitude, head().affine)
    assert_is_the_brain(found, head().tissues.brain[:, :, slices], head().affine)


def test_a_neck_larger_than_the_brain_is_left_out_in_upside_down_sagittal_storage():
    shape, axes = (76, 58, 44), np.array([[0.0, 0, 1], [0, 1, 0], [-1, 0, 0]])
    affine = geometry.SlabGeometry(4.0 * np.array(shape), axes, np.array([0, 0, -65])).affine(shape)
    tissues = head_phantom(shape, affine)
    assert_is_the_brain(find_brain(tissues.magnitude, affine), tissues.brain, affine)


def test_a_hole_in_the_skull_does_not_let_the_mask_into_the_neck():
    tissues, affine = head().tissues, head().affine
    x, y, z = 100 * positions(tissues.brain.shape, affine)
    hole = (np.hypot(x, y + 20) < 14) & (z < -40)
    found = find_brain(np.where(hole, np.float32(0.8), tissues.magnitude), affine)
    assert_is_the_brain(found, tissues.brain, affine)


def test_a_dark_bleed_stays_in_the_mask():
    tissues, affine = head().tissues, head().affine
    x, y, z = 100 * positions(tissues.brain.shape, affine)
    bleed = (x - 30) ** 2 + y**2 + (z - 15) ** 2 < 15**2
    assert find_brain(tissues.magnitude * ~bleed, affine)[bleed].all()


def test_a_real_brain_without_its_skull_is_kept(data):
    magnitude = read_volume(data / "challenge2016" / "magn.nii.gz")
    brain = read_volume(data / "challenge2016" / "msk.nii.gz").data > 0
    assert find_brain(magnitude.data, magnitude.affine)[brain].mean() > 0.97


def test_an_image_with_nothing_thick_in_it_is_refused():
    magnitude = np.zeros((30, 30, 30), np.float32)
    magnitude[14:17] = 1
    with pytest.raises(PhaseError, match="no brain was found"):
        find_brain(magnitude, np.diag([2.0, 2, 2, 1]))


def test_a_scalp_that_closes_round_the_skull_is_left_out():
    brain = np.linalg.norm(small_head.positions() / [56, 66, 50], axis=-1) < 1
    found = find_brain(abs(small_head.echoes()[..., 0]).astype("f4"), small_head.AFFINE)
    assert found[brain].mean() > 0.97
    assert found.sum() < 1.05 * brain.sum()
