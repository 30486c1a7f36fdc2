"""The ADC windows of a Pulseq file, and where its waveforms take each of them in k-space."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from waveqsm.io.pulseq.events import load_blocks
from waveqsm.io.pulseq.labels import evaluate_labels
from waveqsm.io.pulseq.seq_file import SeqFile, read_source
from waveqsm.model.errors import InputError
from waveqsm.simulate.geometry import Doubles, Index


@dataclass(frozen=True, eq=False)
class Windows:
    """A sequence's ADC windows, the RF pulse before each, and its gradients over all time."""

    start_s: Doubles
    dwell_s: Doubles
    samples: Index
    pulse_s: Doubles  # the middle of the pulse; NaN where there is none
    band_hz: Doubles  # (windows, 2): the lowest and highest frequency that the pulse excites
    integrals: list[Any]  # one for each axis: piecewise polynomials in 1/m, or None
    labels: dict[str, Index]
    definitions: dict[str, Any]

    def along(self, order: list[int]) -> Self:
        """Return the same windows, with x, y and z in another order."""
        return replace(self, integrals=[self.integrals[axis] for axis in order])

    def k_per_m(self, window: Index | int, times_s: Doubles) -> Doubles:
        """Return (3, ...) positions in k-space at times after the start of windows."""
        at, pulse = self.start_s[window] + times_s, self.pulse_s[window]
        return np.stack([k(at) - k(pulse) if k else 0 * at for k in self.integrals])

    def selection_hz_per_m(self, windows: Index) -> Doubles:
        """Return the (3, windows) gradients during the pulses."""
        at = self.pulse_s[windows]
        gradients = np.stack([k(at, nu=1) if k else 0 * at for k in self.integrals])
        return np.where(np.abs(gradients) > 1, gradients, 0)

    def times_s(self, window: int) -> Doubles:
        return np.asarray((np.arange(self.samples[window]) + 0.5) * self.dwell_s[window])

    def label(self, name: str, window: int) -> int:
        return int(np.atleast_1d(self.labels[name])[window]) if name in self.labels else 0


def read_windows(path: Path) -> Windows:
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check its path in the protocol.")
    source = read_source(path)
    labels = evaluate_labels(source)
    try:
        with warnings.catch_warnings(action="ignore"):
            sequence = load_blocks(source, np.arange(len(source.blocks)))
            sequence.use_block_cache = True
            integrals = [g.antiderivative() if g else None for g in sequence.get_gradients()]
            table = np.array(list(window_rows(sequence)))
        start_s, dwell_s, samples, pulse_s, refocused = table[:, :5].T
    except Exception as error:
        raise InputError(
            f"{path} is not a complete Pulseq sequence with readouts. Write or copy it again."
        ) from error
    if refocused.any() or np.isnan(pulse_s).all():
        raise InputError(f"{path} plays spin echoes, or excites nothing. Give a gradient echo.")
    timing = (start_s, dwell_s, samples.astype(np.intp), pulse_s)
    return Windows(*timing, table[:, 5:], integrals, labels, _definitions(source))


def _definitions(source: SeqFile) -> dict[str, Any]:
    """Return each as a number, an array of numbers, or else text."""
    found: dict[str, Any] = {}
    for key, _, text in (line.partition(" ") for line in source.sections.get("[DEFINITIONS]", [])):
        try:
            found[key] = np.array(text.split(), np.float64).squeeze()[()]
        except ValueError:
            found[key] = text
    return found


def window_rows(sequence: Any) -> Iterator[tuple[float, ...]]:
    """Only the last pulse before a window counts, so saturation pulses do nothing."""
    import pypulseq

    shapes: dict[bytes, tuple[float, float]] = {}  # each pulse's centre and half its bandwidth
    now_s, pulse = 0.0, (np.nan, 0.0, 0.0, 0.0)
    for number, duration_s in sequence.block_durations.items():
        block = sequence.get_block(number)
        if (rf := block.rf) is not None:
            if (key := rf.signal.tobytes() + rf.t.tobytes()) not in shapes:
                shapes[key] = (pypulseq.calc_rf_center(rf)[0], bandwidth_hz(rf.t, rf.signal) / 2)
            centre_s, half_hz = shapes[key]
            band_hz = (rf.freq_offset - half_hz, rf.freq_offset + half_hz)
            pulse = (now_s + rf.delay + centre_s, rf.use == "refocusing", *band_hz)
        if (adc := block.adc) is not None:
            yield (now_s + adc.delay, adc.dwell, adc.num_samples, *pulse)
        now_s += duration_s


def bandwidth_hz(times_s: Doubles, signal: Any) -> float:
    """Return the width of a pulse's spectrum at half its height."""
    even_s, step_s = np.linspace(times_s[0], times_s[-1], 512, retstep=True)
    spectrum = np.abs(np.fft.fft(np.interp(even_s, times_s, signal), 2**17))
    return float(np.mean(spectrum > spectrum.max() / 2) / step_s)
