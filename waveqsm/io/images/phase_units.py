"""Phase in radians, however it was stored.

Headers are no guide: slopes go missing or stay on after a conversion. But wrapped phase shows its
own period, since it fills the range up to both ends and jumps from one to the other.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from waveqsm.io.nifti import StoredVolume
from waveqsm.model.errors import InputError
from waveqsm.model.volume import FloatVolume

_BINS = 50
_MAX_UNWRAPPED_RAD = 300.0
_MIN_SPAN_RAD = 0.1
_RANGE_TOLERANCE = 0.01  # relative, between the range of a file and that of a convention
_MIN_WRAPS = 0.02  # jumps for each voxel at the histogram's ends, in an image that wraps
_MAX_STRAY_JUMPS = 50  # in phase that is taken as radians without a warning


@dataclass(frozen=True)
class PhaseRange:
    """The stored values that stand for -pi and pi."""

    low: float
    high: float
    known: bool = field(default=True, compare=False)  # a convention, not a range that was found

    def radians(self, values: FloatVolume) -> FloatVolume:
        if self == RADIANS:
            return values
        return (values - (self.low + self.high) / 2) * (2 * np.pi / (self.high - self.low))


RADIANS = PhaseRange(-np.pi, np.pi)
_TWELVE_BITS = (PhaseRange(0, 4096), PhaseRange(-4096, 4096))
_USUAL_RANGES = (*_TWELVE_BITS, PhaseRange(-2048, 2048), PhaseRange(-1000 * np.pi, 1000 * np.pi))
_OTHER_PERIODS = (1, 360, 2**16)  # cycles, degrees and 16 bits


def to_radians(
    paths: Sequence[Path], stored: Sequence[StoredVolume], warnings: list[str], notes: list[str]
) -> list[FloatVolume]:
    """Convert the phase files of one scan. A file without wraps takes the scale of one with."""
    phases = [volume.scaled() for volume in stored]
    spans = [_measured_range(volume, phase) for volume, phase in zip(stored, phases, strict=True)]
    common = next((span for span in spans if span), None)
    if common is None:
        return _by_convention(paths[0], stored, phases, warnings)
    if common != RADIANS:
        path = paths[spans.index(common)]
        (notes if all(span.known for span in spans if span) else warnings).append(
            f"The phase in {path.name} wraps from {common.low:.5g} to {common.high:.5g}. "
            "That range was taken as -pi to pi."
        )
    return [(span or common).radians(phase) for span, phase in zip(spans, phases, strict=True)]


def wraps(values: FloatVolume) -> bool:
    """Tell whether the histogram ends squarely and level, and neighbours lie at opposite ends."""
    low, high = _range(values)
    inner = values[(values > low) & (values < high)]  # an end value may fill the background
    if inner.size == 0:
        return False
    counts = np.histogram(inner, _BINS, (low, high))[0][[0, 1, -2, -1]]
    is_square = counts.min() >= 5 and counts.max() <= 3 * counts.min()
    return bool(is_square and _count_jumps(values) > _MIN_WRAPS * counts.sum())


def _count_jumps(values: FloatVolume) -> int:
    """Count the pairs of neighbours that lie in the top and the bottom tenth of the range."""
    low, high = _range(values)
    bottom = (values > low) & (values < low + (high - low) / 10)
    top = (values < high) & (values > high - (high - low) / 10)
    views = [(np.moveaxis(bottom, axis, 0), np.moveaxis(top, axis, 0)) for axis in range(3)]
    return sum(int(np.count_nonzero(a[1:] & b[:-1] | b[1:] & a[:-1])) for a, b in views)


def _range(values: FloatVolume) -> tuple[float, float]:
    finite = np.isfinite(values)
    known = values if finite.all() else values[finite]
    return (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)


def _usual_range(low: float, high: float) -> PhaseRange | None:
    """Return the convention whose range the values fill, to 1%."""
    if abs(high - low - 2 * np.pi) < _RANGE_TOLERANCE * 2 * np.pi:
        return RADIANS
    for span in _USUAL_RANGES:
        if abs(low - span.low) + abs(high - span.high) < _RANGE_TOLERANCE * (span.high - span.low):
            return span
    return None


def _measured_range(stored: StoredVolume, phase: FloatVolume) -> PhaseRange | None:
    low, high = _range(phase)
    if span := _usual_range(low, high):
        return span
    slope, intercept = stored.slope, stored.intercept
    span = _usual_range((low - intercept) / slope, (high - intercept) / slope)
    if span and _count_jumps(phase) > 0:  # a usual range under a wrong slope
        half = (span.high - span.low) / 2
        middle = intercept + (0 if span == RADIANS else slope * (span.low + half))
        return PhaseRange(middle - slope * half, middle + slope * half)
    if not wraps(phase):
        return None
    known = any(abs((high - low) / period - 1) < _RANGE_TOLERANCE for period in _OTHER_PERIODS)
    return PhaseRange(low, high, known)


def _by_convention(
    path: Path, stored: Sequence[StoredVolume], phases: list[FloatVolume], warnings: list[str]
) -> list[FloatVolume]:
    """Convert phase that shows no period: small values are radians, and large ones 12 bits."""
    ends = np.array([_range(phase) for phase in phases])
    if np.ptp(ends) == 0:
        raise InputError(f"{path} holds one value throughout. Give the scan's phase image.")
    if np.ptp(ends) < _MIN_SPAN_RAD and stored[0].slope != 1:
        unscaled = [volume.values.astype(np.float32) for volume in stored]
        unscaled_ends = np.array([_range(phase) for phase in unscaled])
        if np.abs(unscaled_ends).max() <= 4096:
            phases, ends = unscaled, unscaled_ends
            warnings.append(f"The slope in {path.name} leaves almost no phase, and was ignored.")
    low, high = ends.min(), ends.max()
    found = f"The phase in {path.name} runs from {low:.5g} to {high:.5g} without clean wraps."
    if max(-low, high) < _MAX_UNWRAPPED_RAD:
        is_plausible = _MIN_SPAN_RAD < high - low < 2 * np.pi
        if not is_plausible or _count_jumps(phases[-1]) > _MAX_STRAY_JUMPS:
            warnings.append(f"{found} It was taken as radians.")
        return phases
    for span in _TWELVE_BITS:
        if span.low <= low and high <= span.high:
            warnings.append(f"{found} {span.low} to {span.high} was taken as -pi to pi.")
            return [span.radians(phase) for phase in phases]
    raise InputError(
        f"{path} runs from {low:.5g} to {high:.5g} and does not wrap, so it is not phase in any "
        "known unit. Give the phase image as the scanner wrote it, or in radians."
    )
