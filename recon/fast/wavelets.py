"""Soft thresholding of Daubechies-2 wavelets in two levels, averaged over every shift of the image.

The average needs no shifts: it is the undecimated transform W, and since W^H W = 1,

    shrink(m) = m - W^H clip(W m)

where clip limits each coefficient's magnitude to the threshold. The kernel works through the planes
and rows of one level, so the coefficients never exist all at once. The image wraps round.
"""

import numpy as np

from recon.fast.lanes import kernel
from recon.kspace import Complex, Float, Index
from recon.threads import in_parallel

_LOW = (np.array([1, 3, 3, 1]) + np.sqrt(3) * np.array([1, 1, -1, -1])) / np.sqrt(32)
FILTERS = np.array([_LOW, _LOW[::-1] * [1, -1, 1, -1]], dtype=np.float32)
UNCHANGED = np.array([[1, 0, 0, 0], [0, 0, 0, 0]], dtype=np.float32)
SHORTEST = 16  # voxels: a shorter axis is not transformed
PLANES_AT_ONCE = 32


def clipped(image: Complex, threshold: float) -> Complex:
    """Return W^H clip(W image): what soft thresholding takes away."""
    bands = np.where(np.array(image.shape) >= SHORTEST, 2, 1)
    taps = np.array([FILTERS if count == 2 else UNCHANGED for count in bands])
    starts, limit = range(0, len(image), PLANES_AT_ONCE), np.float32(threshold)

    def level(source: Complex, gap: int, coarse: Complex, *, low: bool = False) -> Complex:
        def through(start: int) -> Complex:
            count = min(PLANES_AT_ONCE, len(source) - start)
            out = np.zeros((count + 3 * gap, *source.shape[1:]), np.complex64)
            arrays = source.view(np.float32), coarse.view(np.float32), out.view(np.float32)
            _level(*arrays, start, gap, taps, bands // bands if low else bands, limit, low)
            return out

        whole = np.zeros_like(source)
        for start, planes in zip(starts, in_parallel(through, starts), strict=True):
            for y, plane in enumerate(planes, start):
                whole[y % len(whole)] += plane
        return whole

    none = image[:0]
    return level(image, 1, level(level(image, 1, none, low=True), 2, none))


@kernel
def _level(
    source: Float,
    coarse: Float,
    out: Float,
    start: int,
    gap: int,
    taps: Float,
    bands: Index,
    limit: np.float32,
    low: bool,
) -> None:
    """Add W^H clip(W source) of one level to `out`, which holds the planes from `start` on.

    If there is a `coarse`, it replaces the clipped low band. With `low`, that band is the result.
    Taps lie `gap` apart. A row in the work holds its real parts and then its imaginary ones, each
    with 3 gaps of its other end on either side.
    """
    ny, nz, nx = source.shape[0], source.shape[1], source.shape[2] // 2
    halo, width = 3 * gap, nx + 6 * gap
    plane, back = np.zeros((nz, 2 * width), np.float32), np.zeros((nz, 2 * width), np.float32)
    row, band = np.zeros(2 * width + halo, np.float32), np.zeros(2 * width + halo, np.float32)
    pairs, sums = np.zeros(2 * nx, np.float32), np.zeros(2 * width, np.float32)
    share = np.float32(1 / (bands[0] * bands[1] * bands[2]))
    for y in range(start, start + len(out) - halo):
        y1, y2, y3 = (y + gap) % ny, (y + 2 * gap) % ny, (y + halo) % ny
        for a in range(bands[0]):
            for z in range(nz):
                _filter(
                    pairs, taps[0, a], source[y, z], source[y1, z], source[y2, z], source[y3, z]
                )
                _split(pairs, plane[z], halo)
            back[:] = 0
            for z in range(nz):
                z1, z2, z3 = (z + gap) % nz, (z + 2 * gap) % nz, (z + halo) % nz
                for b in range(bands[1]):
                    _filter(row[:-halo], taps[1, b], plane[z], plane[z1], plane[z2], plane[z3])
                    sums[:] = 0
                    for c in range(bands[2]):
                        _filter(
                            band[:-halo], taps[2, c], row, row[gap:], row[2 * gap :], row[halo:]
                        )
                        if low:
                            _join(band[halo:], width, out[y - start, z])
                            continue
                        if len(coarse) and a + b + c == 0:
                            _split(coarse[y, z], band[:-halo], halo)
                        else:
                            _clip(band[:width], band[width:], limit)
                        _add_filtered(
                            sums, taps[2, c], band[halo:], band[2 * gap :], band[gap:], band
                        )
                    for t in range(0 if low else 4):
                        _add(back[(z + t * gap) % nz], share * taps[1, b, t], sums)
            for z in range(0 if low else nz):
                _join(back[z], width, pairs)
                for t in range(4):
                    _add(out[y - start + t * gap, z], taps[0, a, t], pairs)


@kernel
def _filter(out: Float, taps: Float, a: Float, b: Float, c: Float, d: Float) -> None:
    p, q, r, s = taps[0], taps[1], taps[2], taps[3]
    for i in range(len(out)):
        out[i] = p * a[i] + q * b[i] + r * c[i] + s * d[i]


@kernel
def _add_filtered(out: Float, taps: Float, a: Float, b: Float, c: Float, d: Float) -> None:
    p, q, r, s = taps[0], taps[1], taps[2], taps[3]
    for i in range(len(out)):
        out[i] = out[i] + p * a[i] + q * b[i] + r * c[i] + s * d[i]


@kernel
def _add(out: Float, factor: np.float32, values: Float) -> None:
    for i in range(len(out)):
        out[i] += factor * values[i]


@kernel
def _clip(real: Float, imag: Float, limit: np.float32) -> None:
    for i in range(len(real)):
        size = np.sqrt(real[i] * real[i] + imag[i] * imag[i])
        factor = limit / (size if size > limit else limit)
        real[i], imag[i] = factor * real[i], factor * imag[i]


@kernel
def _split(pairs: Float, row: Float, halo: int) -> None:
    size, width = len(pairs) // 2, len(row) // 2
    real, imag = row[halo:], row[width + halo :]
    for x in range(size):
        real[x], imag[x] = pairs[2 * x], pairs[2 * x + 1]
    for x in range(halo):
        for first in (0, width):
            row[first + halo + size + x] = row[first + halo + x]
            row[first + halo - 1 - x] = row[first + halo + size - 1 - x]


@kernel
def _join(row: Float, width: int, pairs: Float) -> None:
    imag = row[width:]
    for x in range(len(pairs) // 2):
        pairs[2 * x], pairs[2 * x + 1] = row[x], imag[x]
