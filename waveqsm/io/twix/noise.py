"""Noise samples: the scan's own, or those of an adjustment or reference scan."""

from dataclasses import dataclass, replace

import numpy as np

from recon.kspace import Complex
from waveqsm.io.twix.coils import Coils, find_coils
from waveqsm.io.twix.contents import Contents
from waveqsm.io.twix.lines import Lines
from waveqsm.io.twix.samples import Samples

_ENOUGH_SAMPLES = 1 << 16
_ADJUSTMENT_DWELL_NS = 5000


@dataclass(frozen=True, eq=False)
class Noise:
    samples: Complex  # (coils, n), in the order and on the scale of the scan's coils
    dwell_s: float

    def at(self, dwell_s: float, averages: int) -> Complex:
        """Return the noise of the mean of `averages` samples: its variance goes as 1 / time."""
        return self.samples * np.float32(np.sqrt(self.dwell_s / (dwell_s * averages)))


def find_noise(contents: Contents, coils: Coils) -> Noise | None:
    """Return the file's latest noise from these coils, if it has any."""
    if contents.layout.noise and (noise := _read_noise(*contents.layout.noise, coils)):
        return noise
    for lines in contents.measurements():
        dwell_ns = lines.measurement.header.number("sRXSPEC.alDwellTime[0]")
        dwell_s = 1e-9 * (dwell_ns if 10 <= dwell_ns <= 1e7 else _ADJUSTMENT_DWELL_NS)
        if noise := _read_noise(lines[lines.is_noise], dwell_s, coils):
            return noise
    return None


def _read_noise(lines: Lines, dwell_s: float, coils: Coils) -> Noise | None:
    lines = lines[lines.field("UsedChannels") == len(coils.ids)]  # not the body coil's
    if len(lines) == 0:
        return None
    counts = lines.field("SamplesInScan")
    lines = lines[counts == counts[0]][: -(-_ENOUGH_SAMPLES // int(counts[0]))]
    own = find_coils(lines)
    if (order := coils.order_in(own)) is None:
        return None
    unscaled = Samples.of(lines, replace(own, scale=np.ones_like(own.scale)))
    samples = np.concatenate(unscaled.read(np.arange(len(lines))), axis=1)
    return Noise(samples[order] * coils.scale[:, None], dwell_s) if samples.any() else None
