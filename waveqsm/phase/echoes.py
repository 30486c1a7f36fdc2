"""From complex echoes to frequency and R2*: phase(TE) = offset + frequency TE."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from recon.phasor import phasor
from waveqsm.model.volume import FloatVolume, Mask, Vector3
from waveqsm.phase.dephasing import in_k_space, steepness
from waveqsm.phase.grids import smooth
from waveqsm.phase.noise import Complex, Voxels, sample, strides, thermal_noise

Unwrap = Callable[[FloatVolume, FloatVolume, Mask], FloatVolume]
"""Takes wrapped phase, magnitude and a mask."""

OFFSET_MM = 4.0  # the phase at TE = 0 is smooth on this scale
NOISE_POWER = 4.0  # in variances: seven in eight voxels of pure noise have less
EARLY_RATIO = 2.0  # a first echo is early if the second follows this many times later
SURE_RAD = 0.4  # a prediction with no more noise than this tells the wrap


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

    def variance_at(self, time: float, voxels: Voxels) -> FloatVolume:
        """Return the variance of `at` in these voxels, over that of a value of weight one."""
        weight, mean_time, spread = (
            volume.ravel()[voxels] for volume in (self.weight, self.mean_time, self.spread)
        )
        variance: FloatVolume = 1 / weight + (time - mean_time) ** 2 / spread
        return variance


@dataclass(frozen=True, eq=False)
class Frequency:
    radians_per_s: FloatVolume
    precision: FloatVolume  # the image's noise over the frequency's
    noise_radians_per_s: float  # the thermal noise of a typical voxel
    residual_rad: float | None  # how far its phases lie from their line; needs three echoes


def fit_frequency(
    echoes: Complex, times_s: Sequence[float], mask: Mask, voxel_mm: Vector3, unwrap: Unwrap
) -> Frequency:
    """Return the rate at which the phase advances, but for a plane, which is background anyway.

    The echoes' magnitude is of order one. With one echo the offset stays in the result.
    """
    noise, voxels = thermal_noise(echoes[0], mask), sample(mask)
    residual_rad = None
    if len(echoes) == 1:
        magnitude = abs(echoes[0])
        rate = unwrap(np.angle(echoes[0]), magnitude, mask) / times_s[0]
        precision = magnitude * times_s[0]
    else:
        line, residual_rad = follow_echoes(echoes, times_s, mask, unwrap, noise)
        rate, precision = line.slope(), np.sqrt(line.spread)
        pinned = pin_to_smooth_offset(line, echoes[0], mask, voxel_mm)
        # Some coil combinations leave an offset that is not smooth. Pinning then adds noise.
        if roughness(pinned[0], voxels) < 0.9 * roughness(rate, voxels):
            rate, precision = pinned
    return Frequency(
        rate, precision, noise / (typical(precision.ravel()[voxels]) or 1), residual_rad
    )


def follow_echoes(
    echoes: Complex, times_s: Sequence[float], mask: Mask, unwrap: Unwrap, noise: float
) -> tuple[LineFit, float | None]:
    """Fit a line to the phase gained since the first echo. Return it and its typical residual.

    The second echo is unwrapped in space. Each later one takes the wrap nearest to the line so
    far, after losing the plane by which it departs from that line. That plane is the odd-even
    shift of a bipolar readout, or any other shift of an echo in k-space. After a long gap the
    line is too noisy to tell the wrap, so it is smoothed and the departure is unwrapped in space.
    """
    line, voxels, reference = LineFit(mask.shape), sample(mask), echoes[0].conj()
    line.add(times_s[0], np.zeros(mask.shape, np.float32), abs(echoes[0]) ** 2)
    gained = echoes[1] * reference
    power = abs(echoes[1]) ** 2
    line.add(times_s[1], first_gain(echoes[0], gained, times_s, mask, unwrap), power)
    gradient = steepness(gained, mask) / np.float32(times_s[1] - times_s[0])
    misfit = np.zeros(len(voxels))
    for time_s, echo in zip(times_s[2:], echoes[2:], strict=True):
        expected, variance = line.at(time_s), line.variance_at(time_s, voxels)
        own_variance = 1 / (typical(abs(echo.ravel()[voxels]) ** 2) + 1e-12)
        is_sure = noise**2 * typical(variance) < max(SURE_RAD**2, 6 * noise**2 * own_variance)
        guide = expected if is_sure else blurred(expected, line.spread * mask)
        departure = without_plane(echo * reference * phasor(-guide) * mask)
        phase = guide + (np.angle(departure) if is_sure else centred(unwrap, departure, mask))
        # Signal only decays: once a voxel has sunk into the noise, no later echo counts.
        np.minimum(power, abs(echo) ** 2 - NOISE_POWER * noise**2, out=power, where=echo != 0)
        weight = np.maximum(power, 0) * (echo != 0) * in_k_space(gradient * time_s)
        surprise = phase.ravel()[voxels] - expected.ravel()[voxels]
        misfit += weight.ravel()[voxels] * surprise**2 / (1 + weight.ravel()[voxels] * variance)
        line.add(time_s, phase, weight)
    if len(echoes) < 3:
        return line, None
    return line, typical(np.sqrt(misfit / line.weight.ravel()[voxels]))


def first_gain(
    first: Complex, gained: Complex, times_s: Sequence[float], mask: Mask, unwrap: Unwrap
) -> FloatVolume:
    """Return the unwrapped phase that the second echo has gained on the first.

    An early first echo still follows a field that is too steep for the pair, as above the sinuses.
    Scaled up, it guides the unwrapping, unless its offset is so rough that it would mislead.
    """
    ratio, voxels = times_s[1] / times_s[0] - 1, sample(mask)
    if ratio > EARLY_RATIO:
        guide = ratio * blurred(centred(unwrap, first, mask), abs(first) * mask)
        rest = gained * phasor(-guide)
        if coherence(rest, voxels) > 0.95 * coherence(gained, voxels):
            return without_whole_wraps(guide + centred(unwrap, rest, mask), mask)
    return centred(unwrap, gained, mask)


def centred(unwrap: Unwrap, signal: Complex, mask: Mask) -> FloatVolume:
    """Return the unwrapped phase, with the whole wraps that bring its median nearest to zero."""
    return without_whole_wraps(unwrap(np.angle(signal), np.sqrt(abs(signal)), mask), mask)


def without_whole_wraps(phase: FloatVolume, mask: Mask) -> FloatVolume:
    phase -= 2 * np.pi * round(typical(phase.ravel()[sample(mask)]) / (2 * np.pi))
    return phase


def blurred(values: FloatVolume, weight: FloatVolume) -> FloatVolume:
    """Return the weighted mean over a voxel's neighbours."""
    total, weights = (smooth(volume, (1, 1, 1), 1) for volume in (values * weight, weight))
    mean: FloatVolume = total / (weights + np.float32(1e-20))
    return mean


def pin_to_smooth_offset(
    line: LineFit, first_echo: Complex, mask: Mask, voxel_mm: Vector3
) -> tuple[FloatVolume, FloatVolume]:
    """Return the slope and its precision through a smoothed offset, which lengthens the lever."""
    offset = np.sign(first_echo) * phasor(line.at(0.0)) * (np.sqrt(line.spread) * mask)
    rough = without_plane(offset)
    for _ in range(2):  # the second pass takes out the first one's bias at the mask's edge
        rough *= phasor(-np.angle(smooth(rough, voxel_mm, OFFSET_MM)))
    for others in ((1, 2), (0, 2), (0, 1)):  # what a whole slice shares is its offset, not noise
        rough *= phasor(-np.angle(rough.sum(axis=others, keepdims=True)))
    leverage = line.spread + line.weight * line.mean_time**2
    correction = np.angle(rough) * line.weight * line.mean_time / leverage
    return line.slope() + correction, np.sqrt(leverage)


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


def roughness(values: FloatVolume, voxels: Voxels) -> float:
    flat = values.ravel()
    around = sum(flat[voxels + step] + flat[voxels - step] for step in strides(values.shape))
    return typical(abs(around - 6 * flat[voxels]))


def coherence(signal: Complex, voxels: Voxels) -> float:
    """Return the mean cosine of the phase's steps, each axis's mean step aside."""
    flat = signal.ravel()
    turns = np.sign(flat[voxels + strides(signal.shape)[:, None]] * flat[voxels].conj())
    return float(abs(turns.sum(axis=1)).mean()) / max(len(voxels), 1)


def typical(values: FloatVolume) -> float:
    return float(np.median(values)) if values.size else 0.0
