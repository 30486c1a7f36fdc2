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

from inversion.damping import CLIP_AT_MEDIANS, CONE_HALF_WIDTH, shell
from inversion.data_term import DataTerm
from inversion.fourier import to_spectrum
from inversion.grid import MaskGrid
from inversion.problem import FloatVolume

BANDS = ((0.149, 0.299), (0.299, 0.499))  # in cycles a voxel, along the thickest side


@dataclass(frozen=True)
class NoiseToSignal:
    """Each flaw's power over the susceptibility's: what a Wiener filter would damp by."""

    model_error: float  # e
    thermal: float  # T / S, in the band of longer waves


def noise_to_signal(grid: MaskGrid, terms: Sequence[DataTerm]) -> NoiseToSignal:
    """Return the medians over the orientations."""
    bands = [shell(grid, *np.divide(band, max(grid.voxel_size_mm))) for band in BANDS]
    ratios = [_ratios(grid, term, bands) for term in terms]
    return NoiseToSignal(*map(statistics.median, zip(*ratios, strict=True)))


def _ratios(grid: MaskGrid, term: DataTerm, bands: list[FloatVolume]) -> tuple[float, float]:
    """A bleed would outweigh all other tissue, so S is taken from a clipped field.

    Clipping puts power on the cone, and takes it off where the noise has spikes: N is the lesser.
    """
    limit = CLIP_AT_MEDIANS * term.typical_field_ppm
    power, clipped = (
        np.abs(to_spectrum(grid, field)) ** 2
        for field in (term.field_ppm, term.field_ppm.clip(-limit, limit))
    )
    cone, squared_kernel = np.abs(term.kernel) < CONE_HALF_WIDTH, term.kernel**2
    noises, signals = [], []
    for band in bands:
        if not (on_cone := band[cone]).any():
            return np.inf, 0.0
        noise = min(np.average(one[cone], weights=on_cone) for one in (power, clipped))
        noises.append(float(noise))
        signals.append(
            float(np.vdot(band, clipped) - noise * band.sum()) / np.vdot(band, squared_kernel)
        )
    if signals[0] <= 0:
        return np.inf, 0.0
    total, fall = noises[0] / signals[0], signals[0] - signals[1]
    # Where S does not fall, the two flaws look alike, and both count as model error.
    model_error = (noises[0] - noises[1]) / fall if fall > signals[0] / 2 else total
    model_error = float(np.clip(model_error, 0, total))
    return model_error, float(total - model_error)
