from dataclasses import replace
from functools import cache

import nibabel
import numpy as np
import pytest

from inversion.methods import invert
from inversion.metrics import nrmse_percent, slope
from tests.waveqsm.phase.heads import head, scan
from waveqsm.model.errors import PhaseError
from waveqsm.model.progress import silent
from waveqsm.model.volume import Image
from waveqsm.phase.alignment import IDENTITY, align
from waveqsm.phase.field import tissue_field
from waveqsm.phase.morphology import erode
from waveqsm.protocol.phase import PhaseSettings
from waveqsm.qc.assessment import of_field

DEFAULTS = PhaseSettings()


@cache
def image():
    return scan(head(), (5, 10, 15), snr=200)


@cache
def usual():
    return tissue_field(image(), DEFAULTS)


def in_usual_mask(image, settings=DEFAULTS):
    return tissue_field(image, settings, brain_mask=usual().brain_mask)


def inner():
    return erode(head().tissues.brain, (3, 3, 3), 5)


@pytest.mark.parametrize("unwrapping", ["path", "laplacian"])
@pytest.mark.parametrize("background", ["vsharp", "pdf"])
def test_every_method_gives_the_true_field_in_sign_and_scale(unwrapping, background):
    field = in_usual_mask(image(), PhaseSettings(unwrapping=unwrapping, background=background))
    assert field.field_ppm.dtype == field.weight.dtype == np.float32
    assert nrmse_percent(field.field_ppm, head().tissue_ppm, inner()) < 50
    assert 0.75 < slope(field.field_ppm, head().tissue_ppm, inner()) < 1.05
    assert of_field(field).all_warnings == ()


def test_a_single_echo_is_freed_of_its_curved_offset():
    field = in_usual_mask(scan(head(), (15,), snr=200))
    assert nrmse_percent(field.field_ppm, head().tissue_ppm, inner()) < 60
    assert field.r2star_per_s is None


def test_3_mm_with_two_short_echoes_gives_a_brain_sized_mask_and_a_plausible_map():
    field = tissue_field(scan(head(), (4.92, 7.38), snr=100), DEFAULTS)
    chi = invert(align([field], [IDENTITY]), "ndi", {}, silent).chi_ppm
    assert field.brain_mask.sum() == pytest.approx(head().tissues.brain.sum(), rel=0.2)
    assert np.corrcoef(chi[inner()], head().tissues.chi_ppm[inner()])[0, 1] > 0.65


def test_r2star_is_the_phantoms():
    assert np.median(abs(usual().r2star_per_s - head().tissues.r2star_per_s)[inner()]) < 1


def test_flip_sign_undoes_a_conjugate():
    conjugate = replace(image(), echoes=image().echoes.conj())
    flipped = in_usual_mask(conjugate, PhaseSettings(flip_sign=True))
    assert np.allclose(flipped.field_ppm, usual().field_ppm, atol=1e-5)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_images_scale_does_not_matter(scale):
    scaled = tissue_field(replace(image(), echoes=image().echoes * scale), DEFAULTS)
    assert nrmse_percent(scaled.field_ppm, usual().field_ppm, inner()) < 1


def test_sagittal_storage_gives_the_same_field():
    echoes, affine = image().echoes.transpose(0, 3, 2, 1), image().affine[:, [2, 1, 0, 3]]
    field = tissue_field(replace(image(), echoes=echoes, affine=affine), DEFAULTS)
    np.testing.assert_array_equal(field.brain_mask.T, usual().brain_mask)
    assert nrmse_percent(field.field_ppm.T, usual().field_ppm, inner()) < 5


def test_voxels_that_are_not_numbers_get_no_weight_and_spoil_no_others():
    lost = np.random.default_rng(0).random(inner().shape) < 0.002
    field = in_usual_mask(replace(image(), echoes=np.where(lost, np.nan, image().echoes)))
    assert not field.weight[lost].any()
    assert np.isfinite(field.r2star_per_s).all()
    assert nrmse_percent(field.field_ppm, usual().field_ppm, inner() & ~lost) < 15


def test_a_mask_of_much_noise_is_warned_of():
    field = tissue_field(image(), DEFAULTS, brain_mask=np.ones(inner().shape, bool))
    warned = [text.partition(":")[0] for text in of_field(field).all_warnings]
    assert warned == ["Brain mask"]  # the poor coverage follows from it


def test_a_real_crop_with_no_skull_gives_the_same_field_from_any_two_echoes(data):
    folder = data / "images" / "crop_3echo"
    magnitude, phase = (nibabel.load(folder / name) for name in ("Mag.nii", "Phase.nii"))
    signal = magnitude.get_fdata() * np.exp(1j * phase.dataobj.get_unscaled())
    echoes, times_s = np.moveaxis(signal, 3, 0).astype(np.complex64), (0.004, 0.008, 0.012)
    early, late = (
        tissue_field(Image(echoes[pair], magnitude.affine, times_s[pair], 7.0), DEFAULTS)
        for pair in (slice(0, 2), slice(1, 3))
    )
    both = early.mask & late.mask
    assert both.mean() > 0.8
    assert np.corrcoef(early.field_ppm[both], late.field_ppm[both])[0, 1] > 0.9


ONES = np.ones((2, 12, 12, 12), np.complex64)
NOISE = np.exp(1j * np.random.default_rng(0).uniform(-np.pi, np.pi, ONES.shape)).astype("c8")


@pytest.mark.parametrize(
    ("echoes", "times_s", "mask", "cause"),
    [
        (ONES, (0.01,), None, "number of echo times"),
        (ONES, (0.02, 0.01), None, "do not rise"),
        (ONES[..., :1], (0.01, 0.02), None, "3D scan"),
        (0 * ONES, (0.01, 0.02), None, "magnitude is zero"),
        (ONES, (0.01, 0.02), np.zeros(ONES.shape[1:], bool), "no signal inside the mask"),
        (ONES, (0.01, 0.02), np.indices(ONES.shape[1:])[0] == 3, "no phase is usable"),
        (NOISE, (0.01, 0.02), None, "no phase is usable"),
    ],
)
def test_what_cannot_be_processed_is_refused_with_its_cause(echoes, times_s, mask, cause):
    with pytest.raises(PhaseError, match=cause):
        tissue_field(Image(echoes, np.eye(4), times_s, 3.0), DEFAULTS, brain_mask=mask)
