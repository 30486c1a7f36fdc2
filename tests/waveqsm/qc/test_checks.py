from dataclasses import replace

import numpy as np
import pytest

from recon.misfit import Misfit
from tests.waveqsm.report.subjects import brain, diagnostics, mapped, orientation
from waveqsm.io.nifti import read_volume
from waveqsm.qc.assessment import Assessment, Findings, of_field, of_map, of_reconstruction
from waveqsm.qc.chi_map import widest_angle_deg
from waveqsm.qc.field import brain_volume_ml, coverage
from waveqsm.qc.pose import registration_correlation
from waveqsm.qc.reconstruction import coil_map_roughness
from waveqsm.qc.verdicts import Level


def levels(findings):
    return {check.topic: check.level(value) for check, value in findings.measures.items()}


@pytest.fixture(scope="module")
def real_map(data):
    chi, mask = (read_volume(data / "challenge2016" / f"{n}.nii.gz") for n in ("chi_cosmos", "msk"))
    return replace(mapped(), chi_ppm=chi.data, mask=mask.data > 0, affine=chi.affine)


def test_a_real_brain_passes(real_map):
    assert set(levels(of_map(real_map)).values()) == {Level.PASS}


@pytest.mark.parametrize(
    ("factor", "topic", "level"),
    [
        (3, "Scale", Level.CHECK),  # the wrong field strength
        (1e-3, "Scale", Level.FAIL),  # milliseconds for seconds
        (123.2, "Scale", Level.FAIL),  # hertz for ppm
    ],
)
def test_a_real_brain_with_a_wrong_factor_is_caught(real_map, factor, topic, level):
    found = levels(of_map(replace(real_map, chi_ppm=factor * real_map.chi_ppm)))
    assert {name: found[name] for name in found if found[name]} == {topic: level}


def test_one_voxel_that_is_no_number_fails_the_map():
    result = mapped()
    result.chi_ppm[17, 21, 19] = np.nan
    assert levels(of_map(result))["Scale"] == Level.FAIL


def test_the_masks_volume_is_the_ellipsoids():
    expected_ml = 4 / 3 * np.pi * 6.5 * 8 * 6.25
    assert brain_volume_ml.measure(orientation().field) == pytest.approx(expected_ml, rel=0.01)


def test_coverage_is_the_known_fraction_of_the_brain():
    whole = orientation()
    half = replace(whole.field, mask=brain() & (np.arange(40) % 2 == 0))
    assert coverage.measure(half) == pytest.approx(0.5, 0.02)


def test_noise_is_not_held_against_the_model():
    """What chance could show is left out too, which takes many samples to make small."""
    echo = 100 * np.exp(-((np.arange(-64, 64) / 4) ** 2))
    signal, missed, noise = np.random.default_rng(0).normal(size=(3, 2000, 8, 128))
    data = echo * (signal + 0.2 * missed) + 10 * noise
    misfit = Misfit.of(data, echo * signal)
    assert misfit.relative > 0.4
    assert misfit.unexplained == pytest.approx(0.2, rel=0.1)


@pytest.mark.parametrize(
    ("unexplained", "level"), [(0.02, Level.PASS), (0.17, Level.CHECK), (0.3, Level.FAIL)]
)
def test_unexplained_signal_is_warned_of_once(unexplained, level):
    findings = of_reconstruction(replace(diagnostics(), unexplained=unexplained))
    assert levels(findings)["Model fit"] == level
    assert len(findings.all_warnings) == (level != Level.PASS)


def test_a_warning_stored_with_a_field_is_still_told():
    findings = of_field(replace(orientation().field, warnings=("Stored.",)))
    assessment = Assessment({2: findings}, Findings())
    assert (assessment.level, assessment.warnings) == (Level.CHECK, ("run-2: Stored.",))


def test_coil_maps_of_noise_fail_and_smooth_ones_pass():
    smooth = diagnostics()
    noise = np.random.default_rng(0).normal(size=smooth.coil_preview.shape)
    rough = replace(smooth, coil_preview=noise / np.linalg.norm(noise, axis=0))
    assert coil_map_roughness.measure(smooth) == 0
    assert levels(of_reconstruction(rough))["Calibration"] == Level.FAIL


@pytest.mark.parametrize(("angles", "widest"), [((0, 7, -6), 13), ((0, 178), 2)])
def test_head_angles_are_between_axes_not_arrows(angles, widest):
    assert widest_angle_deg.measure(mapped(angles)) == pytest.approx(widest)


def test_an_inversion_that_was_still_descending_needs_a_look():
    assert levels(of_map(replace(mapped(), costs=(4, 2, 1))))["Convergence"] == Level.CHECK


def test_the_worst_run_decides_and_comes_first():
    by_run = {
        run: Findings({brain_volume_ml: 1300, registration_correlation: correlation})
        for run, correlation in [(2, 0.95), (3, 0.4)]
    }
    verdicts = Assessment(by_run, Findings()).verdicts
    assert [(v.check.topic, v.level) for v in verdicts] == [
        ("Registration", Level.FAIL),
        ("Brain mask", Level.PASS),
    ]
