"""Each ordinary flaw leaves nearly the field of the clean twin."""

from functools import cache

import numpy as np
import pytest

from inversion.metrics import nrmse_percent
from tests.waveqsm.phase import spoiled
from tests.waveqsm.phase.heads import head
from waveqsm.model.volume import voxel_size_mm
from waveqsm.phase.brain_mask import find_brain
from waveqsm.phase.field import combined_magnitude, tissue_field, without_background
from waveqsm.phase.head_size import adult_voxel_mm, noise_floor
from waveqsm.phase.morphology import dilate, erode
from waveqsm.phase.outliers import mend_outliers
from waveqsm.phase.quality import beside_air, trusted_region
from waveqsm.phase.slice_offsets import remove_slice_offsets
from waveqsm.protocol.phase import PhaseSettings

ONE, FOUR = (20,), (5, 11, 17, 23)
clean = cache(spoiled.clean)


@cache
def newborn():
    return spoiled.newborn(clean(FOUR))


@cache
def field_of(scan):
    return tissue_field(scan.image, PhaseSettings(), brain_mask=scan.brain)


def error(scan):
    return nrmse_percent(field_of(scan).field_ppm, scan.tissue_ppm, scan.inner)


def found_brain(scan):
    return find_brain(combined_magnitude(scan.image.echoes), scan.image.affine)


@pytest.mark.parametrize(
    ("times_ms", "flaw", "points"),
    [
        pytest.param(FOUR, lambda s: spoiled.lone_bad_voxels(s, 0.002), 2, id="outliers"),
        pytest.param(ONE, lambda s: spoiled.lone_bad_voxels(s, 0.002), 2, id="outliers, one echo"),
        pytest.param(FOUR, lambda s: spoiled.lone_bad_voxels(s, 0.002, empty=True), 2, id="empty"),
        pytest.param(FOUR, lambda s: spoiled.slice_offsets(s, 3), 2, id="slices"),
        pytest.param(ONE, lambda s: spoiled.slice_offsets(s, 0.3), 12, id="slices, one echo"),
        pytest.param(ONE, lambda s: spoiled.slice_offsets(s, 3, axis=0), 12, id="sagittal slices"),
        pytest.param(FOUR, lambda s: spoiled.concomitant_field(s, 0.02), 2, id="concomitant"),
        pytest.param(FOUR, lambda s: spoiled.resized(s, 0.07), 2, id="mouse"),
    ],
)
def test_a_flaw_costs_little(times_ms, flaw, points):
    assert error(flaw(clean(times_ms))) < error(clean(times_ms)) + points


@pytest.mark.parametrize(("times_ms", "rad", "hz"), [(FOUR, 0, 0.4), (FOUR, 0, 1), (ONE, 0.1, 0)])
def test_small_slice_offsets_are_better_corrected_than_left(times_ms, rad, hz, monkeypatch):
    corrected = error(spoiled.slice_offsets(clean(times_ms), rad, hz))
    monkeypatch.setattr("waveqsm.phase.field.remove_slice_offsets", lambda *_: None)
    assert corrected < error(spoiled.slice_offsets(clean(times_ms), rad, hz))


def test_the_skull_in_a_loose_mask_is_not_taken_for_slice_offsets():
    scan = newborn()
    echoes = scan.image.echoes.copy()
    remove_slice_offsets(echoes, dilate(scan.brain, (1, 1, 1), 2), (3, 3, 3))
    assert np.array_equal(echoes, scan.image.echoes)


def test_a_newborn_is_mapped_through_a_skull_thinner_than_a_voxel():
    score = spoiled.score(newborn())
    assert score.nrmse < 70  # the limit for the other flaws that cannot be wholly undone
    assert 0.7 < score.slope < 1.1
    assert score.mapped > 0.99


def test_wrong_wraps_beside_air_do_not_spread_into_the_tissue_field():
    x, y, z = np.mgrid[-60:61:3, -60:61:3, -60:61:3].astype(np.float32)
    brain, from_air = x**2 + y**2 + z**2 < 57**2, np.sqrt(x**2 + y**2 + (z + 70) ** 2)
    background = 2000 * (3 * (z + 70) ** 2 / from_air**2 - 1) / from_air**3
    poor, bleed = from_air < 28, x**2 + y**2 + (z + 28) ** 2 < 5**2
    quality = (~poor & ~bleed).astype(np.float32)
    gap = beside_air(quality, background, brain, (3, 3, 3))
    assert gap[poor & brain].mean() > 0.95
    assert not gap[bleed].any()
    weight = (brain & ~gap).astype(np.float32)
    (right, _), (wrong, mapped) = (
        without_background(total, brain, weight, (3, 3, 3), (0, 0, 1), "vsharp", has_offset=False)
        for total in (background, background - poor)
    )
    assert abs(wrong - right).max() < 1e-3
    assert mapped[poor & erode(brain, (3, 3, 3), 5)].all()


def test_phase_that_is_blanked_is_left_out_or_taken_from_the_other_echoes():
    scan = clean(FOUR)
    top = np.indices(scan.brain.shape)[2] > 40
    assert error(spoiled.blank_phase(scan, top, slice(3, 4))) < error(scan) + 4
    mask = field_of(spoiled.blank_phase(scan, top, value_rad=-np.pi)).mask
    assert not mask[top].any()
    assert mask[scan.inner & ~top].mean() > 0.9


@pytest.mark.parametrize(
    ("times_ms", "tesla", "snr", "fewer"),
    [((4, 5, 25), 3, 25, 2), ((4, 25, 26), 3, 25, 2), (tuple(range(4, 71, 6)), 7, 12, 4)],
    ids=["long gap", "long first gap", "echoes that sink into noise"],
)
def test_added_echoes_do_no_harm(times_ms, tesla, snr, fewer):
    scan = clean(times_ms, tesla, snr)
    assert error(scan) < error(spoiled.first_echoes(scan, fewer))


def test_a_clean_scan_is_not_corrected_and_a_lone_frequency_is_kept():
    scan = clean(FOUR)
    echoes, times_s = scan.image.echoes.copy(), scan.image.echo_times_s
    remove_slice_offsets(echoes, scan.brain, (3, 3, 3))
    assert np.array_equal(echoes, scan.image.echoes)
    echoes[:, 20, 36, 40] *= np.exp(100j * np.array(times_s))
    before = echoes.copy()
    mend_outliers(echoes, times_s, scan.brain)
    assert np.array_equal(echoes[:, 20, 36, 40], before[:, 20, 36, 40])
    assert np.mean(echoes[:, scan.inner] != before[:, scan.inner]) < 1e-3


def test_the_stored_noise_and_residual_are_the_scans():
    scan, other = clean(FOUR), spoiled.clean(FOUR, seed=1)
    field, inner = field_of(scan), scan.inner
    difference = (field.field_ppm - field_of(other).field_ppm)[inner] / np.sqrt(2)
    assert field.noise_ppm == pytest.approx(1.4826 * np.median(abs(difference)), rel=0.35)
    phase_noise = 1 / 60 / np.median(abs(scan.image.echoes[:, inner]))
    assert 0.4 * phase_noise < field.echo_residual_rad < phase_noise


def test_a_visible_noise_floor_is_not_taken_for_tissue():
    scan = clean(tuple(range(4, 71, 6)), 7, 12)
    found = found_brain(scan)
    assert found[scan.brain].mean() > 0.97
    assert found.sum() < 1.15 * scan.brain.sum()


@pytest.mark.parametrize("shrink", [spoiled.newborn, lambda scan: spoiled.resized(scan, 0.07)])
def test_a_small_brain_is_found_without_its_closed_scalp(shrink):
    scan = shrink(clean((8,), voxel_mm=2))
    found = found_brain(scan)
    assert found[scan.brain].mean() > 0.97
    assert (found & ~dilate(scan.brain, (1, 1, 1), 2.5)).sum() < 0.02 * scan.brain.sum()


@pytest.mark.parametrize("part", [np.s_[:], np.s_[:, :, 28:38], np.s_[20:40, 25:45, 30:42]])
def test_no_slab_or_crop_of_an_adult_is_taken_for_a_small_head(part):
    voxel_mm = voxel_size_mm(head().affine)
    assert adult_voxel_mm(abs(clean(ONE).image.echoes[0])[part], voxel_mm) == voxel_mm


def test_a_channel_of_noise_that_reaches_the_surface_is_kept_in_the_depth():
    x, y, z = np.mgrid[-60:61:3, -60:61:3, -60:61:3]
    brain, channel = x**2 + y**2 + z**2 < 57**2, (np.hypot(x, y) < 7) & (z < 0)
    quality = (brain & ~channel).astype(np.float32)
    trusted = trusted_region(quality, 0 * quality, brain, (3, 3, 3))
    assert trusted[channel & (z > -45)].all()
    assert not trusted[~brain].any()


def test_dark_tissue_is_not_taken_for_noise_where_the_air_is_blanked():
    radius = np.linalg.norm(np.mgrid[-24:25, -24:25, -24:25], axis=0).astype(np.float32)
    assert noise_floor(np.clip((23 - radius) / 10, 0, 1))[0] == 0
