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


@dataclass(frozen=True)
class Turn:
    """The stored values that stand for -pi and pi."""

    low: float
    high: float
    known: bool = field(default=True, compare=False)  # a convention, not a range that was found

    def radians(self, values: FloatVolume) -> FloatVolume:
        if self == RADIANS:
            return values
        return (values - (self.low + self.high) / 2) * (2 * np.pi / (self.high - self.low))


RADIANS = Turn(-np.pi, np.pi)
_TWELVE_BITS = (Turn(0, 4096), Turn(-4096, 4096))
_USUAL_TURNS = (*_TWELVE_BITS, Turn(-2048, 2048), Turn(-1000 * np.pi, 1000 * np.pi))
_OTHER_PERIODS = (1, 360, 2**16)  # cycles, degrees and 16 bits


def to_radians(
    paths: Sequence[Path], stored: Sequence[StoredVolume], warnings: list[str], notes: list[str]
) -> list[FloatVolume]:
    """Convert the phase files of one scan. A file without wraps takes the scale of one with."""
    phases = [volume.scaled() for volume in stored]
    turns = [_measured_turn(volume, phase) for volume, phase in zip(stored, phases, strict=True)]
    common = next((turn for turn in turns if turn), None)
    if common is None:
        return _by_convention(paths[0], stored, phases, warnings)
    if common != RADIANS:
        path = paths[turns.index(common)]
        (notes if all(turn.known for turn in turns if turn) else warnings).append(
            f"The phase in {path.name} wraps from {common.low:.5g} to {common.high:.5g}. "
            "That range was taken as -pi to pi."
        )
    return [(turn or common).radians(phase) for turn, phase in zip(turns, phases, strict=True)]


def wraps(values: FloatVolume) -> bool:
    """Tell whether the histogram ends squarely and level, and neighbours lie at opposite ends."""
    low, high = _range(values)
    inner = values[(values > low) & (values < high)]  # an end value may fill the background
    if inner.size == 0:
        return False
    counts = np.histogram(inner, _BINS, (low, high))[0][[0, 1, -2, -1]]
    is_square = counts.min() >= 5 and counts.max() <= 3 * counts.min()
    return bool(is_square and _count_jumps(values) > 0.02 * counts.sum())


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


def _usual_turn(low: float, high: float) -> Turn | None:
    """Return the convention whose range the values fill, to 1%."""
    if abs(high - low - 2 * np.pi) < 0.02 * np.pi:
        return RADIANS
    for turn in _USUAL_TURNS:
        if abs(low - turn.low) + abs(high - turn.high) < 0.01 * (turn.high - turn.low):
            return turn
    return None


def _measured_turn(stored: StoredVolume, phase: FloatVolume) -> Turn | None:
    low, high = _range(phase)
    if turn := _usual_turn(low, high):
        return turn
    slope, intercept = stored.slope, stored.intercept
    turn = _usual_turn((low - intercept) / slope, (high - intercept) / slope)
    if turn and _count_jumps(phase) > 0:  # a usual range under a wrong slope
        half = (turn.high - turn.low) / 2
        middle = intercept + (0 if turn == RADIANS else slope * (turn.low + half))
        return Turn(middle - slope * half, middle + slope * half)
    if not wraps(phase):
        return None
    known = any(abs((high - low) / period - 1) < 0.01 for period in _OTHER_PERIODS)
    return Turn(low, high, known)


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
        if not _MIN_SPAN_RAD < high - low < 2 * np.pi or _count_jumps(phases[-1]) > 50:
            warnings.append(f"{found} It was taken as radians.")
        return phases
    for turn in _TWELVE_BITS:
        if turn.low <= low and high <= turn.high:
            warnings.append(f"{found} {turn.low} to {turn.high} was taken as -pi to pi.")
            return [turn.radians(phase) for phase in phases]
    raise InputError(
        f"{path} runs from {low:.5g} to {high:.5g} and does not wrap, so it is not phase in any "
        "known unit. Give the phase image as the scanner wrote it, or in radians."
    )
