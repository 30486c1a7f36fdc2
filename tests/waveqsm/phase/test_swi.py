import numpy as np
import pytest

from tests.waveqsm.phase.veins import best_homodyne_cnr, vein_cnr, weighted
from waveqsm.io.dicom.geometry import slice_axis
from waveqsm.model.readout import Distortion
from waveqsm.model.results import ChiMap
from waveqsm.model.volume import Image, TissueField
from waveqsm.phase.morphology import erode
from waveqsm.phase.swi import sliding_minimum, susceptibility_weighted
from waveqsm.simulate.anatomy import LABELS

AT_7T = 1.5, (144, 174, 54), (15,), 7.0


def test_veins_stand_out_more_than_in_homodyne_swi():
    tissues, image, swi = weighted(*AT_7T)
    cnr = vein_cnr(tissues, image.affine)
    assert cnr(swi.image) > 1.5 * best_homodyne_cnr(image, tissues.brain, cnr) > 0


def test_white_matter_shows_neither_the_bias_field_nor_wraps():
    tissues, image, swi = weighted(*AT_7T)
    white = erode(abs(tissues.r2star_per_s - 20) < 0.1, (1.5,) * 3, 2)
    low, high = np.percentile(abs(image.echoes[0])[white], (1, 99))
    assert high / low > 2
    assert np.percentile(swi.image[white], (1, 99)) == pytest.approx(1000, rel=0.25)


def test_a_bleed_is_dark_and_the_projection_is_nowhere_brighter():
    tissues, _, swi = weighted(*AT_7T)
    assert np.median(swi.image[tissues.labels == LABELS["bleed"]]) < 300
    assert swi.slab_mm == 10.5
    assert (swi.minip <= swi.image).all()


def test_an_undistorted_map_weights_the_undistorted_magnitude():
    seen, brain = np.ones((12, 12, 12), np.float32), np.ones((12, 12, 12), bool)
    seen[5, 6, 6] = 0.3
    true, moved = np.roll(seen, 1, axis=0), Distortion(1.0, 1.0, True, 0.0)
    field = TissueField(0 * true, brain, brain, true, true, None, np.eye(4), 1.0, distortion=moved)
    mapped = ChiMap(0 * true, brain, np.eye(4), (), (), {}, None, ())
    swi = susceptibility_weighted(Image(seen[None] + 0j, np.eye(4), (0.02,), 7), field, mapped, 2)
    assert swi.image == pytest.approx(1000 * true, rel=0.01)


def test_the_projection_is_centred_and_keeps_the_skull_off_the_brain():
    column = np.array([0, 9, 9, 9, 2, 9, 9, 9], np.float32).reshape(1, 8, 1)
    projected = sliding_minimum(column, column > 0, axis=1, slices=3)
    assert projected.ravel().tolist() == [0, 9, 9, 2, 2, 2, 9, 9]


def test_the_projection_is_axial_unless_thick_slices_lie_otherwise():
    sagittal = np.eye(4)[:, [2, 1, 0, 3]]
    assert slice_axis(sagittal) == 0
    assert slice_axis(sagittal @ np.diag([1, 1, 3, 1])) == 2
