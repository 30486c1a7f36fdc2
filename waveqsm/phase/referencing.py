"""Set the map's zero, which the field does not determine."""

import numpy as np

from waveqsm.model.errors import PhaseError
from waveqsm.model.volume import FloatVolume, Mask


def subtract_reference(chi_ppm: FloatVolume, mask: Mask, region: Mask | None = None) -> FloatVolume:
    """Return the map less its mean in `region`, or else in the whole mask; zero outside it."""
    region = mask if region is None else region & mask
    if not region.any():
        raise PhaseError("the reference region lies outside the map. Draw it inside the brain.")
    referenced: FloatVolume = (chi_ppm - float(chi_ppm[region].mean(dtype=np.float64))) * mask
    return referenced
