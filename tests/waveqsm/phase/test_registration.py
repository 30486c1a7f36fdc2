from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import SimpleITK as sitk

from tests.waveqsm.phase.heads import positions
from waveqsm.model.errors import PhaseError
from waveqsm.model.volume import Pose, TissueField
from waveqsm.phase.alignment import IDENTITY, align, describe
from waveqsm.phase.registration import register
from waveqsm.simulate import geometry
from waveqsm.simulate.phantom import head_phantom

SHAPE = (80, 96, 84)
STRAIGHT = geometry.SlabGeometry(2.0 * np.array(SHAPE), np.eye(3), np.zeros(3)).affine(SHAPE)
SAGITTAL = geometry.pose((8, 0, 0)) @ np.eye(4)[[2, 1, 0, 3]] @ STRAIGHT


@cache
def position(turn_deg=(0, 0, 0), shift_mm=(0, 0, 0), bias=1.0, sagittal=False):
    """Return a head whose 'field' is a ramp fixed in it, along its x axis."""
    affine, pose = SAGITTAL if sagittal else STRAIGHT, geometry.pose(turn_deg, shift_mm)
    tissues = head_phantom(SHAPE, affine, pose)
    x, y, z = positions(SHAPE, affine)
    magnitude = tissues.magnitude * np.exp(-0.04 * tissues.r2star_per_s)
    shadow = np.exp(-((x + 0.5) ** 2 + y**2 + (z + 0.3) ** 2) / 0.1)
    magnitude *= np.exp(bias * (0.7 * x + 0.5 * z + 0.6 * y**2 - 0.6 * shadow))
    noise = np.random.default_rng(sum(turn_deg) + 99).standard_normal(SHAPE, np.float32)
    brain = tissues.brain
    ramp = positions(SHAPE, np.linalg.inv(pose) @ affine)[0] * brain
    magnitude = abs(magnitude + 0.02 * noise)
    return TissueField(ramp, brain, brain, magnitude, magnitude * brain, None, affine, 20.0)


MOTIONS = [((30, 0, 0), (4, -6, 3), False), ((-12, 20, -18), (-5, 2, 6), True)]


@pytest.mark.parametrize(("turn_deg", "shift_mm", "sagittal"), MOTIONS)
def test_30_degrees_are_found_to_a_fifth_under_the_opposite_bias(turn_deg, shift_mm, sagittal):
    pose = register(position(), position(turn_deg, shift_mm, -1.0, sagittal))
    error = describe(Pose(np.linalg.inv(geometry.pose(turn_deg, shift_mm)) @ pose.matrix, 1))
    assert error.rotation_deg < 0.2
    assert error.shift_mm < 0.2


def test_a_mouses_head_is_registered_as_well():
    shrink, (turn_deg, shift_mm, _) = np.diag([0.07, 0.07, 0.07, 1]), MOTIONS[0]
    heads = position(), position(turn_deg, shift_mm, -1.0, False)
    pose = register(*(replace(one, affine=shrink @ one.affine) for one in heads))
    found = np.linalg.inv(shrink) @ pose.matrix @ shrink
    error = describe(Pose(np.linalg.inv(geometry.pose(turn_deg, shift_mm)) @ found, 1))
    assert error.rotation_deg < 0.3
    assert error.shift_mm < 0.3


def test_the_pose_is_the_same_on_any_number_of_threads():
    moving, poses = position(*MOTIONS[0][:2], -1.0, False), []
    usual = sitk.ProcessObject.GetGlobalDefaultNumberOfThreads()
    for threads in (1, 5):
        sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(threads)
        poses.append(register(position(), moving).matrix)
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(usual)
    assert np.array_equal(*poses)


def test_an_image_of_something_else_is_refused():
    noise = np.random.default_rng(0).random(SHAPE, np.float32)
    with pytest.raises(PhaseError, match="does not match"):
        register(position(), replace(position(), magnitude=noise))


def test_a_field_fixed_in_the_head_is_carried_back_with_its_b0():
    turn_deg, shift_mm, sagittal = MOTIONS[1]
    pose = geometry.pose(turn_deg, shift_mm)
    fields = iter([position(), position(turn_deg, shift_mm, -1.0, sagittal)])
    first, second = align(fields, [IDENTITY, Pose(pose, 1)]).orientations
    known = second.weight > 0
    assert known.sum() > 0.93 * position().mask.sum()
    assert np.median(abs(second.field_ppm - first.field_ppm)[known]) < 1e-4
    assert first.b0_direction == (0, 0, 1)
    assert second.b0_direction == pytest.approx(pose[:3, :3].T @ [0, 0, 1])


def test_a_given_b0_turns_with_the_head_as_the_affines_z_does():
    pose = geometry.pose((0, 0, 30), (0, 0, 0))
    nose_first = replace(position(), given_b0_direction=(0, 1, 0))
    first, second = align([nose_first, nose_first], [IDENTITY, Pose(pose, 1)]).orientations
    assert first.b0_direction == (0, 1, 0)
    assert second.b0_direction == pytest.approx(pose[:3, :3].T @ [0, 1, 0])


def test_weight_is_zero_where_an_orientation_has_no_data():
    upper = position().mask & (np.arange(SHAPE[2]) >= 40)
    problem = align([position(), replace(position(), mask=upper)], [IDENTITY, IDENTITY])
    assert np.array_equal(problem.orientations[1].weight > 0, upper)
    assert np.array_equal(problem.mask, position().mask)


def test_a_pose_is_described_by_its_turn_and_shift():
    motion = describe(Pose(geometry.pose((0, 0, 25), (3, 0, 4)), 1))
    assert (motion.rotation_deg, motion.shift_mm) == pytest.approx((25, 5))
