import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.restoration import unwrap_phase

from tests.waveqsm.phase.heads import head
from waveqsm.model.volume import radians_per_ppm
from waveqsm.phase.field import UNWRAPPING
from waveqsm.phase.path_unwrap import BLOCKED, SAFE, step_costs, unwrap_by_path

sides = st.integers(5, 19)


def wrapped(phase):
    return np.angle(np.exp(1j * phase)).astype(np.float32)


def wrong_voxels(unwrapped, truth):
    turns = np.rint((unwrapped - truth) / (2 * np.pi))
    return turns.size - np.unique(turns, return_counts=True)[1].max()


@pytest.mark.parametrize("name", UNWRAPPING)
@given(shape=st.tuples(sides, sides, sides), seed=st.integers(0, 999))
def test_a_smooth_phase_comes_back_whatever_lies_outside_the_mask(name, shape, seed):
    random = np.random.default_rng(seed)
    truth = ndimage.gaussian_filter(random.standard_normal(shape), 2)
    truth *= 1.5 / max(abs(np.diff(truth, axis=axis)).max() for axis in range(3))
    mask = np.ones(shape, bool)
    mask[:2], mask[3:, :2] = False, False
    phase = wrapped(np.where(mask, truth, random.uniform(-3, 3, shape)))
    result = UNWRAPPING[name](np.asfortranarray(phase), np.ones(shape, np.float32), mask)
    error = (result - truth)[mask]
    assert np.ptp(error) < 0.02
    assert abs(wrapped(error)).max() < 0.02
    assert not result[~mask].any()


def test_path_following_adds_only_whole_turns_even_to_noise():
    phase = np.random.default_rng(0).uniform(-3, 3, (12, 11, 10)).astype(np.float32)
    result = unwrap_by_path(phase, np.ones_like(phase), np.ones(phase.shape, bool))
    assert abs(wrapped(result - phase)).max() < 1e-3


def test_parts_that_do_not_touch_are_each_unwrapped():
    truth = 1.1 * np.indices((20, 6, 6))[0]
    mask = np.ones(truth.shape, bool)
    mask[9:11] = False
    result = unwrap_by_path(wrapped(truth), np.ones(truth.shape, np.float32), mask)
    assert wrong_voxels(result[:9], truth[:9]) == wrong_voxels(result[11:], truth[11:]) == 0


def test_a_field_that_steepens_past_half_a_turn_a_voxel_is_followed():
    truth = 0.07 * np.indices((30, 8, 8))[0] ** 2  # the last step is 4 radians
    ones = np.ones(truth.shape, np.float32)
    assert wrong_voxels(unwrap_by_path(wrapped(truth), ones, ones > 0), truth) == 0


def test_beside_the_sinuses_at_7_t_fewer_voxels_are_wrong_than_with_scikit_image():
    model = head()
    brain = model.tissues.brain
    truth = radians_per_ppm(7, 0.008) * (model.tissue_ppm + model.background_ppm)
    ours = unwrap_by_path(wrapped(truth), model.tissues.magnitude, brain)
    theirs = unwrap_phase(np.ma.array(wrapped(truth), mask=~brain), rng=0).data
    assert wrong_voxels(ours[brain], truth[brain]) < wrong_voxels(theirs[brain], truth[brain])


def test_the_cost_kernel_equals_its_formula():
    random = np.random.default_rng(0)
    phase = np.pad(random.normal(0, 0.7, (6, 7, 8)), 2).astype(np.float32)
    signal = np.pad(random.uniform(0.1, 1, (6, 7, 8)), 2).astype(np.float32)
    costs = step_costs(phase.ravel(), signal.ravel(), np.array(phase.strides) // 4)
    for axis, cost in enumerate(costs):
        weakest = np.minimum(signal, np.roll(signal, -1, axis))
        step = wrapped(np.roll(phase, -1, axis) - phase) / (2 * np.pi) * (weakest > 0)
        bend = abs(step - np.roll(step, 1, axis)) + abs(step - np.roll(step, -1, axis))
        trust = np.maximum(1 - bend, 0) * np.sqrt((1 - 2 * abs(step)) * weakest)
        expected = np.where(weakest > 0, np.maximum((BLOCKED - 1) * (1 - trust), SAFE), BLOCKED)
        assert abs(cost - expected.ravel()).max() <= 1
