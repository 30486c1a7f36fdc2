"""From complex echoes to frequency and R2*: phase(TE) = offset + frequency TE."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from recon.phasor import phasor
from waveqsm.model.volume import FloatVolume, Mask, Vector3
from waveqsm.phase.grids import smooth

Complex = NDArray[np.complex64]
Unwrap = Callable[[FloatVolume, FloatVolume, Mask], FloatVolume]
"""Takes wrapped phase, magnitude and a mask."""

OFFSET_MM = 4.0  # the phase at TE = 0 is smooth on this scale


class LineFit:
    """A weighted straight line through each voxel's values over time, built echo by echo."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.weight, self.mean_time, self.mean_value, self.spread, self.covariance = np.zeros(
            (5, *shape), np.float32
        )

    def add(self, time: float, value: FloatVolume, weight: FloatVolume) -> None:
        weight = weight + np.float32(1e-12)
        fraction = weight / (self.weight + weight)
        lever = time - self.mean_time
        rise = value - self.mean_value
        self.spread += self.weight * fraction * lever**2
        self.covariance += self.weight * fraction * lever * rise
        self.mean_time += fraction * lever
        self.mean_value += fraction * rise
        self.weight += weight

    def slope(self) -> FloatVolume:
        slope: FloatVolume = self.covariance / self.spread
        return slope

    def at(self, time: float) -> FloatVolume:
        value: FloatVolume = self.mean_value + self.slope() * (time - self.mean_time)
        return value


@dataclass(frozen=True, eq=False)
class Frequency:
    radians_per_s: FloatVolume
    precision: FloatVolume  # 1 / standard deviation, on any scale


def fit_frequency(
    echoes: Complex, times_s: Sequence[float], mask: Mask, voxel_mm: Vector3, unwrap: Unwrap
) -> Frequency:
    """Return the rate at which the phase advances, but for a plane, which is background anyway.

    The echoes' magnitude is of order one. With one echo the offset stays in the result.
    """
    if len(echoes) == 1:
        magnitude = abs(echoes[0])
        return Frequency(unwrap(np.angle(echoes[0]), magnitude, mask) / times_s[0], magnitude)
    line = follow_echoes(echoes, times_s, mask, unwrap)
    free = Frequency(line.slope(), np.sqrt(line.spread))
    pinned = pin_to_smooth_offset(line, echoes[0], mask, voxel_mm)
    # Some coil combinations leave an offset that is not smooth. Pinning then adds noise.
    helps = roughness(pinned.radians_per_s, mask) < 0.9 * roughness(free.radians_per_s, mask)
    return pinned if helps else free


def follow_echoes(echoes: Complex, times_s: Sequence[float], mask: Mask, unwrap: Unwrap) -> LineFit:
    """Fit a line to the phase gained since the first echo, weighted by magnitude squared.

    Only the second echo is unwrapped in space. Each later one takes the wrap nearest to the line
    so far, after losing the plane by which it departs from that line. That plane is the odd-even
    shift of a bipolar readout, or any other shift of an echo in k-space.
    """
    line = LineFit(mask.shape)
    line.add(times_s[0], np.zeros(mask.shape, np.float32), abs(echoes[0]) ** 2)
    gained = echoes[1] * echoes[0].conj()
    phase = unwrap(np.angle(gained), np.sqrt(abs(gained)), mask)
    phase -= 2 * np.pi * round(float(np.median(phase[mask])) / (2 * np.pi))
    line.add(times_s[1], phase, abs(echoes[1]) ** 2)
    for time_s, echo in zip(times_s[2:], echoes[2:], strict=True):
        expected = line.at(time_s)
        departure = echo * echoes[0].conj() * phasor(-expected) * mask
        line.add(time_s, expected + np.angle(without_plane(departure)), abs(echo) ** 2)
    return line


def pin_to_smooth_offset(
    line: LineFit, first_echo: Complex, mask: Mask, voxel_mm: Vector3
) -> Frequency:
    """Refit the line through a smoothed offset, which lengthens its lever and lowers its noise."""
    offset = first_echo * phasor(line.at(0.0)) * mask
    rough = without_plane(offset)
    for _ in range(2):  # the second pass takes out the first one's bias at the mask's edge
        rough *= phasor(-np.angle(smooth(rough, voxel_mm, OFFSET_MM)))
    leverage = line.spread + line.weight * line.mean_time**2
    correction = np.angle(rough) * line.weight * line.mean_time / leverage
    return Frequency(line.slope() + correction, np.sqrt(leverage))


def fit_r2star(echoes: Complex, times_s: Sequence[float]) -> FloatVolume:
    """Return R2* in 1/s: the line through log magnitude, weighted by magnitude squared."""
    line = LineFit(echoes.shape[1:])
    for time_s, echo in zip(times_s, echoes, strict=True):
        magnitude = abs(echo)
        line.add(time_s, np.log(np.maximum(magnitude, 1e-6)), magnitude**2)
    return np.maximum(-line.slope(), 0)


def without_plane(signal: Complex) -> Complex:
    """Return the signal with its mean phase gradient and mean phase taken out."""
    signal = signal.copy()
    for axis, count in enumerate(signal.shape):
        rows = np.moveaxis(signal, axis, 0)
        for lag in (1, count // 4 + 1):  # the short lag cannot wrap; the long one is precise
            gradient = np.angle((rows[lag:] * rows[:-lag].conj()).sum()) / lag
            rows *= phasor(-gradient * np.arange(count, dtype=np.float32))[:, None, None]
    signal *= np.exp(-1j * np.angle(signal.sum()))
    return signal


def roughness(values: FloatVolume, mask: Mask) -> float:
    return float(np.median(abs(ndimage.laplace(values)[mask])))
