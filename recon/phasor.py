"""The complex exponential of a real angle, in single precision."""

import numpy as np

from recon.kspace import Complex, Float


def phasor(angle: Float) -> Complex:
    """Return exp(i angle), several times faster than the complex exponential does."""
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result
