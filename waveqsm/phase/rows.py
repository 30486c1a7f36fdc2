"""Resampling along the readout, which is the first axis of every array here."""

import numpy as np
from numba import njit

from waveqsm.model.volume import FloatVolume, Mask

TAPS = 6  # of the Lanczos kernel: a linear one would blur a field wherever it moves half a voxel
STEPS = 256  # positions between two voxels at which a kernel is tabulated

_OFFSET = np.arange(TAPS) - (TAPS // 2 - 1)
_DISTANCE = _OFFSET - np.arange(STEPS + 1)[:, None] / STEPS
LINEAR = np.maximum(1 - abs(_DISTANCE[:, TAPS // 2 - 1 : TAPS // 2 + 1]), 0).astype(np.float32)


def _lanczos() -> FloatVolume:
    """Return the kernel, adjusted so that it is exact for a parabola: fields are steep."""
    kernel = np.sinc(_DISTANCE) * np.sinc(_DISTANCE / (TAPS / 2))
    powers = _DISTANCE[:, None] ** np.arange(3)[:, None]
    missing = np.eye(3)[0] - np.einsum("spt,st->sp", powers, kernel)
    return np.asarray(kernel + np.einsum("stp,sp->st", np.linalg.pinv(powers), missing), np.float32)


SHARP = _lanczos()


@njit(cache=True, nogil=True, fastmath=True)
def sample_rows(values: FloatVolume, shift: FloatVolume, kernel: FloatVolume) -> FloatVolume:
    """Return values(x + shift), in voxels. The first and last planes go on beyond the grid."""
    (nx, ny, nz), taps = values.shape, kernel.shape[1]
    result = np.empty_like(values)
    for j in range(ny):
        for i in range(nx):
            for k in range(nz):
                at = min(max(i + shift[i, j, k], 0), nx - 1)
                first, step = int(at) - (taps // 2 - 1), int((at - int(at)) * STEPS + 0.5)
                total = np.float32(0)
                for tap in range(taps):
                    total += kernel[step, tap] * values[min(max(first + tap, 0), nx - 1), j, k]
                result[i, j, k] = total
    return result


@njit(cache=True, nogil=True, fastmath=True)
def invert_shift(seen_shift: FloatVolume) -> FloatVolume:
    """Return the shift of the spins that belong at x, from that of the spins that are seen at x.

    Spins seen at x belong at x - shift. Where a row folds over, its first spins keep their place.
    """
    nx, ny, nz = seen_shift.shape
    result = np.empty_like(seen_shift)
    for j in range(ny):
        below = np.zeros(nz, np.int64)
        for i in range(nx):
            for k in range(nz):
                n = below[k]
                while n < nx - 2 and n + 1 - seen_shift[n + 1, j, k] <= i:
                    n += 1
                below[k], low, high = n, seen_shift[n, j, k], seen_shift[min(n + 1, nx - 1), j, k]
                fraction = (i - (n - low)) / max(1 - high + low, 1e-3)
                result[i, j, k] = low + min(max(fraction, 0), 1) * (high - low)
    return result


@njit(cache=True, nogil=True, fastmath=True)
def extend_rows(values: FloatVolume, known: Mask) -> FloatVolume:
    """Continue each known stretch of a row in a straight line, as far as a kernel reaches."""
    (nx, ny, nz), result = values.shape, values.copy()
    distance = np.empty((nx, nz), np.int8)
    for j in range(ny):
        distance[:] = TAPS
        for i in range(nx):
            for k in range(nz):
                for side in (-1, 1):
                    if not known[i, j, k] or not 0 <= i + side < nx or known[i + side, j, k]:
                        continue
                    has_slope = 0 <= i - side < nx and known[i - side, j, k]
                    slope = values[i, j, k] - values[i - side, j, k] if has_slope else 0
                    for step in range(1, TAPS // 2 + 1):
                        n = i + side * step
                        if not 0 <= n < nx or known[n, j, k] or distance[n, k] <= step:
                            break
                        result[n, j, k], distance[n, k] = values[i, j, k] + step * slope, step
    return result
