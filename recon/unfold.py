"""SENSE on aliasing groups: conjugate gradients with a wave, a direct solution without."""

from collections.abc import Callable

import numpy as np

from recon.cartesian import readout_profiles, sense
from recon.fast.model import WaveModel
from recon.groups import FoldedScan
from recon.kspace import Complex, Double, Index, Progress
from recon.threads import in_parallel

DAMPING = 1e-3  # Tikhonov, where A^H A is 1 on its diagonal
TOLERANCE = 1e-3  # of the normal equations' residual
NOISE_FRACTION = 0.06  # a residual this far below the noise is not worth another iteration
BATCH_BYTES = 4 << 20  # of coil maps at a time


def unfold(
    scan: FoldedScan, trajectory: Double | None, image: Complex, progress: Progress
) -> float:
    """Fill the image (x, y, z), and return a group's mean iterations. No PSF is Cartesian."""
    rows, iterations = solve_rows(scan, trajectory, progress)
    scan.to_grid(rows, image)
    return iterations


def solve_rows(
    scan: FoldedScan, trajectory: Double | None, progress: Progress
) -> tuple[Complex, float]:
    """Return the rows that `FoldedScan.to_grid` takes, and a group's mean iterations."""
    rows = np.zeros((*scan.matrix, scan.grid.shape[0]), dtype=np.complex64)
    solve = (
        _cartesian_solver(scan, rows)
        if trajectory is None
        else _wave_solver(scan, trajectory, rows)
    )
    size = 1 + BATCH_BYTES // (scan.lattice.acceleration * scan.coils.count * rows[0, 0].nbytes)
    batches = np.split(np.arange(scan.count), np.arange(size, scan.count, size))
    iterations: list[int] = []
    for done, counts in enumerate(in_parallel(solve, batches), 1):
        iterations += counts
        progress("Solving", done, len(batches))
    return rows, float(np.mean(iterations or [0]))


def _wave_solver(
    scan: FoldedScan, trajectory: Double, rows: Complex
) -> Callable[[Index], list[int]]:
    model = WaveModel(scan, trajectory)
    scale = np.float32((1 + DAMPING) / np.sqrt(scan.readout.length))
    negligible = NOISE_FRACTION / np.sqrt(scan.count) if scan.coils.whitened else 0.0

    def solve(numbers: Index) -> list[int]:
        counts = []
        for group in scan.groups(numbers, compressed=True):
            image, count = model.of(group).solve(group.data, DAMPING, TOLERANCE, negligible)
            rows[*group.voxels.T, group.x] = scale * image
            counts.append(count)
        return counts

    return solve


def _cartesian_solver(scan: FoldedScan, rows: Complex) -> Callable[[Index], list[int]]:
    def solve(numbers: Index) -> list[int]:
        voxels, maps = scan.rows(numbers)
        images = (1 + DAMPING) * sense(maps, readout_profiles(scan, numbers), DAMPING)
        origin = np.exp(-2j * np.pi * (voxels / scan.matrix) @ scan.lattice.origin)
        rows[voxels[..., 0], voxels[..., 1]] = images * origin[..., None]
        return []

    return solve
