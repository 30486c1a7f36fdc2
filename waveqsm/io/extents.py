"""How far lines and readouts reach in k-space."""

import numpy as np

from recon.kspace import Index


def covering_size(steps: Index) -> int:
    """Return the smallest N whose range -(N // 2) ... (N - 1) // 2 holds all the steps."""
    return int(max(-2 * steps.min(), 2 * steps.max() + 1))


def largest_gap(steps: Index) -> int:
    return int(np.diff(np.unique(steps)).max(initial=1))


def full_length(samples: int, centre: int) -> int:
    """Return the length that an asymmetric readout would have had with both halves."""
    return samples if abs(2 * centre - samples) <= 2 else 2 * max(centre, samples - centre)
