"""The prior on the field's trace: it is small, and changes no faster than breathing does."""

import numpy as np
from scipy import sparse

from recon.kspace import Double

KNOT_SPACING_S = 0.2
MAX_KNOTS = 10_000
CORRELATION_S = 1.0


def knot_times_s(times_s: Double) -> Double:
    count = min(int(np.ptp(times_s) / KNOT_SPACING_S) + 2, MAX_KNOTS)
    return np.linspace(times_s.min(), times_s.max(), count)


def interpolation(knots_s: Double, times_s: Double) -> sparse.csr_array:
    """Return the matrix (times, knots) that interpolates linearly."""
    place = np.interp(times_s, knots_s, np.arange(len(knots_s)))
    before = np.minimum(place.astype(np.intp), len(knots_s) - 2)
    entries = np.tile(np.arange(len(place)), 2), np.r_[before, before + 1]
    weights = np.r_[before + 1 - place, place - before]
    return sparse.csr_array((weights, entries), shape=(len(times_s), len(knots_s)))


def precision(knots_s: Double) -> sparse.csr_array:
    """Return the inverse covariance of a Matern process of order 3/2 and variance 1.

    Lindgren et al., J R Stat Soc B 2011;73:423, doi:10.1111/j.1467-9868.2011.00777.x.
    """
    step, identity = (knots_s[1] - knots_s[0]) / CORRELATION_S, sparse.eye_array(len(knots_s))
    difference = (identity.tocsr()[1:] - identity.tocsr()[:-1]) / step
    root = identity + difference.T @ difference
    return sparse.csr_array(root @ root * step / 4)
