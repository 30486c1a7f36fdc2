"""Noise samples: lines that are flagged as noise, or the noise windows of a .seq file."""

import numpy as np

from waveqsm.io.kspace.channels import ENOUGH_NOISE_SAMPLES, Channels, Noise
from waveqsm.io.mrd.lines import Lines
from waveqsm.io.mrd.samples import MrdSamples


def read_noise(
    lines: Lines, coils: Channels, *, conjugate: bool, dwell_s: float | None, default_s: float
) -> Noise | None:
    """Return the noise in those lines that come from these coils, if any do.

    Its dwell time is `dwell_s` if that is known, else the lines' own, else `default_s`.
    """
    lines = lines[lines.headers["active_channels"] == len(coils.ids)]
    if len(lines) == 0:
        return None
    counts = lines.headers["number_of_samples"]
    lines = lines[counts == counts[0]][: -(-ENOUGH_NOISE_SAMPLES // int(counts[0]))]
    samples = MrdSamples.of(lines, conjugate)
    order, values = coils.order_in(samples.coils), samples.read(np.arange(len(lines)))
    if order is None or not values.any():
        return None
    stated_s = 1e-6 * float(lines.headers["sample_time_us"][0])
    dwell_s = dwell_s or (stated_s if 0 < stated_s < 1 else default_s)
    return Noise(np.hstack(list(values[:, order])), dwell_s)
