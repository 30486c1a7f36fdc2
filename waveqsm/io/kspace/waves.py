"""The nominal wave of a scan that has no .seq file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from recon.autopsf.terms import swing_per_m
from recon.kspace import Readout, Wave
from recon.sinusoid import best_frequency_hz
from waveqsm.io.trajectory import read_trajectory
from waveqsm.model.errors import InputError
from waveqsm.model.volume import PROTON_HZ_PER_T
from waveqsm.protocol.wave import WaveSettings

MAX_AMPLITUDE_MT_M = 300
MIN_CYCLES = 0.25
MIN_SAMPLES_PER_CYCLE = 4


@dataclass(frozen=True)
class WaveDescription:
    settings: WaveSettings
    source: str  # "protocol", "sWipMemBlock" or "header"
    warnings: tuple[str, ...] = ()


def nominal_wave(settings: WaveSettings, readout: Readout) -> Wave:
    """Return a measured trajectory, or gamma times the integrals of G sin(wt + phase).

    A trajectory that is not centred on its line adds only a linear phase to the image.
    """
    times_s = readout.times_s
    if settings.trajectory_file:
        k_per_m = read_trajectory(settings.trajectory_file, times_s)(times_s)
        return Wave(k_per_m, best_frequency_hz(k_per_m, times_s))
    amplitude_t_m, phase_rad, frequency_hz = settings.sinusoid(readout.samples * readout.dwell_s)
    omega = 2 * np.pi * frequency_hz
    radius = PROTON_HZ_PER_T * np.array(amplitude_t_m)[:, None] / omega
    return Wave(-radius * np.cos(np.add.outer(phase_rad, omega * times_s)), frequency_hz)


def check_wave_limits(path: Path, description: WaveDescription, readout: Readout) -> None:
    wave = description.settings
    source = str(wave.trajectory_file or f"the {description.source}")
    if wave.amplitude_mT_m and wave.cycles:
        _check(path, np.max(wave.amplitude_mT_m), wave.cycles, readout, source)
    else:
        check_measured_wave(path, nominal_wave(wave, readout), readout, source)


def check_measured_wave(path: Path, wave: Wave, readout: Readout, source: str) -> None:
    amplitude_mT_m = 2e3 * np.pi * wave.frequency_hz * swing_per_m(wave) / PROTON_HZ_PER_T
    cycles = wave.frequency_hz * readout.samples * readout.dwell_s
    _check(path, amplitude_mT_m, cycles, readout, source)


def _check(path: Path, amplitude_mT_m: float, cycles: float, readout: Readout, source: str) -> None:
    max_cycles = readout.samples / MIN_SAMPLES_PER_CYCLE
    if amplitude_mT_m > MAX_AMPLITUDE_MT_M or not MIN_CYCLES <= cycles <= max_cycles:
        raise InputError(
            f"{path}: a wave of {amplitude_mT_m:g} mT/m and {cycles:g} cycles, from {source}, "
            f"cannot have been played. The limits are {MAX_AMPLITUDE_MT_M} mT/m and {MIN_CYCLES} "
            f"to {int(max_cycles)} cycles. Correct that wave."
        )
