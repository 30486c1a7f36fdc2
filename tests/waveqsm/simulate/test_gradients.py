import numpy as np
import pytest

from waveqsm.model.errors import InputError
from waveqsm.protocol.simulation import GradientErrors
from waveqsm.protocol.wave import WaveSettings
from waveqsm.simulate.geometry import SLAB_AXES, SlabGeometry
from waveqsm.simulate.gradients import nominal_waveform, play

TIMES = (np.arange(1000) + 0.5) * 5e-6
WAVE = nominal_waveform(WaveSettings(amplitude_mT_m=8, cycles=7), TIMES)
OMEGA = 2 * np.pi * 1400


def played(centre_mm=(0, 0, 0), **errors):
    slab = SlabGeometry(np.full(3, 200.0), SLAB_AXES["transverse"], np.array(centre_mm))
    return play(WAVE, TIMES, GradientErrors(**errors), slab)


def gradient_t_m(k_per_m):
    return np.gradient(k_per_m, TIMES, axis=1, edge_order=2) / 42.577478e6


def test_the_gradient_is_a_sine_on_the_phase_axis_and_a_cosine_on_the_slice_axis():
    expected = 8e-3 * np.stack([np.sin(OMEGA * TIMES), np.cos(OMEGA * TIMES)])
    assert gradient_t_m(played()[0]) == pytest.approx(expected, abs=2e-5)


def test_each_axis_takes_its_own_amplitude_and_phase():
    wave = WaveSettings(amplitude_mT_m=(8, 3), phase_deg=(90, -30), cycles=7)
    expected = [8e-3 * np.cos(OMEGA * TIMES), 3e-3 * np.sin(OMEGA * TIMES - np.pi / 6)]
    assert gradient_t_m(nominal_waveform(wave, TIMES)(TIMES)) == pytest.approx(
        np.array(expected), abs=2e-5
    )


def test_the_slew_rate_caps_the_amplitude():
    wave = WaveSettings(amplitude_mT_m=8, cycles=7, slew_T_m_s=50)
    capped = gradient_t_m(nominal_waveform(wave, TIMES)(TIMES))
    assert capped.max() == pytest.approx(50 / OMEGA, rel=2e-3)


def test_swapped_axes_then_take_their_own_gain_and_delay():
    wave, _ = played(gain=(-1.02, 0.97), delay_us=(10, -20), swapped_axes=True)
    expected = [-1.02 * np.cos(OMEGA * (TIMES - 10e-6)), 0.97 * np.sin(OMEGA * (TIMES + 20e-6))]
    assert gradient_t_m(wave) == pytest.approx(8e-3 * np.array(expected), abs=2e-5)


def test_an_off_centre_slab_adds_the_wave_at_its_centre_unless_the_sequence_undoes_it():
    wave, phase = played((30, 50, -20), gain=(-1.02, 1.02))
    assert phase == pytest.approx(-0.03 * wave[0] - 0.02 * wave[1])  # the phase axis runs left
    _, left_over = played((30, 50, -20), gain=(-1.02, 1.02), off_centre_corrected=True)
    assert left_over == pytest.approx(phase * 0.02 / 1.02)


def test_a_measured_transfer_function_acts_with_its_value_at_the_wave_frequency(data):
    path = data / "wave" / "girf_10us.npy"
    at_1400_hz = np.load(path)[:, :, 10000 + 280]
    wave, _ = played(transfer_function_file=path)
    tone = np.exp(-1j * OMEGA * TIMES)
    response = (wave @ tone) / (WAVE(TIMES) @ tone)
    assert response == pytest.approx([at_1400_hz[0, 1], at_1400_hz[2, 3]], abs=4e-3)
    assert np.all(np.angle(response) < 0)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "cannot be read"), (np.ones(5), "not a gradient"), (np.zeros((3, 4, 8)), "near 1")],
)
def test_a_bad_transfer_function_is_refused_by_name(tmp_path, content, cause):
    path = tmp_path / "girf.npy"
    if content is not None:
        np.save(path, content)
    with pytest.raises(InputError, match=f"girf.npy.*{cause}"):
        played(transfer_function_file=path)
