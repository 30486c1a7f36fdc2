"""NDI's Tikhonov term, made to spare what the field leaves in no doubt.

    sum over voxels of  w (H chi)^2,    H(k)^2 = damping + thermal_damping k^2 / (k^2 + k0^2)

One weight for all voxels shrinks a strong source by as much as a faint one, and spreads the loss
as streaks. So w = 1 / (1 + (sparing m)^2) in the mask, with m the last map, slightly smoothed. This
is iteratively reweighted least squares for a Cauchy prior on chi. Outside the mask w is a constant
under 1: sources there make a harmonic field, such as background removal leaves or takes in excess.

Thermal noise is white, and long waves stand far above it, so its part of the damping leaves them
alone. H is flat for short waves: unlike a penalty on the gradient, it blurs no edge.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from inversion.conjugate_gradient import Descent
from inversion.data_term import DataTerm, median
from inversion.grid import MaskGrid
from inversion.kernels import squared_frequency
from inversion.problem import FloatVolume, Settings

LONG_WAVE_MM = 8.0  # 1 / k0
SMOOTHING_MM = 1.7  # the Gaussian's sigma. Unsmoothed, a spike of noise would grow into a source.
FIRST_STEPS, STEPS_A_ROUND = 4, 3
LEAST_GAIN, MOST_GAIN = 5e-4, 5e-3


def tikhonov_weight(grid: MaskGrid, settings: Settings) -> FloatVolume:
    """Return H^2."""
    relative = squared_frequency(grid.frequencies()) * (LONG_WAVE_MM * grid.scale) ** 2
    thermal = settings["thermal_damping"] * relative / (1 + relative)
    return np.asarray(settings["damping"] + thermal, np.float32)


def sparing_steps(
    descent: Descent, terms: Sequence[DataTerm], settings: Settings
) -> Iterator[tuple[float, bool]]:
    """Yield the cost after each step, and whether the map has settled.

    `descent` is new, and its penalty is H^2. The misfit is linear for as long as the field still
    moves by a radian in a round, since the nonlinear one would settle in the wrong wrap.
    """
    for _ in range(FIRST_STEPS):
        yield descent.step(linear=True), False
    grid, outside = descent.grid, settings["outside_share"]
    zeros = np.broadcast_to(np.float32(0), grid.voxel_count)
    in_mask = DataTerm(np.sqrt(descent.penalty), zeros, zeros, radians_per_ppm=0)
    descent.split_penalty(outside * descent.penalty, in_mask)
    radians_per_ppm = max(term.radians_per_ppm for term in terms)
    tolerance = _tolerance(settings["damping"], len(terms))
    smooth, may_stop = zeros, False
    while True:
        smooth, moved_ppm = _smoothed(descent, smooth)
        linear = radians_per_ppm * moved_ppm / 3 > 1  # a source's field is about a third of its chi
        weight = 1 / (1 + (settings["sparing_per_ppm"] * smooth) ** 2)
        weight -= outside
        descent.terms[-1] = replace(in_mask, squared_weight=weight)
        last = np.inf  # costs under other weights do not compare
        for _ in range(STEPS_A_ROUND):
            cost = descent.step(linear)
            yield cost, may_stop and not linear and last - cost <= tolerance * cost
            last = cost
        may_stop = True


def _tolerance(damping: float, orientations: int) -> float:
    """Return the share of the cost that a step must gain.

    Fitting far past the model's error gains nothing. The late steps fill the cone of one
    orientation. Other orientations have filled it sooner, and those steps would only fit noise.
    """
    return min(max(damping / 10, LEAST_GAIN) * orientations**2, MOST_GAIN)


def _smoothed(descent: Descent, before: FloatVolume) -> tuple[FloatVolume, float]:
    """Return m, the smoothed map less its median, and its largest change from `before`."""
    grid = descent.grid
    x, y, z = (
        np.exp(-2 * (np.pi * SMOOTHING_MM * grid.scale * k) ** 2) for k in grid.frequencies()
    )
    smooth = descent.values(x * y * z)
    smooth -= median(smooth)
    return smooth, float(np.abs(smooth - before).max())
