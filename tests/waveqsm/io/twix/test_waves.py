"""The nominal wave of a scan without a .seq file."""

import json

import numpy as np
import pytest
from pydantic import ValidationError

from tests.waveqsm.io.twix.files import WAVE, Editable, first_echo, read, reference_of, simulated
from waveqsm.model.errors import InputError
from waveqsm.protocol.wave import WavePointers, WaveSettings
from waveqsm.simulate.quirks import Quirks

POINTERS = WavePointers(
    amplitude_mT_m="sWipMemBlock.alFree[3]", cycles="sWipMemBlock.adFree[1]", amplitude_factor=0.1
)


def played(path):
    return np.array(json.loads((path.parent / "truth" / "wave.json").read_text())["k_per_m"])


@pytest.mark.parametrize("reflected", [False, True])
@pytest.mark.parametrize(
    "wave",
    [
        WAVE,
        WaveSettings(amplitude_mT_m=9, cycles=4.5, slew_T_m_s=40),
        WaveSettings(amplitude_mT_m=(9, 2), phase_deg=(70, -20), cycles=4.5, slew_T_m_s=40),
    ],
)
def test_the_protocols_wave_is_the_one_that_the_simulator_plays(wave, reflected):
    path = simulated(Quirks(reflected=reflected), wave)
    nominal = first_echo(path, wave=wave).wave
    in_time = nominal.k_per_m[:, ::-1] if reflected else nominal.k_per_m
    np.testing.assert_allclose(in_time, played(path), atol=1e-6)
    assert nominal.frequency_hz == pytest.approx(wave.cycles / 2.4e-3)


def trajectory(path, radius_per_m):
    time_us = np.arange(0, 2401, 10)
    angle = 2 * np.pi * 5.025 * time_us / 2400
    table = np.c_[time_us, radius_per_m * (np.cos(angle) - 1), -radius_per_m * np.sin(angle)]
    np.savetxt(path, table, header="time_us k_phase_per_m k_slice_per_m", comments="")
    return WaveSettings(trajectory_file=path)


@pytest.mark.parametrize("reflected", [False, True])
def test_a_measured_trajectory_is_played_and_read(reflected, tmp_path):
    wave = trajectory(tmp_path / "wave.txt", 10)
    path = simulated(Quirks(reflected=reflected), wave)
    echo = first_echo(path, wave=wave)
    angle = 2 * np.pi * 5.025 * echo.readout.times_s / 2.4e-3
    expected = 10 * np.array([np.cos(angle) - 1, -np.sin(angle)])
    np.testing.assert_allclose(echo.wave.k_per_m, expected, atol=1e-3)
    np.testing.assert_allclose(played(path), expected[:, :: -1 if reflected else 1], atol=1e-3)
    assert echo.wave.frequency_hz == pytest.approx(5.025 / 2.4e-3, rel=1e-4)


def test_a_trajectory_that_no_gradients_can_play_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"wave\.txt, cannot have been played"):
        read(simulated(), wave=trajectory(tmp_path / "wave.txt", 1e4))


@pytest.mark.parametrize("mode", ["separate", "prescan", "integrated"])
def test_only_reference_lines_among_the_image_lines_carry_the_wave(mode):
    path = simulated(wave=WAVE, acceleration=(2, 2), reference=mode)
    reference = reference_of(path) if mode == "separate" else None
    slab = read(path, reference=reference, wave=WAVE).slabs[0]
    assert (slab.reference.wave is not None) == (mode == "integrated")


@pytest.mark.parametrize("block", ["sWipMemBlock", "sWiPMemBlock"])  # VB spells it so
def test_a_protocol_may_point_into_the_wip_block(block, tmp_path):
    path = simulated(Quirks(), WAVE)
    entries = {f"{block}.alFree[3]": 30, f"{block}.adFree[1]": 5.0}
    edited = Editable.of(path).entries(entries).save(tmp_path / "wip.dat")
    wave = first_echo(edited, wave_from_header=POINTERS).wave
    np.testing.assert_allclose(wave.k_per_m, played(path), atol=1e-6)


def test_a_pointer_to_nothing_is_refused():
    with pytest.raises(InputError, match=r"no positive value at sWipMemBlock\.alFree\[3\]"):
        read(simulated(), wave_from_header=POINTERS)
    with pytest.raises(ValidationError, match="no entry of the WIP block"):
        WavePointers(amplitude_mT_m="adFree2", cycles="sWipMemBlock.adFree[1]")


@pytest.mark.parametrize(
    "key", [{"NumberOfCycles": 5}, {"Frequency_rad_s": 2 * np.pi * 5 / 2.4e-3}]
)
def test_the_wave_keys_of_xa_are_a_start_with_a_warning(key, tmp_path):
    path = simulated(Quirks(), WAVE)
    keys = {f"WaveReadoutTrajectory{k}": v for k, v in {"Amplitude_mT_m": 3, **key}.items()}
    scan = read(Editable.of(path).parameters(keys).save(tmp_path / "xa.dat"))
    np.testing.assert_allclose(scan.slabs[0].echoes[0].wave.k_per_m, played(path), atol=1e-6)
    assert "no real scan has confirmed" in scan.warnings[0]


def test_a_header_that_shows_a_wave_but_not_its_size_needs_a_protocol(tmp_path):
    keys = {"WaveReadoutTrajectoryNumberOfCycles": 5}
    path = Editable.of(simulated(Quirks(), WAVE)).parameters(keys).save(tmp_path / "xa.dat")
    with pytest.raises(InputError, match="no full wave description"):
        read(path)
    assert read(path, wave=WAVE).warnings == ()


@pytest.mark.parametrize("wrong", [{"amplitude_mT_m": 4000.0}, {"cycles": 1400.0}])
def test_a_wave_in_other_units_is_refused(wrong):
    with pytest.raises(InputError, match="cannot have been played"):
        read(simulated(), wave=WAVE.model_copy(update=wrong))


def test_a_wave_that_nothing_describes_shows_outside_the_field_of_view(data):
    path = data / "wave" / "sample" / "ori-1.dat"
    with pytest.raises(InputError, match="look wave-encoded, but no wave is described"):
        read(path, reference=reference_of(path))


def test_a_head_that_is_longer_than_the_field_of_view_is_no_wave(tmp_path):
    cropped = {"sKSpace.lBaseResolution": 12, "sSliceArray.asSlice[0].dReadoutFOV": 108}
    path = Editable.of(simulated()).entries(cropped).save(tmp_path / "cropped.dat")
    assert first_echo(path, reference=reference_of(simulated())).grid.shape[0] == 12
