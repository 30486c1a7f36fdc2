"""The ADC windows of a Pulseq file, and where its waveforms take each of them in k-space."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from waveqsm.errors import InputError
from waveqsm.simulate.geometry import Doubles, Index


@dataclass(frozen=True, eq=False)
class Windows:
    """A sequence's ADC windows, and the integrals of its gradients over all time."""

    start_s: Doubles
    dwell_s: Doubles
    samples: Index
    pulse_s: Doubles  # the middle of the RF pulse before each; NaN where there is none
    integrals: list[Any]  # x, y and z: piecewise polynomials in 1/m, or None
    labels: dict[str, Index]
    definitions: dict[str, Any]

    def k_per_m(self, window: Index | int, times_s: Doubles) -> Doubles:
        """Return (3, ...) positions in k-space at times after the start of windows."""
        at, pulse = self.start_s[window] + times_s, self.pulse_s[window]
        return np.stack([k(at) - k(pulse) if k else 0 * at for k in self.integrals])

    def times_s(self, window: int) -> Doubles:
        return np.asarray((np.arange(self.samples[window]) + 0.5) * self.dwell_s[window])

    def label(self, name: str, window: int) -> int:
        return int(np.atleast_1d(self.labels[name])[window]) if name in self.labels else 0


def read_windows(path: Path) -> Windows:
    import pypulseq

    if not path.is_file():
        raise InputError(f"{path} does not exist. Check sequence_file.")
    sequence = pypulseq.Sequence()
    try:
        with warnings.catch_warnings(action="ignore"):
            sequence.read(str(path), remove_duplicates=False)
            integrals = [g.antiderivative() if g else None for g in sequence.get_gradients()]
            labels = sequence.evaluate_labels(evolution="adc")
        rows, pulse_s, now_s, pulses = [], np.nan, 0.0, set()
        for number, duration_s in sequence.block_durations.items():
            block = sequence.get_block(number)
            if block.rf is not None:
                pulse_s = now_s + block.rf.delay + pypulseq.calc_rf_center(block.rf)[0]
                pulses.add((block.rf.freq_offset, block.rf.use == "refocusing"))
            if block.adc is not None:
                rows.append(
                    (now_s + block.adc.delay, block.adc.dwell, block.adc.num_samples, pulse_s)
                )
            now_s += duration_s
        start_s, dwell_s, samples, after_s = np.array(rows).T
    except Exception as error:
        raise InputError(
            f"{path} is not a complete Pulseq sequence with readouts. Write or copy it again."
        ) from error
    if len(pulses) != 1:
        raise InputError(f"{path} does not excite one slab. Give a gradient echo of one slab.")
    return Windows(
        start_s, dwell_s, samples.astype(np.intp), after_s, integrals, labels, sequence.definitions
    )
