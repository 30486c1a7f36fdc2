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
WIENER_SHARE = 0.25  # the full Wiener filter would halve the contrast of a real brain
LEAST_DAMPING, MOST_DAMPING = 0.002, 0.025


def read_damping(grid: Grid, terms: Sequence[DataTerm]) -> float:
    """Return a share of N / S, averaged over the orientations."""
    nyquist = 0.5 / max(grid.voxel_size_mm)
    k_squared = squared_frequency(grid)
    band = (k_squared > min(1 / LONGEST_WAVE_MM, nyquist / 2) ** 2) & (k_squared < nyquist**2)
    ratio = np.mean([_noise_to_signal(grid, term, band) for term in terms])
    return float(f"{np.clip(WIENER_SHARE * ratio, LEAST_DAMPING, MOST_DAMPING):.3g}")


def _noise_to_signal(grid: Grid, term: DataTerm, band: Mask) -> float:
    power = np.abs(to_spectrum(grid, term.field_ppm)[band]) ** 2
    d = term.kernel[band]
    on_cone = np.abs(d) < CONE_HALF_WIDTH
    if not on_cone.any():
        return np.inf
    noise = power[on_cone].mean()
    signal = (power.mean() - noise) / np.mean(d**2)
    return float(noise / signal) if signal > 0 else np.inf
