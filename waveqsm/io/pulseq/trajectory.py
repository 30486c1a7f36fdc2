"""Where in k-space each ADC window lies: the integral of the gradients since the excitation.

PyPulseq's calculate_kspace holds every sample of the whole scan. Windows repeat a few paths from
different starts, so only those are kept, and a test holds the result to PyPulseq's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from waveqsm.io.pulseq.events import Adc, Events, decode_events
from waveqsm.io.pulseq.labels import has_extension
from waveqsm.io.pulseq.seq_file import ADC, GRADIENTS, RF, SeqFile
from waveqsm.model.dtypes import Double, Index
from waveqsm.model.errors import InputError

_MAX_PATHS = 48


@dataclass(frozen=True, eq=False)
class Windows:
    """One row for each ADC window. Vectors are along Pulseq's x, y and z."""

    shot: Index  # the block of the last pulse, or -1 before the first
    first_sample_s: Double  # after the centre of that pulse
    dwell_s: Double
    start_per_m: Double  # (n, 3): k at the first sample
    path: Index  # (n, 3): which of `paths` k follows from there
    paths: list[Double]
    excited_m: Double  # (n, 3): the centre of the slice that the pulse selected
    selection: Double  # (n, 3): the gradient during the pulse

    def k_per_m(self, window: int) -> Double:
        """Return (3, samples)."""
        followed = np.array([self.paths[number] for number in self.path[window]])
        return np.asarray(self.start_per_m[window][:, None] + followed)


def trace_windows(source: SeqFile) -> Windows:
    if has_extension(source, "ROTATIONS"):
        raise not_cartesian(source)
    events, blocks = decode_events(source), source.blocks
    areas = {number: float(g.area(np.inf)) for number, g in events.gradients.items()}
    block_areas = _each(areas.__getitem__, blocks[:, GRADIENTS])
    k_before = np.cumsum(block_areas, axis=0) - block_areas
    time_before = np.cumsum(events.durations_s) - events.durations_s

    read = np.flatnonzero(blocks[:, ADC])
    shot = np.maximum.accumulate(np.where(blocks[:, RF], np.arange(len(blocks)), -1))[read]
    centre_s, k_centre, selection, frequency_hz = _excitations(source, events, shot)
    adcs = [events.adcs[number] for number in blocks[read, ADC].tolist()]
    k_first, path, paths = _paths(source, events, adcs, blocks[read, GRADIENTS])
    first_s = np.array([adc.delay_s + adc.dwell_s / 2 for adc in adcs])
    strength = np.maximum((selection**2).sum(axis=1), 1.0)
    return Windows(
        shot=shot,
        first_sample_s=time_before[read] + first_s - time_before[shot] - centre_s,
        dwell_s=np.array([adc.dwell_s for adc in adcs]),
        start_per_m=k_before[read] + k_first - k_before[shot] - k_centre,
        path=path,
        paths=paths,
        excited_m=selection * (frequency_hz / strength)[:, None],
        selection=selection,
    )


def not_cartesian(source: SeqFile) -> InputError:
    return InputError(
        f"{source.path} plays radial, spiral, rotated or ramp-sampled readouts, which are not "
        "supported. Give a Cartesian or wave-encoded gradient-echo scan along x, y and z."
    )


def _excitations(
    source: SeqFile, events: Events, shot: Index
) -> tuple[Double, Double, Double, Double]:
    """Return the time, the gradients' area and their strength at each pulse, and its frequency."""

    @cache
    def describe(number: int, *gradients: int) -> list[float]:
        if number == 0:
            return [0.0] * 8
        pulse, played = events.pulses[number], [events.gradients[n] for n in gradients]
        if pulse.refocuses:
            raise InputError(
                f"{source.path} plays spin echoes, whose phase does not show the field. "
                "Give a gradient-echo scan."
            )
        areas = [float(gradient.area(pulse.centre_s)) for gradient in played]
        strengths = [float(gradient.at(pulse.centre_s)) for gradient in played]
        return [pulse.centre_s, *areas, *strengths, pulse.frequency_hz]

    rows = source.blocks[shot, RF : GRADIENTS.stop] * (shot >= 0)[:, None]
    table = np.array([describe(*row) for row in rows.tolist()])
    return table[:, 0], table[:, 1:4], table[:, 4:7], table[:, 7]


def _paths(
    source: SeqFile, events: Events, adcs: list[Adc], gradients: Index
) -> tuple[Double, Index, list[Double]]:
    """Return k at each window's first sample, within its block, and the paths from there."""
    paths: list[Double] = []

    @cache
    def follow(adc: Adc, gradient: int) -> tuple[float, int]:
        k = events.gradients[gradient].area(adc.times_s)
        path = k - k[0]
        tolerance = 0.02 + 2e-5 * np.abs(path).max()  # a file holds six digits
        for number, known in enumerate(paths):
            if len(known) == len(path) and np.abs(known - path).max() < tolerance:
                return k[0], number
        if len(paths) == _MAX_PATHS:
            raise not_cartesian(source)
        paths.append(path)
        return k[0], len(paths) - 1

    played = zip(adcs, gradients.tolist(), strict=True)
    table = np.array([[follow(adc, number) for number in numbers] for adc, numbers in played])
    return table[:, :, 0], table[:, :, 1].astype(np.intp), paths


def _each(function: Callable[[int], float], numbers: Index) -> Double:
    distinct, where = np.unique(numbers, return_inverse=True)
    return np.array([function(n) for n in distinct.tolist()])[where].reshape(numbers.shape)
