import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from waveqsm.phase.echoes import LineFit, fit_frequency, fit_r2star
from waveqsm.phase.path_unwrap import unwrap_by_path

X, Y, Z = np.mgrid[-1:1:32j, -1:1:28j, -1:1:24j]
MASK = np.ones(X.shape, bool)
FREQUENCY = 2 * np.pi * (250 * X**2 - 150 * Y * Z + 30 * np.sin(6 * X + 5 * Y))
OFFSET = 2 + 4 * X - Y**2


def echoes(times_s, offset=OFFSET, frequency=FREQUENCY, even_shift=0.0, noise=0.0):
    clean = np.stack(
        [
            np.exp(-30 * time + 1j * (offset + frequency * time + index % 2 * even_shift))
            for index, time in enumerate(times_s)
        ]
    )
    real, imaginary = np.random.default_rng(0).normal(0, noise, (2, *clean.shape))
    return (clean + real + 1j * imaginary).astype(np.complex64)


def error_hz(images, times_s):
    """Return the RMS error but for a plane, which background removal takes away."""
    fit = fit_frequency(images, times_s, MASK, (3, 3, 3), unwrap_by_path)
    error = (fit.radians_per_s - FREQUENCY).ravel() / (2 * np.pi)
    plane = np.stack([X**0, X, Y, Z]).reshape(4, -1).T
    return np.std(error - plane @ np.linalg.lstsq(plane, error)[0])


@pytest.mark.parametrize(
    "times_s",
    [(0.004, 0.009), (0.004, 0.008, 0.012, 0.016, 0.02), (0.003, 0.0071, 0.016, 0.029)],
    ids=["two", "even", "uneven"],
)
@pytest.mark.parametrize("even_shift", [0, 2.5 + 7 * X], ids=["monopolar", "bipolar"])
@pytest.mark.parametrize("off_centre_hz", [0, 300])
def test_the_frequency_is_free_of_offset_and_odd_even_shift(times_s, even_shift, off_centre_hz):
    frequency = FREQUENCY + 2 * np.pi * off_centre_hz
    assert error_hz(echoes(times_s, frequency=frequency, even_shift=even_shift), times_s) < 0.3


def test_a_smooth_offset_gives_less_noise_than_any_free_line_could():
    times_s, noise = (0.005, 0.0075), 0.03
    free_line_hz = np.sqrt(2) * noise / 0.0025 / (2 * np.pi)
    assert error_hz(echoes(times_s, noise=noise), times_s) < 0.4 * free_line_hz


def test_an_offset_that_is_not_smooth_does_not_reach_the_frequency():
    times_s, offset = (0.004, 0.008, 0.012), np.random.default_rng(1).uniform(-3, 3, X.shape)
    assert error_hz(echoes(times_s, offset), times_s) < 0.01


def test_r2star_is_the_rate_of_decay():
    times_s = (0.004, 0.01, 0.02)
    assert np.allclose(fit_r2star(echoes(times_s), times_s), 30, rtol=1e-3)


@given(count=st.integers(2, 9), seed=st.integers(0, 999))
def test_the_running_line_is_weighted_least_squares(count, seed):
    values, weights = np.random.default_rng(seed).uniform(0.1, 1, (2, count, 1)).astype("f4")
    times, line = 0.004 * np.arange(1, count + 1), LineFit((1,))
    for time, value, weight in zip(times.tolist(), values, weights, strict=True):
        line.add(time, value, weight)
    expected = np.polyfit(times, values[:, 0], 1, w=np.sqrt(weights[:, 0]))
    assert (line.slope()[0], line.at(0)[0]) == pytest.approx(expected, abs=1e-3)


def test_an_early_first_echo_guides_a_pair_whose_phase_is_too_steep_to_unwrap():
    times_s, frequency = (0.003, 0.013), FREQUENCY / 5 + 1500 * np.exp(-(((X - 0.6) / 0.2) ** 2))
    fit = fit_frequency(
        echoes(times_s, 0.2 * OFFSET, frequency), times_s, MASK, (3, 3, 3), unwrap_by_path
    )
    assert np.ptp(fit.radians_per_s - frequency) < 50
