"""Smooth trends in a volume."""

import numpy as np
from numpy.polynomial.legendre import legvander

from waveqsm.volume import FloatVolume, Mask

SAMPLES = 30_000


def fit_polynomial(values: FloatVolume, mask: Mask, degree: int) -> FloatVolume:
    """Return the polynomial in x, y and z of this total degree that fits best in the mask."""
    bases = [legvander(np.linspace(-1, 1, n), degree).astype(np.float32) for n in mask.shape]
    terms = np.indices((degree + 1,) * 3).sum(axis=0) <= degree
    voxels = np.flatnonzero(mask)
    points = np.unravel_index(voxels[:: len(voxels) // SAMPLES + 1], mask.shape)
    x, y, z = (b[p][:, order] for b, p, order in zip(bases, points, terms.nonzero(), strict=True))
    coefficients = np.zeros(terms.shape, np.float32)
    coefficients[terms] = np.linalg.lstsq(x * y * z, values[points], rcond=1e-6)[0]
    fit: FloatVolume = np.einsum("abc,xa,yb,zc->xyz", coefficients, *bases, optimize=True)
    return fit
