"""Where the fit starts: the ways in which the actual wave may differ from the nominal."""

from itertools import product

import numpy as np

from recon.autopsf.probes import Probes
from recon.autopsf.terms import swing_per_m
from recon.kspace import Double, Grid, Wave

NEGLIGIBLE_CYCLES = 0.05
HEAT_GROUPS, FINALISTS, FINAL_GROUPS = 2, 8, 8


def slab_offset_m(grid: Grid) -> Double:
    """Return how far the slab's centre lies from the isocentre along its phase and slice axes."""
    centre = grid.affine[:3] @ [*np.array(grid.shape) // 2, 1]
    return np.asarray(centre @ grid.affine[:3, 1:3] / grid.voxel_size_mm[1:] / 1000)


def possible_starts(wave: Wave, grid: Grid) -> list[Double]:
    """Return PSFs: no wave at all, then every polarity, axis order and off-centre term.

    Off centre, c = w.offset unless the sequence undoes it. Both signs are tried, because an axis
    that runs against the header's would look so.
    """
    swing = swing_per_m(wave)
    offsets = [
        (0, d, -d) if abs(d) * swing > NEGLIGIBLE_CYCLES else (0,) for d in slab_offset_m(grid)
    ]
    starts = [np.zeros((3, wave.k_per_m.shape[1]))]
    for swapped, signs, offset in product(
        (False, True), product((1, -1), repeat=2), product(*offsets)
    ):
        k = np.array(signs)[:, None] * (wave.k_per_m[::-1] if swapped else wave.k_per_m)
        c = np.array(offset) @ k
        starts.append(np.vstack([k, c - c.mean()]))
    return starts


def best_starts(probes: Probes, wave: Wave) -> list[Double]:
    """Return the few starts that leave the least residual, best first."""
    starts = possible_starts(wave, probes.grid)
    starts = _ranked(starts, probes.first(HEAT_GROUPS))[:FINALISTS]
    if len(probes.items) > HEAT_GROUPS:
        starts = _ranked(starts, probes.first(FINAL_GROUPS))
    return starts


def _ranked(starts: list[Double], probes: Probes) -> list[Double]:
    residuals = [probes.misfit(start, 3e-2).relative for start in starts]
    return [starts[i] for i in np.argsort(residuals, kind="stable")]
