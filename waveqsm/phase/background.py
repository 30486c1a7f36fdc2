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
DOME_SIZES = (0.15, 0.25)  # of the field's RMS. Simulated brains make up to 0.14 themselves.


def remove_residual_background(
    field: FloatVolume, mask: Mask, voxel_mm: Vector3, *, has_offset: bool
) -> FloatVolume:
    """Subtract the smooth errors that a background method leaves. The arrays fit the brain.

    An error on the rim spreads inwards as a harmonic field. Its second degree is kept, since the
    cortex, a shell round the white matter, makes such a field too. A single echo also holds the
    coils' phase offset, which is smooth but not harmonic, and hides that degree.

    So does the readout gradient's concomitant field, G^2 z^2 / 2 B0, which grows from echo to echo
    like any other. Background removal leaves a dome of it, which would darken the vertex and the
    base of the cerebellum. Where the dome is more than a brain would make, the second degree goes.
    """

    def fit(harmonic: int, free: int) -> FloatVolume:
        return fit_trend(field, mask, voxel_mm, harmonic_degree=harmonic, free_degree=free)

    if has_offset:
        thinnest_mm = min(np.multiply(mask.shape, voxel_mm))
        free = int(np.clip(thinnest_mm // MM_PER_DEGREE, *OFFSET_DEGREES))
        return (field - fit(HARMONIC_DEGREE, free)) * mask
    harmonic = fit(HARMONIC_DEGREE, 0)
    dome, second = fit(HARMONIC_DEGREE, 2) - harmonic, fit(2, 0) - fit(1, 0)
    rest = field - harmonic + second
    size = dome[mask].std() / (rest[mask].std() or 1)
    share = np.float32(np.interp(size, DOME_SIZES, (0, 1)))
    return (rest - share * (dome + second)) * mask
