"""The centre of every readout: a problem that is small enough to be solved many times.

Its image is coarse along the readout and as fine as the scan's across it, so it predicts each line.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import ndimage

from recon.coils import Coils
from recon.kspace import Complex, Double, Float, Grid, Index, KSpace

# By the window's steps of 1 / field of view on either side of the echo: the image's nodes along the
# readout. They reach further, as the coils carry signal in from there. The first affordable serves.
NODES = {6: 15, 5: 13, 3: 10, 2: 8}
MAX_BYTES = 400e6  # of the groups' matrices. If no window fits, only the inner lines serve
MAX_LINES = 5000
OCCUPIED = 0.7  # of the nodes, by a head and its margin
DAMPING = 1e-3


@dataclass(frozen=True, eq=False)
class Centre:
    """Which part of an echo the small problem holds, and how that part was encoded."""

    kspace: KSpace
    trajectory: Double  # (3, all samples): wy and wz in 1/m, c in cycles
    rows: Index  # of `kspace.lines`
    steps: int  # along the readout, on either side of the echo

    @classmethod
    def of(cls, kspace: KSpace, trajectory: Double | None, rows: Index) -> "Centre":
        """Return the affordable part of these lines."""
        acceleration = kspace.grid.shape[1] * kspace.grid.shape[2] / len(rows)
        for steps in NODES:
            affordable = int(MAX_BYTES / (8 * (OCCUPIED * acceleration * (NODES[steps] + 2)) ** 2))
            if affordable >= min(len(rows), MAX_LINES):
                break
        if len(rows) > (count := min(affordable, MAX_LINES)):
            outward = (abs(kspace.lines[rows]) / kspace.grid.field_of_view_m[1:]).max(axis=1)
            rows = rows[outward < np.sort(outward)[count]]
        waves = np.zeros((3, kspace.readout.samples)) if trajectory is None else trajectory
        return cls(kspace, waves, rows, steps)

    @property
    def window(self) -> slice:
        """Of the samples."""
        readout = self.kspace.readout
        reach = round(self.steps * readout.length / self.kspace.grid.shape[0])
        return slice(max(readout.centre - reach, 0), min(readout.centre + reach, readout.samples))

    @property
    def lines(self) -> Index:
        return self.kspace.lines[self.rows]

    @property
    def grid(self) -> Grid:
        """The image's grid. It reaches past the field of view along the readout, as a neck may."""
        full = self.kspace.grid
        nodes = NODES[self.steps]
        ny, nz = np.minimum(full.shape[1:], 2 * abs(self.lines).max(axis=0) + 2).tolist()
        return _resampled(full, np.array([nodes, ny, nz]), (nodes + 2, ny, nz))

    def along_readout(self) -> Complex:
        """Return exp(2 pi i kx x), (nodes, samples of the window)."""
        grid = self.grid
        x_m = (np.arange(grid.shape[0]) - grid.shape[0] // 2) * grid.voxel_size_mm[0] / 1000
        kx = readout_k_per_m(self.kspace)[self.window]
        return np.asarray(np.exp(2j * np.pi * np.outer(x_m, kx)), np.complex64)

    def coils(self, coils: Coils) -> Coils:
        """Return the coils on `grid`. The support grows along the readout, as tissue blurs."""
        grid = self.grid
        to_small_grid = coils.to_small_grid @ np.linalg.solve(self.kspace.grid.affine, grid.affine)
        step, depth_mm = to_small_grid[:3, 0], coils.support_depth_mm
        moved = [ndimage.shift(depth_mm, by * step, order=0, mode="nearest") for by in (-1, 1)]
        grown = np.maximum.reduce([depth_mm, *moved])
        return replace(coils, support_depth_mm=grown, to_small_grid=to_small_grid, shape=grid.shape)


class CentreModel(Protocol):
    """The wave model A of a `Centre`. Samples are (lines, virtual coils, samples of the window)."""

    heights_m: Float  # of the image's elements above the isocentre, towards the head

    def solve(self, samples: Complex) -> Complex:
        """Return the image that best explains the samples."""

    def encode(self, image: Complex) -> Complex: ...


def readout_k_per_m(kspace: KSpace) -> Double:
    readout = kspace.readout
    extent_m = readout.length * kspace.grid.voxel_size_mm[0] / 1000
    return np.asarray((np.arange(readout.samples) - readout.centre) / extent_m)


def _resampled(grid: Grid, across: Index, shape: tuple[int, int, int]) -> Grid:
    """Return a grid with the same centre, on which `across` voxels span the field of view."""
    affine = grid.affine.copy()
    affine[:3, :3] *= np.divide(grid.shape, across)
    centre_mm = grid.affine[:3] @ [*np.array(grid.shape) // 2, 1]
    affine[:3, 3] = centre_mm - affine[:3, :3] @ (np.array(shape) // 2)
    return Grid(shape, affine)
