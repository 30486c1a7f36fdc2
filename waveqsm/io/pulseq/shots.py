"""The blocks of one repetition time of a spoiled 3D gradient echo, with or without the wave."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pypulseq as pp

from waveqsm.model.dtypes import Double
from waveqsm.model.volume import PROTON_HZ_PER_T
from waveqsm.protocol.simulation import SimulationSettings
from waveqsm.protocol.wave import WaveSettings

_MAX_ADC_SAMPLES = 8192

SeqBlock = list[Any]  # of PyPulseq's events

RASTER_S = 10e-6
SHORTEST_RAMP_S = 100e-6
GRADIENT_MT_M, SLEW_T_M_S = 24, 100  # of the trapezoids, on each axis: room for oblique slabs
MAX_GRADIENT_MT_M, MAX_SLEW_T_M_S = 40, 200  # of the readout and the wave
SYSTEM = pp.Opts(
    max_grad=1e-3 * MAX_GRADIENT_MT_M * PROTON_HZ_PER_T,
    max_slew=MAX_SLEW_T_M_S * PROTON_HZ_PER_T,
    rf_dead_time=100e-6,
    rf_ringdown_time=30e-6,
    adc_dead_time=20e-6,
)
_GENTLE = {
    "max_grad": 1e-3 * GRADIENT_MT_M * PROTON_HZ_PER_T,
    "max_slew": SLEW_T_M_S * PROTON_HZ_PER_T,
    "system": SYSTEM,
}


class UnplayableError(ValueError):
    """No scanner could play the protocol. The text gives the cause and the remedy."""


@dataclass(frozen=True, eq=False)
class Part:
    """A block's gradients, split at the moment that counts: the pulse's centre, or the echo."""

    gradients: SeqBlock
    before_s: float
    after_s: float
    area_before: Double  # cycles a metre, along x, y and z, that k gains on the way to the line
    area_after: Double  # and from the line to the end of the block


def excitation(thickness_m: float, flip_rad: float) -> tuple[Any, Part]:
    """Return a pulse for the inner 90% of the slab, so that its flanks do not fold in."""
    pulse, select, _ = pp.make_sinc_pulse(
        flip_rad,
        apodization=0.5,
        delay=SYSTEM.rf_dead_time,
        duration=2e-3,
        return_gz=True,
        slice_thickness=0.9 * thickness_m,
        system=SYSTEM,
        time_bw_product=16,
        use="excitation",
    )
    centre_s, half = pulse.delay + pulse.shape_dur / 2, np.array([0, 0, select.area / 2])
    return pulse, Part([select], centre_s, pp.calc_duration(pulse, select) - centre_s, half, half)


def adc_window(scan: SimulationSettings) -> tuple[int, float]:
    """Return the number of samples, and the nearest dwell time that a scanner has."""
    samples = scan.readout_oversampling * scan.matrix[0]
    dwell_s = 1e-7 * round(1e4 * scan.readout_ms / samples)
    if samples % 4 or samples > _MAX_ADC_SAMPLES or dwell_s < 1e-6:
        raise UnplayableError(
            f"a readout of {samples} samples in {scan.readout_ms:g} ms cannot be played. Choose a "
            f"matrix and oversampling that give a multiple of 4, up to {_MAX_ADC_SAMPLES}, "
            "of 1 us or more each."
        )
    return samples, dwell_s


def readout(
    scan: SimulationSettings, wave: WaveSettings | None, axes: str, polarity: int
) -> tuple[Any, Part]:
    """Return the ADC and the gradients of one echo, with the wave on those of "yz" in `axes`."""
    samples, dwell_s = adc_window(scan)
    window_s = samples * dwell_s
    read = polarity * scan.matrix[0] / (1e-3 * scan.fov_mm[0] * window_s)
    tesla_m, phases, frequency_hz = wave.sinusoid(window_s) if wave else ((0.0, 0.0), (0, 0), 0)
    amplitudes, omega = PROTON_HZ_PER_T * np.array(tesla_m), 2 * np.pi * frequency_hz
    strongest = max(abs(read), amplitudes.max())
    _check_limits(strongest, amplitudes.max() * omega)
    ramp_s = _on_raster(max(strongest / _GENTLE["max_slew"], SHORTEST_RAMP_S))
    flat_s = _on_raster(window_s)
    gradients = [
        pp.make_trapezoid("x", amplitude=read, flat_time=flat_s, rise_time=ramp_s, system=SYSTEM)
    ]
    # Sample N // 2 lies on kx = 0 in either direction, as the reconstruction expects.
    echo_s = ramp_s + (window_s + polarity * dwell_s) / 2
    before = np.array([read * (echo_s - ramp_s / 2), 0, 0])
    total = np.array([gradients[0].area, 0, 0])

    times = (np.arange(round((flat_s + 2 * ramp_s) / RASTER_S)) + 0.5) * RASTER_S - ramp_s
    from_the_end = np.minimum(times + ramp_s, flat_s + ramp_s - times)
    ramps = np.sin(np.pi / 2 * np.minimum(from_the_end / ramp_s, 1)) ** 2
    angle = omega * times.clip(0, flat_s)
    for axis, amplitude, phase in zip((1, 2), amplitudes, phases, strict=True):
        if amplitude and "xyz"[axis] in axes:
            waveform = amplitude * ramps * np.sin(angle + phase)
            start = -amplitude / omega * np.cos(phase)
            gradients.append(pp.make_arbitrary_grad("xyz"[axis], waveform, 0, 0, system=SYSTEM))
            before[axis] = RASTER_S * waveform[times < 0].sum() - start  # the trajectory is centred
            total[axis] = RASTER_S * waveform.sum()
    adc = pp.make_adc(samples, dwell=dwell_s, delay=ramp_s, system=SYSTEM)
    return adc, Part(gradients, echo_s, flat_s + 2 * ramp_s - echo_s, before, total - before)


def move(area: Double, duration_s: float) -> SeqBlock:
    """Return trapezoids that move k by `area`, in a block of this duration."""
    moving = [(axis, a) for axis, a in zip("xyz", area.round(4).tolist(), strict=True) if a]
    return [pp.make_delay(duration_s), *(_trapezoid(axis, a, duration_s) for axis, a in moving)]


def time_to_move(area: float) -> float:
    shortest = pp.make_trapezoid("x", area=max(area, 1.0), **_GENTLE)
    return _on_raster(pp.calc_duration(shortest)) + 2 * RASTER_S


@cache
def _trapezoid(axis: str, area: float, duration_s: float) -> Any:
    return pp.make_trapezoid(axis, area=area, duration=duration_s, **_GENTLE)


def _on_raster(time_s: float) -> float:
    return float(RASTER_S * np.ceil(time_s / RASTER_S - 1e-6))


def _check_limits(hz_per_m: float, hz_per_m_s: float) -> None:
    gradient_mt_m, slew = 1e3 * hz_per_m / PROTON_HZ_PER_T, hz_per_m_s / PROTON_HZ_PER_T
    if gradient_mt_m > MAX_GRADIENT_MT_M or slew > MAX_SLEW_T_M_S:
        raise UnplayableError(
            f"its readout needs {gradient_mt_m:.0f} mT/m and {slew:.0f} T/m/s, and the limits are "
            f"{MAX_GRADIENT_MT_M} and {MAX_SLEW_T_M_S}. Lengthen readout_ms, or weaken the wave."
        )
