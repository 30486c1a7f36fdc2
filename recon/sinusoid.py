"""The sinusoid in a wave: its frequency, and the wave at another one."""

import numpy as np

from recon.kspace import Double


def sinusoids(frequency_hz: float, times_s: Double) -> Double:
    angle = 2 * np.pi * frequency_hz * times_s
    return np.stack([np.cos(angle), np.sin(angle)])


def best_frequency_hz(waves: Double, times_s: Double) -> float:
    """Return the frequency of the sinusoids that fit waves (any, samples) best."""
    from scipy.optimize import minimize_scalar  # slow to import, and most scans do without

    window_s = abs(times_s[1] - times_s[0]) * len(times_s)
    swings = waves - waves.mean(axis=1, keepdims=True)
    peak = np.linalg.norm(np.fft.rfft(swings, 4 * len(times_s)), axis=0).argmax() / 4

    def misfit(cycles: float) -> float:
        basis = _basis(cycles / window_s, times_s)
        return float(np.linalg.norm(waves.T - basis @ np.linalg.lstsq(basis, waves.T)[0]))

    return float(minimize_scalar(misfit, bounds=(max(peak - 0.5, 0), peak + 0.5)).x / window_s)


def retuned(waves: Double, times_s: Double, from_hz: float, to_hz: float) -> Double:
    """Return waves (any, samples) with their sinusoid at another frequency.

    Its amplitude stays, as do its phase at time zero and whatever else the waves hold.
    """
    before, after = _basis(from_hz, times_s), _basis(to_hz, times_s)
    return np.asarray(waves + ((after - before) @ np.linalg.lstsq(before, waves.T)[0]).T)


def _basis(frequency_hz: float, times_s: Double) -> Double:
    return np.vstack([sinusoids(frequency_hz, times_s), np.ones_like(times_s)]).T
