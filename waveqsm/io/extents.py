"""How far lines and readouts reach in k-space."""

import numpy as np

from waveqsm.model.dtypes import Double, Index


def covering_size(steps: Index) -> int:
    """Return the smallest N whose range -(N // 2) ... (N - 1) // 2 holds all the steps."""
    return int(max(-2 * steps.min(), 2 * steps.max() + 1))


def largest_gap(steps: Index) -> int:
    return int(np.diff(np.unique(steps)).max(initial=1))


def full_length(samples: int, centre: int) -> int:
    """Return the length that an asymmetric readout would have had with both halves."""
    return samples if abs(2 * centre - samples) <= 2 else 2 * max(centre, samples - centre)


def are_projections(lines: Index | Double, tolerance: float = 0) -> bool:
    """Return whether (ky, kz) lines lie on one row and one column of k-space, and fill no area."""
    for axis in (0, 1):
        others = lines[np.abs(lines[:, axis] - lines[0, axis]) > tolerance]
        if len(others) == 0 or np.ptp(others[:, 1 - axis]) <= tolerance:
            return True
    return False
