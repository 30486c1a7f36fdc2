"""The nominal wave in a twix header: in XA's keys, or in the WIP block."""

import numpy as np

from recon.kspace import Readout
from waveqsm.io.kspace.waves import WaveDescription
from waveqsm.io.twix.header import Header, to_number
from waveqsm.model.errors import InputError
from waveqsm.protocol.wave import WavePointers, WaveSettings

_AMPLITUDE = "WaveReadoutTrajectoryAmplitude_mT_m"
_FREQUENCY = "WaveReadoutTrajectoryFrequency_rad_s"
_CYCLES = "WaveReadoutTrajectoryNumberOfCycles"
_RADIUS = "WaveReadoutKspaceRadius_1_mm"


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


def header_wave(
    header: Header, pointers: WavePointers | None, readout: Readout
) -> WaveDescription | None:
    if pointers:
        return _pointed_at(header, pointers)
    keys = header_wave_keys(header)
    return _from_keys(header, keys, readout) if keys else None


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
