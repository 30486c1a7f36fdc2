from dataclasses import replace

import numpy as np
import pytest

from tests.waveqsm.phase.heads import head, scan
from waveqsm.io.nifti import read_volume
from waveqsm.model.volume import CLEAR_SIGN, Sign, voxel_size_mm
from waveqsm.phase.field import tissue_field
from waveqsm.phase.morphology import close, fill_holes
from waveqsm.phase.sign import SignChoice, choose_sign, measure_sign
from waveqsm.protocol.phase import PhaseSettings


@pytest.fixture(scope="module")
def real_brain(data):
    """Field, mask, magnitude and voxel size. B0 lies along the third axis."""
    field, mask, magnitude = (
        read_volume(data / f"challenge2016/{name}.nii.gz") for name in ("phs_tissue", "msk", "magn")
    )
    return field.data, mask.data > 0, magnitude.data, voxel_size_mm(field.affine)


def unknown(sign):
    return replace(sign, is_known=False)


def test_the_skull_in_a_loose_mask_does_not_outvote_the_veins():
    image = scan(head(), (5, 10, 15), snr=200)
    whole_head = fill_holes(close(abs(image.echoes[0]) > 0.2, (3, 3, 3), 9))
    assert tissue_field(image, PhaseSettings(), brain_mask=whole_head).sign.evidence > CLEAR_SIGN


def test_a_real_brain_is_kept_and_its_negative_is_negated(real_brain):
    field, *rest = real_brain
    for factor, negated in [(1, ()), (-1, (0,))]:
        choice = choose_sign([unknown(measure_sign(factor * field, *rest, (0, 0, 1)))])
        assert (choice.negated, choice.warning, len(choice.notes)) == (negated, None, 1)


@pytest.mark.parametrize("wrong", [(1, 0, 0), (0, 1, 0)])
def test_a_wrong_axis_of_b0_is_not_taken_for_a_wrong_sign(real_brain, wrong):
    sign = measure_sign(*real_brain, wrong)
    assert sign.evidence < -CLEAR_SIGN / 2
    choice = choose_sign([unknown(sign)])
    assert not choice.negated
    assert "flip_sign" in choice.warning


@pytest.mark.parametrize("seed", range(3))
def test_a_magnitude_that_is_only_noise_proves_nothing(real_brain, seed):
    field, mask, _, voxel_mm = real_brain
    noise = np.random.default_rng(seed).rayleigh(size=field.shape).astype(np.float32)
    assert abs(measure_sign(field, mask, noise, voxel_mm, (0, 0, 1)).evidence) < 0.1


def test_a_calcification_does_not_outvote_veins_and_nuclei():
    tissues = head().tissues
    assert tissues.chi_ppm.min() < -0.2
    image = scan(head(), (8, 16, 24), bias=1.0)
    field = tissue_field(image, PhaseSettings(), brain_mask=tissues.brain)
    assert field.sign.evidence > CLEAR_SIGN


def test_a_known_convention_is_never_overruled():
    assert choose_sign([Sign(-2.0)]) == SignChoice()
    assert choose_sign([Sign(-2.0), unknown(Sign(-2.0))]).negated == (1,)


def test_a_weak_position_follows_its_fellows():
    assert choose_sign([unknown(Sign(-1.2)), unknown(Sign(0.1))]).negated == (0, 1)
