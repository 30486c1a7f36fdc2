"""Where the fit starts: the ways in which a scanner may have played the described wave."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from recon.autopsf.probes import residual_power
from recon.fast.model import WaveModel
from recon.groups import FoldedScan, Group
from recon.kspace import Double, Grid, Wave
from recon.threads import in_parallel

NEGLIGIBLE_CYCLES = 0.05
ROUNDS = ((2, 8), (8, 3))  # groups to judge on, and starts to keep


@dataclass(frozen=True, eq=False)
class Start:
    psf: Double  # (3, samples): wy and wz in 1/m, c in cycles
    swapped_axes: bool


def slab_offset_m(grid: Grid) -> Double:
    """Return how far the slab's centre lies from the isocentre along its phase and slice axes."""
    centre = grid.affine[:3] @ [*np.array(grid.shape) // 2, 1]
    return np.asarray(centre @ grid.affine[:3, 1:3] / grid.voxel_size_mm[1:] / 1000)


def possible_starts(wave: Wave, grid: Grid) -> list[Start]:
    """Return no wave at all, then every polarity, axis order and off-centre term.

    Off centre, c = w.offset unless the sequence undoes it. Both signs are tried, because an axis
    that runs against the header's would look so.
    """
    swing = wave.k_per_m.std(axis=1).max() * np.sqrt(2)
    offsets = [
        (0, d, -d) if abs(d) * swing > NEGLIGIBLE_CYCLES else (0,) for d in slab_offset_m(grid)
    ]
    starts = [Start(np.zeros((3, wave.k_per_m.shape[1])), False)]
    for swapped, signs, offset in product(
        (False, True), product((1, -1), repeat=2), product(*offsets)
    ):
        k = np.array(signs)[:, None] * (wave.k_per_m[::-1] if swapped else wave.k_per_m)
        c = np.array(offset) @ k
        starts.append(Start(np.vstack([k, c - c.mean()]), swapped))
    return starts


def best_starts(scan: FoldedScan, probes: list[Group], wave: Wave) -> list[Start]:
    """Return the few starts that leave the least residual, best first."""
    starts = possible_starts(wave, scan.grid)
    for groups, kept in ROUNDS:

        def residual(start: Start, judges: list[Group] = probes[:groups]) -> float:
            return float(residual_power(WaveModel(scan, start.psf), judges, 3e-2).sum())

        order = np.argsort(list(in_parallel(residual, starts)), kind="stable")
        starts = [starts[i] for i in order[:kept]]
    return starts
