"""One Tikhonov weight lambda for a whole field, which all methods but `ndi` set theirs by.

No susceptibility makes a field on the magic-angle cone, where d(k) = 0. What the data hold there
is noise, artefact and tissue microstructure. If these are as strong in every direction, the field's
power is P = d^2 S + N, and the Wiener filter damps by N / S.
"""

import statistics
from collections.abc import Sequence

import numpy as np

from inversion.data_term import DataTerm
from inversion.fourier import to_spectrum
from inversion.grid import MaskGrid
from inversion.kernels import squared_frequency
from inversion.problem import FloatVolume

CONE_HALF_WIDTH = 0.03  # in d
LONGEST_WAVE_MM = 20.0  # in longer ones, the edge of the mask blurs the cone
CLIP_AT_MEDIANS = 8.0  # a healthy brain's field exceeds this in one voxel of 200
WIENER_FRACTION = 0.23  # the full Wiener filter would take over half a real brain's contrast
MIN_DAMPING, MAX_DAMPING = 0.002, 0.025


def estimate_damping(grid: MaskGrid, terms: Sequence[DataTerm], scale: float = 1.0) -> float:
    """Return a fraction of N / S, the median over the orientations.

    `scale` is `MaskGrid.detail_scale`. Released networks were trained with it at 1.
    """
    highest = 0.499 / max(grid.voxel_size_mm)
    band = shell(grid, min(0.999 / (LONGEST_WAVE_MM * scale), highest / 2), highest)
    ratio = statistics.median(_noise_to_signal(grid, term, band) for term in terms)
    return rounded(WIENER_FRACTION * ratio, MIN_DAMPING, MAX_DAMPING)


def rounded(weight: float, least: float, most: float) -> float:
    """Return it within its limits, in the three digits that a user would copy from a sidecar."""
    return float(f"{np.clip(weight, least, most):.3g}")


def shell(grid: MaskGrid, lowest: float, highest: float) -> FloatVolume:
    """Return how often each point of the half spectrum counts between two |k|, in cycles/mm."""
    k_squared = squared_frequency(grid.frequencies())
    counts = ((k_squared > lowest**2) & (k_squared < highest**2)).astype(np.float32)
    counts[..., 1:] *= 2
    return counts


def _noise_to_signal(grid: MaskGrid, term: DataTerm, band: FloatVolume) -> float:
    """A bleed would outweigh all other tissue, so S is taken from a clipped field.

    Clipping puts power on the cone, and takes it off where the noise has spikes: N is the lesser.
    """
    cone = band * (np.abs(term.kernel) < CONE_HALF_WIDTH)
    if not cone.any():
        return np.inf
    limit = CLIP_AT_MEDIANS * term.typical_field_ppm
    power, clipped = (
        np.abs(to_spectrum(grid, field)) ** 2
        for field in (term.field_ppm, term.field_ppm.clip(-limit, limit))
    )
    noise = min(np.average(power, weights=cone), np.average(clipped, weights=cone))
    signal = (np.average(clipped, weights=band) - noise) / np.average(term.kernel**2, weights=band)
    return float(noise / signal) if signal > 0 else np.inf
