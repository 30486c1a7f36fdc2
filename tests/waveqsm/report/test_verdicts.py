from dataclasses import replace

import numpy as np
import pytest

from tests.waveqsm.report.subjects import brain, diagnostics, mapped, position, wave_fit
from waveqsm.io.nifti import read_volume
from waveqsm.report import checks
from waveqsm.report.measurements import measure_map, measure_position, roughness, unexplained
from waveqsm.report.verdicts import Level, verdicts_on


def levels(measurements):
    return {check.topic: check.level(value) for check, value in measurements.items()}


@pytest.fixture(scope="module")
def real_map(data):
    chi, mask = (read_volume(data / "challenge2016" / f"{n}.nii.gz") for n in ("chi_cosmos", "msk"))
    return replace(mapped(), chi_ppm=chi.data, mask=mask.data > 0, affine=chi.affine)


def test_a_real_brain_passes(real_map):
    assert set(levels(measure_map(real_map)).values()) == {Level.PASS}


@pytest.mark.parametrize(
    ("factor", "topic", "level"),
    [
        (7 / 3, "Scale", Level.CHECK),  # the wrong field strength
        (1e-3, "Scale", Level.FAIL),  # milliseconds for seconds
        (123.2, "Scale", Level.FAIL),  # hertz for ppm
    ],
)
def test_a_real_brain_with_a_wrong_factor_is_caught(real_map, factor, topic, level):
    found = levels(measure_map(replace(real_map, chi_ppm=factor * real_map.chi_ppm)))
    assert {name: found[name] for name in found if found[name]} == {topic: level}


def test_one_voxel_that_is_no_number_fails_the_map():
    result = mapped()
    result.chi_ppm[17, 21, 19] = np.nan
    assert levels(measure_map(result))["Scale"] == Level.FAIL


def test_the_masks_volume_is_the_ellipsoids():
    expected_ml = 4 / 3 * np.pi * 6.5 * 8 * 6.25
    assert measure_position(position())[checks.BRAIN_VOLUME] == pytest.approx(expected_ml, rel=0.01)


def test_coverage_is_the_known_share_of_the_brain():
    whole = position()
    half = replace(whole.field, mask=brain() & (np.arange(40) % 2 == 0))
    assert measure_position(replace(whole, field=half))[checks.COVERAGE] == pytest.approx(0.5, 0.02)


def test_noise_is_not_held_against_the_wave_fit():
    signal, missed, noise = np.random.default_rng(0).normal(size=(3, 10**5)) * [[1], [0.1], [0.5]]
    size = np.linalg.norm(signal + noise)
    fit = replace(
        wave_fit(),
        residual_after=np.linalg.norm(missed + noise) / size,
        residual_expected=np.linalg.norm(noise) / size,
    )
    assert unexplained(fit) == pytest.approx(0.1, rel=0.05)


def test_the_worst_echo_decides_the_wave_fit():
    good = position()
    imaged = replace(good.imaged, diagnostics=diagnostics((wave_fit(), wave_fit(0.3))))
    assert levels(measure_position(replace(good, imaged=imaged)))["Wave fit"] == Level.FAIL


def test_coil_maps_of_noise_fail_and_smooth_ones_pass():
    smooth = diagnostics().coil_preview
    noise = np.random.default_rng(0).normal(size=smooth.shape)
    assert roughness(smooth) == 0
    assert checks.CALIBRATION.level(roughness(noise / np.linalg.norm(noise, axis=0))) == Level.FAIL


@pytest.mark.parametrize(("angles", "widest"), [((0, 7, -6), 13), ((0, 178), 2)])
def test_head_angles_are_between_axes_not_arrows(angles, widest):
    assert measure_map(mapped(angles))[checks.HEAD_ANGLES] == pytest.approx(widest)


def test_an_inversion_that_was_still_descending_needs_a_look():
    assert levels(measure_map(replace(mapped(), costs=(4, 2, 1))))["Convergence"] == Level.CHECK


def test_the_worst_run_decides_and_comes_first():
    verdicts = verdicts_on(
        {
            1: {checks.BRAIN_VOLUME: 1300},
            2: {checks.BRAIN_VOLUME: 1300, checks.REGISTRATION: 0.95},
            3: {checks.BRAIN_VOLUME: 1300, checks.REGISTRATION: 0.4},
        }
    )
    assert [(v.check.topic, v.level) for v in verdicts] == [
        ("Registration", Level.FAIL),
        ("Brain mask", Level.PASS),
    ]
