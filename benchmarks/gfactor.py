"""The computed g-factor against noise replicas through the product's solvers.

    python -m benchmarks.gfactor

n replicas scatter by 1 / (2 sqrt(n)) in each voxel: that is the least the RMS difference can be.
"""

import sys
import time

import numpy as np

from recon.gfactor import g_factor
from recon.lattice import Lattice
from tests.recon.replicas import replica_g_factor
from tests.recon.small_head import (
    Array,
    corkscrew,
    full_readout,
    lattice_lines,
    make_grid,
    quiet,
    true_coils,
)


def main(replicas: int = 500) -> None:
    grid = make_grid((42, 36, 27))
    readout, coils = full_readout(grid, 3), true_coils(grid, Array(16, wavelength_mm=250))
    wave = np.vstack([corkscrew(readout, 12, cycles=7).k_per_m, np.zeros(readout.samples)])
    inside = coils.support()
    print(f"{grid.shape}, 16 coils, R = 3x3, {replicas} replicas", end=" ")
    print(f"(which scatter by {0.5 / np.sqrt(replicas):.1%})\n")
    print("| Scheme | Mean g | Replicas' mean g | RMS difference | Time | Replicas' time |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, shift, trajectory in (
        ("Wave-CAIPI", 1, wave),
        ("2D-CAIPI", 1, None),
        ("SENSE", 0, None),
    ):
        lattice, lines = Lattice(3, 3, shift), lattice_lines(grid, 3, 3, shift)
        start = time.perf_counter()
        g = g_factor(coils, grid, readout, lattice, trajectory, quiet)[inside]
        middle = time.perf_counter()
        found = replica_g_factor(coils, grid, readout, lattice, lines, trajectory, replicas)[inside]
        difference = np.sqrt(np.mean((found / g - 1) ** 2))
        print(f"| {name} | {g.mean():.3f} | {found.mean():.3f} | {difference:.1%} ", end="")
        print(f"| {middle - start:.2f} s | {time.perf_counter() - middle:.0f} s |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
