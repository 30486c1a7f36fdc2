"""Noise samples: those of an adjustment measurement, or the scan's own."""

from dataclasses import replace

import numpy as np

from waveqsm.io.kspace.channels import ENOUGH_NOISE_SAMPLES, Channels, Noise
from waveqsm.io.kspace.layout import Encoded, ScanLayout
from waveqsm.io.twix.coils import find_coils
from waveqsm.io.twix.lines import Lines, index_lines
from waveqsm.io.twix.measurements import Measurement
from waveqsm.io.twix.samples import TwixSamples
from waveqsm.model.dtypes import Complex

_ADJUSTMENT_DWELL_S = 5e-6
_NOISE_WINDOW_S = 7.68e-3  # 130 Hz a pixel


def find_noise(
    scan: Lines, adjustments: list[Measurement], layout: ScanLayout, coils: Channels
) -> Noise | None:
    """Return the file's noise from these coils, if it has any. A known dwell time comes first."""
    if layout.noise:
        chosen, dwell_s = layout.noise
        lines = scan[-len(chosen) :][chosen]  # the interpreter may put lines of its own in front
        if (samples := _read(lines, coils)) is not None:
            return Noise(np.hstack(list(samples)), dwell_s)
    for lines in map(index_lines, reversed(adjustments)):
        if (samples := _read(lines[lines.is_noise], coils)) is not None:
            stated_s = 1e-9 * lines.measurement.header.number("sRXSPEC.alDwellTime[0]")
            dwell_s = stated_s if 1e-8 <= stated_s <= 1e-2 else _ADJUSTMENT_DWELL_S
            return Noise(np.hstack(list(samples)), dwell_s)
    if (samples := _read(scan[scan.is_noise], coils)) is not None:
        return Noise(np.hstack(list(samples)), _own_dwell_s(samples, layout.first))
    return None


def _read(lines: Lines, coils: Channels) -> Complex | None:
    """Return (lines, coils, samples), or None if no lines come from these coils."""
    lines = lines[lines.field("UsedChannels") == len(coils.ids)]  # not the body coil's
    if len(lines) == 0:
        return None
    counts = lines.field("SamplesInScan")
    lines = lines[counts == counts[0]][: -(-ENOUGH_NOISE_SAMPLES // int(counts[0]))]
    own = find_coils(lines)
    if (order := coils.order_in(own)) is None:
        return None
    unscaled = TwixSamples.of(lines, replace(own, scale=np.ones_like(own.scale)))
    samples = unscaled.read(np.arange(len(lines)))
    return samples[:, order] * coils.scale[:, None] if samples.any() else None


def _own_dwell_s(noise: Complex, image: Encoded) -> float:
    """Return the dwell time of noise lines among the image's, which no header states.

    Product sequences take them at 130 Hz a pixel, and others with the image's readout. The floor
    of the spectrum of the outermost image lines tells which.
    """
    outermost = np.argsort(np.abs(image.steps).sum(axis=1))[-16:]
    floors = _floor(image.samples.read(outermost)), _floor(noise)
    same, product = image.readout.dwell_s, _NOISE_WINDOW_S / noise.shape[2]
    is_longer = floors[0] * same > floors[1] * np.sqrt(same * product)
    return max(same, product) if is_longer else min(same, product)


def _floor(lines: Complex) -> float:
    """Return the power at the quieter frequencies, which lie outside the object."""
    window = np.hanning(lines.shape[2] + 2)[1:-1]
    power = (np.abs(np.fft.fft(lines * window)) ** 2).mean(axis=(0, 1))
    return float(np.quantile(power, 0.25) / (window**2).sum())
