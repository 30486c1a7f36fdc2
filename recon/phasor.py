"""The complex exponential of a real angle, in single precision."""

import numpy as np

from recon.kspace import Complex, Double, Float


def phasor(angle: Float) -> Complex:
    """Return exp(i angle), several times faster than the complex exponential does."""
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def of_cycles(cycles: Double) -> Complex:
    """Return exp(2 pi i cycles). Whole cycles go first, so that single precision suffices."""
    return phasor((2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32))
