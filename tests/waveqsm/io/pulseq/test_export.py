"""Protocols as Pulseq files, judged by PyPulseq's own calculations."""

import numpy as np
import pypulseq as pp
import pytest

from tests.waveqsm.io.pulseq.sequences import exported
from tests.waveqsm.io.twix.files import WAVE
from waveqsm.api.export_sequence import export_sequence
from waveqsm.io.pulseq.shots import SYSTEM
from waveqsm.model.errors import InputError
from waveqsm.model.volume import PROTON_HZ_PER_T
from waveqsm.protocol.wave import WaveSettings


@pytest.fixture(scope="module")
def sequence():
    sequence = pp.Sequence(SYSTEM)
    sequence.read(str(exported()))
    return sequence


def test_the_written_file_passes_the_timing_check(sequence):
    assert sequence.check_timing() == (True, [])


def test_gradients_stay_within_the_limits(sequence):
    for times, amplitudes in sequence.waveforms():
        assert np.abs(amplitudes).max() <= SYSTEM.max_grad
        assert np.all(np.abs(np.diff(amplitudes)) <= SYSTEM.max_slew * np.diff(times) + 1e-6)


def test_each_image_line_is_the_protocols_helix_about_its_label(sequence):
    labels = sequence.evaluate_labels(evolution="adc")
    image = (labels["REF"] == 0) & (labels["NOISE"] == 0)
    k = sequence.calculate_kspace()[0].reshape(3, -1, 48)[:, image]
    angle = 2 * np.pi * 5 * (np.arange(48) + 0.5) / 48
    radius = PROTON_HZ_PER_T * 3e-3 * 2.4e-3 / (2 * np.pi * 5)
    ky = (labels["LIN"][image, None] - 10) / 0.18 - radius * np.cos(angle)
    kz = (labels["PAR"][image, None] - 8) / 0.176 + radius * np.sin(angle)
    kx = (np.arange(48) - 24) / (2 * 0.216)
    kx = np.where(labels["ECO"][image, None] == 1, kx[::-1], kx)
    np.testing.assert_allclose(k, [kx, ky, kz], atol=0.05)


def test_each_axis_gets_its_own_amplitude_and_phase():
    sequence = pp.Sequence(SYSTEM)
    wave = WaveSettings(amplitude_mT_m=(2, 3), phase_deg=(40, -70), cycles=5)
    sequence.read(str(exported(wave, echo_times_ms=(5,), acceleration=(4, 4))))
    labels = sequence.evaluate_labels(evolution="adc")
    line = [[(labels["LIN"][-1] - 10) / 0.18], [(labels["PAR"][-1] - 8) / 0.176]]
    angle = 2 * np.pi * 5 * (np.arange(48) + 0.5) / 48 + np.deg2rad([[40], [-70]])
    radius = PROTON_HZ_PER_T * np.array([[2e-3], [3e-3]]) * 2.4e-3 / (2 * np.pi * 5)
    found = sequence.calculate_kspace()[0][1:, -48:]
    np.testing.assert_allclose(found, line - radius * np.cos(angle), atol=0.05)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"wave": WaveSettings(trajectory_file="wave.npz")}, "measured wave"),
        ({"echo_times_ms": (2, 9)}, "echo at 2 ms leaves no time"),
        ({"wave": WAVE.model_copy(update={"amplitude_mT_m": 30.0})}, "393 T/m/s"),
        ({"matrix": (25, 20, 16)}, "multiple of 4"),
    ],
)
def test_what_no_scanner_could_play_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        exported(**settings)


def test_a_protocol_without_a_scan_and_another_suffix_are_refused(tmp_path):
    (protocol := tmp_path / "wave.toml").write_text("[wave]\namplitude_mT_m = 4\ncycles = 7\n")
    with pytest.raises(InputError, match="describes no scan"):
        export_sequence(protocol, tmp_path / "a.seq")
    with pytest.raises(InputError, match=r"ends in \.seq"):
        export_sequence("demo", protocol)
    assert list(tmp_path.iterdir()) == [protocol]
