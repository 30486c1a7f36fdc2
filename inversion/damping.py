"""One Tikhonov weight lambda for a whole field, which all methods but `ndi` set theirs by.

No susceptibility makes a field on the magic-angle cone, where d(k) = 0. What the data hold there
is noise, artefact and tissue microstructure. If these are as strong in every direction, the field's
power is P = d^2 S + N, and the Wiener filter damps by N / S.
"""

import statistics
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from inversion.data_term import DataTerm
from inversion.fourier import Spectrum, empty_spectrum, to_spectrum
from inversion.grid import MaskGrid
from inversion.kernels import squared_frequency
from inversion.problem import FloatVolume
from inversion.threads import over_slabs

Band = tuple[float, float]  # the lowest and the highest |k|, in cycles/mm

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
    band = min(0.999 / (LONGEST_WAVE_MM * scale), highest / 2), highest
    ratio = statistics.median(
        noise / signal if signal > 0 else np.inf
        for ((noise, signal),) in band_powers(grid, terms, [band])
    )
    return rounded(WIENER_FRACTION * ratio, MIN_DAMPING, MAX_DAMPING)


def rounded(weight: float, least: float, most: float) -> float:
    """Return it within its limits, in the three digits that a user would copy from a sidecar."""
    return float(f"{np.clip(weight, least, most):.3g}")


def band_powers(
    grid: MaskGrid, terms: Sequence[DataTerm], bands: Sequence[Band]
) -> Iterator[list[tuple[float, float]]]:
    """Yield each term's N and S in each band. Both are zero where the cone has no point.

    A bleed would outweigh all other tissue, so S is taken from a clipped field. Clipping puts power
    on the cone, and takes it off where the noise has spikes: N is the lesser. An orientation that
    counts less brings only its share of N into the map.
    """
    given, clipped = empty_spectrum(grid), empty_spectrum(grid)
    for term in terms:
        limit = CLIP_AT_MEDIANS * term.typical_field_ppm
        to_spectrum(grid, term.field_ppm, work=given)
        to_spectrum(grid, term.field_ppm.clip(-limit, limit), work=clipped)
        sums = over_slabs(partial(_sums, grid, bands, term.kernel, given, clipped), given)
        powers = []
        for on_cone, in_band in np.array(sums, float).sum(axis=0).tolist():
            (cone_points, *cone_powers), (points, power, d_squared) = on_cone, in_band
            noise = min(cone_powers) / cone_points if cone_points else 0.0
            signal = (power - noise * points) / d_squared if cone_points else 0.0
            powers.append((term.share * noise, signal))
        yield powers


def _sums(
    grid: MaskGrid,
    bands: Sequence[Band],
    kernel: FloatVolume,
    given: Spectrum,
    clipped: Spectrum,
    x: slice,
) -> list[list[list[float]]]:
    """In each band, sum 1 and both powers on the cone; and 1, the clipped power and d^2 in all."""
    kx, ky, kz = grid.frequencies()
    k_squared, d = squared_frequency((kx[x], ky, kz)), kernel[x]
    cone, power = np.flatnonzero(np.abs(d) < CONE_HALF_WIDTH), np.abs(clipped[x]) ** 2
    cone_powers = np.abs(given[x].ravel()[cone]) ** 2, power.ravel()[cone]
    sums = []
    for lowest, highest in bands:
        counts = ((k_squared > lowest**2) & (k_squared < highest**2)).astype(np.float32)
        counts[..., 1:] *= 2  # for -kz
        sums.append(
            [
                [np.sum(counts.ravel()[cone] * one) for one in (1, *cone_powers)],
                [np.sum(counts * one) for one in (1, power, d**2)],
            ]
        )
    return sums
