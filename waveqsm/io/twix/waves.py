"""The nominal wave of a scan that has no .seq file: from the protocol, or from the header."""

from dataclasses import dataclass

import numpy as np

from recon.autopsf.terms import swing_per_m
from recon.kspace import Readout, Wave
from recon.sinusoid import best_frequency_hz
from waveqsm.io.trajectory import read_trajectory
from waveqsm.io.twix.header import Header, to_number
from waveqsm.model.errors import InputError
from waveqsm.model.volume import PROTON_HZ_PER_T
from waveqsm.protocol import Protocol
from waveqsm.protocol.wave import WavePointers, WaveSettings

_AMPLITUDE = "WaveReadoutTrajectoryAmplitude_mT_m"
_FREQUENCY = "WaveReadoutTrajectoryFrequency_rad_s"
_CYCLES = "WaveReadoutTrajectoryNumberOfCycles"
_RADIUS = "WaveReadoutKspaceRadius_1_mm"


@dataclass(frozen=True)
class WaveDescription:
    settings: WaveSettings
    source: str  # "protocol", "sWipMemBlock" or "header"
    warnings: tuple[str, ...] = ()


def nominal_wave(settings: WaveSettings, readout: Readout) -> Wave:
    """Return the measured wave, or gamma times the integrals of G sin(wt + phase): a helix.

    A sequence that does not centre the helix on its line adds only a linear phase to the image.
    """
    times_s = readout.times_s
    if settings.trajectory_file:
        k_per_m = read_trajectory(settings.trajectory_file, times_s)(times_s)
        return Wave(k_per_m, best_frequency_hz(k_per_m, times_s))
    amplitude_t_m, phase_rad, frequency_hz = settings.sinusoid(readout.samples * readout.dwell_s)
    omega = 2 * np.pi * frequency_hz
    radius = PROTON_HZ_PER_T * np.array(amplitude_t_m)[:, None] / omega
    return Wave(-radius * np.cos(np.add.outer(phase_rad, omega * times_s)), frequency_hz)


def header_wave_keys(header: Header) -> dict[str, float]:
    """Return those of XA's wave parameters that are filled."""
    values = {
        key: to_number(header.parameter(key)) for key in (_AMPLITUDE, _FREQUENCY, _CYCLES, _RADIUS)
    }
    return {key: value for key, value in values.items() if value}


def wip_entries(header: Header) -> dict[str, float]:
    """Return the numbers in the WIP block, where a prototype sequence keeps its own settings."""
    keys = (f"sWipMemBlock.a{kind}Free[{n}]" for kind in "ld" for n in range(64))
    return {key: value for key in keys if (value := to_number(header.text(key)))}


def describe_wave(header: Header, protocol: Protocol, readout: Readout) -> WaveDescription | None:
    """Return the first description that there is, or None for a Cartesian scan."""
    if protocol.wave:
        description = WaveDescription(protocol.wave, "protocol")
    elif protocol.wave_from_header:
        description = _pointed_at(header, protocol.wave_from_header)
    elif keys := header_wave_keys(header):
        description = _from_keys(header, keys, readout)
    else:
        return None
    _check_limits(header, description, readout)
    return description


def _check_limits(header: Header, description: WaveDescription, readout: Readout) -> None:
    wave = description.settings
    if wave.amplitude_mT_m and wave.cycles:
        amplitude_mT_m, cycles = np.max(wave.amplitude_mT_m), wave.cycles
    else:
        measured = nominal_wave(wave, readout)
        amplitude_mT_m = 2e3 * np.pi * measured.frequency_hz * swing_per_m(measured)
        amplitude_mT_m /= PROTON_HZ_PER_T
        cycles = measured.frequency_hz * readout.samples * readout.dwell_s
    if amplitude_mT_m > 300 or not 0.25 <= cycles <= readout.samples / 4:
        raise InputError(
            f"{header.path}: a wave of {amplitude_mT_m:g} mT/m and {cycles:g} cycles, from "
            f"{wave.trajectory_file or f'the {description.source}'}, cannot have been played. The "
            f"limits are 300 mT/m and 0.25 to {readout.samples // 4} cycles. "
            "Correct the protocol's wave."
        )


def _pointed_at(header: Header, pointers: WavePointers) -> WaveDescription:
    def entry(key: str, unit: float = 1.0) -> float:
        if not 0 < (value := unit * header.number(key)) < np.inf:
            raise InputError(
                f"{header.path} has no positive value at {key}, where the protocol's "
                "[wave_from_header] points. `waveqsm info` lists the entries that it has."
            )
        return value

    settings = WaveSettings(
        amplitude_mT_m=entry(pointers.amplitude_mT_m, pointers.amplitude_factor),
        cycles=entry(pointers.cycles),
        slew_T_m_s=entry(pointers.slew_T_m_s) if pointers.slew_T_m_s else None,
    )
    return WaveDescription(settings, "sWipMemBlock")


def _from_keys(header: Header, keys: dict[str, float], readout: Readout) -> WaveDescription:
    """The radius is left alone: its name does not say whether it counts cycles or radians."""
    window_s = readout.samples * readout.dwell_s
    cycles = keys.get(_FREQUENCY, 0.0) / (2 * np.pi) * window_s or keys.get(_CYCLES, 0.0)
    if cycles <= 0 or keys.get(_AMPLITUDE, 0.0) <= 0:
        raise InputError(
            f"{header.path} is wave-encoded ({', '.join(keys)} in its header), but has no full "
            "wave description. Give a protocol with [wave] amplitude_mT_m and cycles."
        )
    warning = (
        f"The wave ({keys[_AMPLITUDE]:g} mT/m, {cycles:.3g} cycles) was taken from the header's "
        "WaveReadoutTrajectory keys, whose meaning no real scan has confirmed. Check the wave fit."
    )
    settings = WaveSettings(amplitude_mT_m=keys[_AMPLITUDE], cycles=cycles)
    return WaveDescription(settings, "header", (warning,))
