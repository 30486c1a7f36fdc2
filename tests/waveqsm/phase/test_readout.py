"""Distortion and fat along the readout, on a ball whose rows are summed by the signal equation."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import waveqsm
from tests.simulation import simulate_tiny
from waveqsm.io.images import ImageFiles, read_image
from waveqsm.model.volume import Image
from waveqsm.phase.field import tissue_field
from waveqsm.phase.rows import SHARP, extend_rows, invert_shift, sample_rows
from waveqsm.protocol.phase import PhaseSettings
from waveqsm.qc.field import displacement_mm

SHAPE, VOXEL_MM, FINE, BALL_MM = (56, 40, 40), 2.0, 4, 34
HZ_PER_PPM, BANDWIDTH_HZ = 42.577478 * 7, 200.0
DEFAULTS, OFF = PhaseSettings(), PhaseSettings(undistort=False, remove_fat=False)


def points_mm(fine=1):
    x, y, z = (np.arange(-n // 2, n // 2, dtype=float) for n in (fine * SHAPE[0], *SHAPE[1:]))
    return VOXEL_MM * np.array(np.meshgrid(x / fine, y, z, indexing="ij"))


def radius_mm(fine=1):
    return np.linalg.norm(points_mm(fine), axis=0)


@cache
def echo(time_s, bandwidth_hz, with_fat):
    """The field is a harmonic saddle, of 150 Hz to either side, and the tissue's own ripple."""
    (x, y, z), r = points_mm(FINE), radius_mm(FINE)
    ripple = np.sin(0.5 * x + 1) * np.sin(0.4 * y) * np.cos(0.45 * z)
    fat = (r > BALL_MM + 5) & (r < BALL_MM + 11) & with_fat
    hz = 0.13 * (y * y - z * z) + 0.05 * x * y + 6 * ripple - 3.4 * HZ_PER_PPM * fat
    water = (1 + 0.1 * np.cos(0.6 * x) * np.cos(0.3 * z)) * np.clip(BALL_MM + 0.5 - r, 0, 1)
    spins = ((water + fat) * np.exp(2j * np.pi * hz * time_s)).astype(np.complex64)
    seen = (x / VOXEL_MM + SHAPE[0] // 2 + hz / bandwidth_hz) / SHAPE[0]
    step = np.exp(2j * np.pi * seen).astype(np.complex64)  # from one sample to the next
    spins *= step.conj() ** (SHAPE[0] // 2)
    samples = []
    for _ in range(SHAPE[0]):
        samples.append(spins.sum(axis=0))
        spins *= step
    noise = np.random.default_rng(0).normal(0, 0.001, (*SHAPE, 2)) @ [1, 1j]
    return np.fft.fft(np.fft.ifftshift(samples, axes=0), axis=0) / (FINE * SHAPE[0]) + noise


def image(*bandwidths_hz, with_fat=False):
    times_s = (0.004, 0.008, 0.012)[-len(bandwidths_hz) :]
    echoes = [echo(*pair, with_fat) for pair in zip(times_s, bandwidths_hz, strict=True)]
    affine = np.diag([VOXEL_MM] * 3 + [1])
    return Image(np.array(echoes, np.complex64), affine, times_s, 7.0, bandwidths_hz)


def field_of(image, settings=DEFAULTS):
    return tissue_field(image, settings, brain_mask=radius_mm() < BALL_MM - 1)


@cache
def undistorted(echoes):
    return field_of(image(*[np.inf] * echoes), OFF)


def errors(found, echoes):
    """Return the errors of field and magnitude, against a readout that takes no time."""
    true, inner = undistorted(echoes), radius_mm() < BALL_MM - 8
    pairs = (found.field_ppm, true.field_ppm), (found.magnitude, true.magnitude)
    return np.array([np.std((a - b)[inner]) / np.std(b[inner]) for a, b in pairs])


@pytest.mark.parametrize("polarities", [(1,), (-1,), (1, 1, 1), (1, -1, 1), (-1, 1)])
def test_the_distortion_is_undone_for_either_polarity_and_for_bipolar_echoes(polarities):
    distorted = image(*(BANDWIDTH_HZ * sign for sign in polarities))
    found = field_of(distorted, PhaseSettings(remove_fat=False))
    before, after = (errors(one, len(polarities)) for one in (field_of(distorted, OFF), found))
    assert after[0] < before[0] / 2
    assert after[1] < max(before[1], 0.1)  # in two opposed echoes it cancels by itself
    assert found.distortion.pile_up == pytest.approx(1, abs=0.3)
    largest_mm = 0.13 * (BALL_MM - 1) ** 2 / BANDWIDTH_HZ * VOXEL_MM
    assert displacement_mm.measure(found) == pytest.approx(largest_mm, rel=0.2)


@pytest.mark.parametrize(("played_hz", "pile_up"), [(np.inf, 0), (-BANDWIDTH_HZ, -1)])
def test_a_readout_that_the_magnitude_contradicts_is_left_alone(played_hz, pile_up):
    stated = replace(image(played_hz), readout_hz_per_voxel=(BANDWIDTH_HZ,))
    found, unknown = field_of(stated), field_of(replace(stated, readout_hz_per_voxel=()))
    assert found.distortion.pile_up == pytest.approx(pile_up, abs=0.3)
    assert np.array_equal(found.field_ppm, unknown.field_ppm)
    assert displacement_mm.measure(found) is displacement_mm.measure(unknown) is None
    assert field_of(stated, PhaseSettings(undistort=True)).distortion.is_undone


def test_an_asymmetric_echo_does_not_pass_for_pile_up():
    still = replace(image(np.inf), readout_hz_per_voxel=(BANDWIDTH_HZ,))
    textured = still.echoes * np.random.default_rng(1).normal(1, 0.1, SHAPE)
    samples = np.fft.ifft(textured, axis=1)
    samples[:, SHAPE[0] // 2 : 5 * SHAPE[0] // 8] = 0  # the first eighth of the readout
    found = field_of(replace(still, echoes=np.fft.fft(samples, axis=1).astype(np.complex64)))
    assert found.distortion.pile_up == pytest.approx(0, abs=0.3)


@pytest.mark.parametrize("polarity", [1, -1])
def test_fat_that_is_shifted_into_the_ball_leaves_the_mask(polarity):
    fatty, (x, y, z) = image(polarity * BANDWIDTH_HZ, with_fat=True), points_mm()
    shift_mm = polarity * 3.4 * HZ_PER_PPM / BANDWIDTH_HZ * VOXEL_MM
    origin_mm = np.sqrt((x + shift_mm) ** 2 + y**2 + z**2)
    kept, found = (
        field_of(fatty, PhaseSettings(undistort=True, remove_fat=b)) for b in (False, True)
    )
    covered = (origin_mm > BALL_MM + 6) & kept.brain_mask
    assert covered.sum() > 500
    assert found.brain_mask[covered].mean() < 0.05
    assert found.brain_mask[kept.brain_mask & (origin_mm < BALL_MM + 2)].mean() > 0.98
    assert abs(found.field_ppm).max() < abs(kept.field_ppm).max()


def test_a_lean_ball_keeps_its_mask():
    assert field_of(image(BANDWIDTH_HZ)).distortion.fat_ml < 0.02 * 4e-3 / 3 * np.pi * BALL_MM**3


@given(st.integers(0, 999))
def test_the_inverted_shift_finds_each_spin_where_it_is_seen(seed):
    seen = ndimage.gaussian_filter1d(
        np.random.default_rng(seed).normal(0, 3, (40, 2, 3)), 4, axis=0
    )
    shift = invert_shift(seen.astype(np.float32))
    x = np.arange(40)
    assert np.interp(x + shift[:, 1, 2], x, seen[:, 1, 2]) == pytest.approx(
        shift[:, 1, 2], abs=1e-3
    )


def test_a_steep_field_is_resampled_exactly_up_to_the_edge_of_its_mask():
    x = np.arange(20, dtype=np.float32).reshape(-1, 1, 1)
    known = (x > 4) & (x < 15)
    moved = sample_rows(extend_rows(7 * x * known, known), np.full_like(x, 0.25), SHARP)
    assert moved[known] == pytest.approx(7 * (x[known] + 0.25), abs=1e-3)


def test_the_readout_travels_from_raw_data_through_image_files(tmp_path):
    scan = simulate_tiny(tmp_path, wave=None, echo_times_ms=(6, 12), bipolar=True)
    waveqsm.reconstruct(scan, output=tmp_path / "out")
    parts = [sorted(tmp_path.glob(f"out/**/*part-{p}*.nii.gz"))[::-1] for p in ("mag", "phase")]
    files = ImageFiles(magnitude=tuple(parts[0]), phase=tuple(parts[1]))
    expected = (1e3 / 4.5, -1e3 / 4.5)
    assert read_image(files).image.readout_hz_per_voxel == pytest.approx(expected)
    sidecar = parts[1][0].with_name(parts[1][0].name.replace(".nii.gz", ".json"))
    fields = json.loads(sidecar.read_text()) | {"ReadoutHzPerVoxel": None, "PixelBandwidth": 222}
    sidecar.write_text(json.dumps(fields))
    assert read_image(files).image.readout_hz_per_voxel == ()
