"""Give less say to the slices that no image explains, even in a still scan.

The ends of a slab meet across the periodic field of view, each with its own coil maps, and leave a
residual at that seam. A phase on each line can soak up part of it, and would pass for breathing
or a shift. But those raise the residual everywhere.
"""

from collections.abc import Callable

import numpy as np

from recon.kspace import Complex, Float
from recon.living.folding import Folding

USUAL = 1.15  # times the typical slice's residual power: up to this a slice counts in full
WORTH_MUTING = 1.25  # times that

Muting = Callable[[Complex], Complex]
"""A self-adjoint filter on samples (lines, coils, samples)."""


def find_muting(folding: Folding, residual: Complex, modelled: Complex, weights: Float) -> Muting:
    """Return the filter that turns down the folded slices with an unusual residual."""
    root = np.sqrt(weights)[:, None]
    left, signal = (_by_slice(folding.fold(root * each)) for each in (residual, modelled))
    usual = USUAL * np.quantile(left, 0.5, weights=signal + 1e-30, method="inverted_cdf")
    if not left.max() > WORTH_MUTING * usual > 0:
        return unmuted
    gain = (usual / np.maximum(left, usual))[:, None, None]
    return lambda samples: folding.unfold(folding.fold(samples) * gain)


def unmuted(samples: Complex) -> Complex:
    return samples


def _by_slice(data: Complex) -> Float:
    parts = data.view(np.float32)
    return np.asarray(np.einsum("yzcs,yzcs->z", parts, parts))
