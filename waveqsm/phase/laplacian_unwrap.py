"""Unwrapping by least squares: smooth everywhere, but not exact near noise."""

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from waveqsm.model.volume import FloatVolume, Mask
from waveqsm.phase.fourier import THREADS

ITERATIONS = 40


def unwrap_by_laplacian(phase: FloatVolume, magnitude: FloatVolume, mask: Mask) -> FloatVolume:
    """Solve div(w grad u) = div(w wrap(grad phase)), in radians; zero outside the mask.

    This u minimises the sum of w (grad u - wrap(grad phase))^2.
    The weight w is zero on steps that leave the mask, so the noise outside plays no part.
    Conjugate gradients, preconditioned by the unweighted solution (a cosine transform).

    The solver is that of Ghiglia and Romero, JOSA A 1994;11:107, doi:10.1364/JOSAA.11.000107.
    For Laplacian unwrapping see Schofield and Zhu, Opt Lett 2003;28:1194, doi:10.1364/OL.28.001194.
    """
    signal = np.clip(magnitude / (np.median(magnitude[mask]) or 1), 0.3, 1) ** 2 * mask
    weights = [np.minimum(signal, np.roll(signal, -1, axis)) for axis in range(3)]
    waves = np.ix_(*(np.arange(n, dtype=np.float32) * (np.pi / n) for n in phase.shape))
    eigenvalues = np.maximum(sum(2 - 2 * np.cos(wave) for wave in waves), 1e-4)

    def laplacian(values: FloatVolume, wrapped: bool = False) -> FloatVolume:
        values = values.reshape(phase.shape)
        total = np.zeros_like(phase)
        for axis, weight in enumerate(weights):
            step = np.diff(values, axis=axis, append=values.take([-1], axis))
            if wrapped:
                step -= 2 * np.pi * np.rint(step / (2 * np.pi))
            total -= np.diff(weight * step, axis=axis, prepend=np.float32(0))
        return total.ravel()

    def solve_unweighted(values: FloatVolume) -> FloatVolume:
        spectrum = fft.dctn(values.reshape(phase.shape), workers=THREADS)
        solution: FloatVolume = fft.idctn(spectrum / eigenvalues, workers=THREADS)
        return solution.ravel()

    square = (phase.size, phase.size)
    solution, _ = cg(
        LinearOperator(square, laplacian, dtype=np.float32),
        laplacian(phase, wrapped=True),
        M=LinearOperator(square, solve_unweighted, dtype=np.float32),
        rtol=1e-4,
        maxiter=ITERATIONS,
    )
    unwrapped: FloatVolume = solution.reshape(phase.shape)
    unwrapped += np.angle(np.exp(1j * (phase - unwrapped)[mask]).sum())
    return unwrapped * mask
