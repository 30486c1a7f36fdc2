"""The corrections that the fit may add to wy, wz and c, and what they mean."""

import numpy as np

from recon.kspace import Double, Wave
from recon.sinusoid import sinusoids

HARMONICS = (2, 3)
IDLE_FRACTION = 0.05  # of the stronger axis: a measurement shows so much where there is no wave


def swing_per_m(wave: Wave) -> float:
    """Return the amplitude of the stronger axis."""
    return float(np.sqrt(2) * wave.k_per_m.std(axis=1).max())


def fundamental_terms(wave: Wave, times_s: Double) -> Double:
    """Return shapes (terms, samples) that span any change of gain and delay.

    For a plain sinusoid these are a sine and a cosine; a wave with ramps needs more.
    """
    slopes = np.gradient(wave.k_per_m, times_s, axis=1) / (2 * np.pi * wave.frequency_hz)
    shapes = np.vstack([wave.k_per_m, slopes]) / swing_per_m(wave)
    shapes = np.vstack([shapes, sinusoids(wave.frequency_hz, times_s)])
    _, sizes, terms = np.linalg.svd(
        shapes - shapes.mean(axis=1, keepdims=True), full_matrices=False
    )
    return np.asarray((sizes[:, None] * terms)[sizes > 0.01 * sizes[0]] / np.sqrt(3))


def distortion_terms(wave: Wave, times_s: Double) -> Double:
    """Return the wave's harmonics, and a drift of its amplitude and phase along the readout."""
    drift = (times_s - times_s.mean()) / times_s.std() * sinusoids(wave.frequency_hz, times_s)
    harmonics = (sinusoids(order * wave.frequency_hz, times_s) for order in HARMONICS)
    terms = np.vstack([drift, *harmonics])
    return np.asarray(terms - terms.mean(axis=1, keepdims=True))


def distortion(k_per_m: Double, wave: Wave, times_s: Double) -> float:
    """Return the fraction of an actual wave (2, samples) that no gain and delay account for."""
    actual, terms = k_per_m.T - k_per_m.mean(axis=1), fundamental_terms(wave, times_s).T
    rest = actual - terms @ np.linalg.lstsq(terms, actual)[0]
    return float(np.sqrt(2) * rest.std(axis=0).max() / swing_per_m(wave))


def gain_and_delay(
    fitted: Double, nominal: Double, wave: Wave, times_s: Double
) -> tuple[float, float]:
    """Return g and tau of fitted(t) = g nominal(t - tau) on one axis: 1 and 0 if it has no wave."""
    if np.sqrt(2) * nominal.std() < IDLE_FRACTION * swing_per_m(wave):
        return 1.0, 0.0
    omega = 2 * np.pi * wave.frequency_hz
    shapes = np.stack([nominal, -np.gradient(nominal, times_s) / omega, np.ones_like(nominal)])
    in_phase, lagging, _ = np.linalg.lstsq(shapes.T, fitted)[0]
    sign = np.copysign(1, in_phase)
    angle = np.arctan2(sign * lagging, sign * in_phase)
    return float(sign * np.hypot(in_phase, lagging)), float(angle / omega)
