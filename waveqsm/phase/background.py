"""Background removal by name. A new method is a file and a line in the table."""

from collections.abc import Callable

import numpy as np

from waveqsm.model.volume import FloatVolume, Mask, Vector3
from waveqsm.phase.pdf import pdf
from waveqsm.phase.polynomial import fit_trend
from waveqsm.phase.vsharp import vsharp

RemoveBackground = Callable[
    [FloatVolume, Mask, FloatVolume, Vector3, Vector3], tuple[FloatVolume, Mask]
]
"""From total field, mask, weight, voxel size and B0's direction to tissue field and mask."""

BACKGROUND: dict[str, RemoveBackground] = {"vsharp": vsharp, "pdf": pdf}

HARMONIC_DEGREE = 6
OFFSET_DEGREES = (2, 4)  # in a thin slab, and in a whole brain
MM_PER_DEGREE = 25.0


def remove_residual_background(
    field: FloatVolume, mask: Mask, voxel_mm: Vector3, *, has_offset: bool
) -> FloatVolume:
    """Subtract the smooth errors that a background method leaves. The arrays fit the brain.

    An error on the rim spreads inwards as a harmonic field. Its second degree is kept, since the
    cortex, a shell round the white matter, makes such a field too. A single echo also holds the
    coils' phase offset, which is smooth but not harmonic, and hides that degree.
    """
    thinnest_mm = min(np.multiply(mask.shape, voxel_mm))
    free = int(np.clip(thinnest_mm // MM_PER_DEGREE, *OFFSET_DEGREES)) if has_offset else 0
    trend = fit_trend(field, mask, voxel_mm, harmonic_degree=HARMONIC_DEGREE, free_degree=free)
    if not has_offset:
        first, second = (
            fit_trend(field, mask, voxel_mm, harmonic_degree=degree, free_degree=0)
            for degree in (1, 2)
        )
        trend -= second - first
    return (field - trend) * mask
