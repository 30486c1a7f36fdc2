"""How much damping a field needs, read from the field itself.

No susceptibility makes a field on the magic-angle cone, where d(k) = 0. What the data hold there
is noise, artefact and tissue microstructure. If these are as strong in every direction, the field's
power is P = d^2 S + N, and the Wiener filter damps by N / S.
"""

from collections.abc import Sequence

import numpy as np

from inversion.data_term import DataTerm
from inversion.fourier import to_spectrum
from inversion.grid import Grid
from inversion.kernels import squared_frequency
from inversion.problem import Mask

CONE_HALF_WIDTH = 0.03  # in d
LONGEST_WAVE_MM = 20.0  # in longer ones, the edge of the mask blurs the cone
CLIP_AT_MEDIANS = 8.0  # a healthy brain's field exceeds this in one voxel of 200
WIENER_SHARE = 0.25  # the full Wiener filter would take over half a real brain's contrast
LEAST_DAMPING, MOST_DAMPING = 0.002, 0.025


def read_damping(grid: Grid, terms: Sequence[DataTerm]) -> float:
    """Return a share of N / S, averaged over the orientations."""
    nyquist = 0.5 / max(grid.voxel_size_mm)
    k_squared = squared_frequency(grid)
    band = (k_squared > min(1 / LONGEST_WAVE_MM, nyquist / 2) ** 2) & (k_squared < nyquist**2)
    ratio = np.mean([_noise_to_signal(grid, term, band) for term in terms])
    return float(f"{np.clip(WIENER_SHARE * ratio, LEAST_DAMPING, MOST_DAMPING):.3g}")


def _noise_to_signal(grid: Grid, term: DataTerm, band: Mask) -> float:
    """A bleed would outweigh all other tissue, so S is taken from a clipped field.

    Clipping puts power on the cone, and takes it off where the noise has spikes: N is the lesser.
    """
    d = term.kernel[band]
    on_cone = np.abs(d) < CONE_HALF_WIDTH
    if not on_cone.any():
        return np.inf
    limit = CLIP_AT_MEDIANS * term.typical_field_ppm
    power, clipped_power = (
        np.abs(to_spectrum(grid, field)[band]) ** 2
        for field in (term.field_ppm, term.field_ppm.clip(-limit, limit))
    )
    noise = min(power[on_cone].mean(), clipped_power[on_cone].mean())
    signal = (clipped_power.mean() - noise) / np.mean(d**2)
    return float(noise / signal) if signal > 0 else np.inf
