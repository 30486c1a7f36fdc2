from itertools import permutations, product

import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from tests.waveqsm.report.subjects import STORAGE_ORDERS, marked_head, world_mm
from waveqsm.report.browsers import spread
from waveqsm.report.views import around, tilt_degrees, views_of, whole

TOWARDS = dict(zip("RASLPI", np.vstack([np.eye(3), -np.eye(3)]), strict=True))


@pytest.mark.parametrize("order", STORAGE_ORDERS, ids="".join)
def test_a_mark_on_the_right_front_top_lies_by_those_letters(order):
    data, affine = marked_head(order)
    assert nibabel.aff2axcodes(affine) == order
    for view in views_of(whole(data.shape), affine):
        projection = np.max([view.cut(data, index) for index in view.indices[0]], axis=0)
        row, column = np.argwhere(projection == data.max()).mean(axis=0) / projection.shape
        assert view.marks["top" if row < 0.5 else "bottom"] in "RAS"
        assert view.marks["left" if column < 0.5 else "right"] in "RAS"


@given(st.integers(0, 10**6), st.sampled_from([-1, 1]))
def test_letters_point_the_right_way_on_any_oblique_grid(seed, handedness):
    affine = np.eye(4)
    affine[:3, :3] = Rotation.random(random_state=seed).as_matrix() * (handedness, 2, 3)
    world = np.moveaxis(world_mm((9, 10, 11), affine), -1, 0)
    for view in views_of(whole(world.shape), affine):
        points = np.moveaxis(view.cut(world, 4), 0, -1)
        np.testing.assert_allclose(view.points_mm(4), points, atol=1e-9)
        for side, step in (
            ("top", points[0, 0] - points[1, 0]),
            ("left", points[0, 0] - points[0, 1]),
        ):
            assert step @ TOWARDS[view.marks[side]] > 0.3 * np.linalg.norm(step)


def test_planes_are_laid_out_as_on_the_console():
    marks = {v.plane: "".join(v.marks.values()) for v in views_of(whole((9, 9, 9)), np.eye(4))}
    assert marks == {"axial": "APRL", "coronal": "SIRL", "sagittal": "SIAP"}


def test_pictures_keep_the_proportions_of_the_field_of_view():
    affine = np.array([[0, 0, 3.0, 0], [1, 0, 0, 0], [0, -2, 0, 0], [0, 0, 0, 1]])
    sizes = {view.plane: view.size_mm for view in views_of(whole((100, 60, 30)), affine)}
    assert sizes == {"axial": (90, 100), "coronal": (90, 120), "sagittal": (100, 120)}


@pytest.mark.parametrize(
    ("shape", "planes"),
    [((64, 64, 1), ["axial"]), ((64, 3, 64), ["coronal"]), ((1, 5, 5), ["sagittal"])],
)
def test_a_slice_or_a_thin_stack_is_shown_in_its_own_plane(shape, planes):
    assert [view.plane for view in views_of(whole(shape), np.eye(4))] == planes


def test_a_slice_is_labelled_with_its_place_in_the_scanner():
    affine = np.diag([-2.0, 2, 2, 1])
    affine[:3, 3] = 10, -30, -5
    locations = [view.location(8) for view in views_of(whole((10, 10, 10)), affine)]
    assert locations == ["S 11.0 mm", "P 14.0 mm", "L 6.0 mm"]


def test_tilt_is_the_slabs_angle_in_any_storage_order():
    turn = Rotation.from_euler("x", 8, degrees=True).as_matrix()
    for axes, signs in product(permutations(range(3)), product((-1, 2), repeat=3)):
        affine = np.eye(4)
        affine[:3, :3] = turn[:, axes] * signs
        assert tilt_degrees(affine) == pytest.approx(8)


def test_the_box_round_a_mask_stops_at_the_grid():
    mask = np.zeros((10, 10, 10), bool)
    mask[1:3, 5, 8:] = True
    assert around(mask, np.diag([1.0, 2, 1, 1]), 2) == (range(5), range(4, 7), range(6, 10))


@given(st.integers(0, 50), st.integers(1, 500), st.integers(0, 40))
def test_slices_are_distinct_and_centred(start, length, most):
    span = range(start, start + length)
    indices = spread(span, most)
    assert indices == sorted(set(indices) & set(span))
    assert indices[len(indices) // 2] == span[length // 2]
    assert len(indices) <= max(most, 1)
