"""The two flaws of a field, thermal noise and model error, read from the field itself.

No susceptibility makes a field on the magic-angle cone, where d(k) = 0, so what the data hold there
is flaw. If flaws are as strong in every direction, the field's power is

    P(k) = d(k)^2 S(k) + e S(k) + T.

S is the susceptibility's power, which falls steeply with |k|. Model error (microstructure, flow,
artefacts) comes from the tissue and falls with it. Thermal noise T is white. So the cone's power in
two bands, of longer and of shorter waves, tells e from T. Bands are set in voxels, not in mm.
"""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from inversion.damping import band_powers
from inversion.data_term import DataTerm
from inversion.grid import MaskGrid

BANDS = ((0.149, 0.299), (0.299, 0.499))  # in cycles a voxel, along the thickest side


@dataclass(frozen=True)
class NoiseToSignal:
    """Each flaw's power over the susceptibility's: what a Wiener filter would damp by."""

    model_error: float  # e
    thermal: float  # T / S, in the band of longer waves


def noise_to_signal(grid: MaskGrid, terms: Sequence[DataTerm]) -> NoiseToSignal:
    """Return the medians over the orientations."""
    thickest_mm = max(grid.voxel_size_mm)
    bands = [(lowest / thickest_mm, highest / thickest_mm) for lowest, highest in BANDS]
    ratios = [_ratios(*zip(*powers, strict=True)) for powers in band_powers(grid, terms, bands)]
    return NoiseToSignal(*map(statistics.median, zip(*ratios, strict=True)))


def _ratios(noises: Sequence[float], signals: Sequence[float]) -> tuple[float, float]:
    if signals[0] <= 0 or not noises[1]:
        return np.inf, 0.0
    total, fall = noises[0] / signals[0], signals[0] - signals[1]
    # Where S does not fall, the two flaws look alike, and both count as model error.
    model_error = (noises[0] - noises[1]) / fall if fall > signals[0] / 2 else total
    model_error = float(np.clip(model_error, 0, total))
    return model_error, float(total - model_error)
