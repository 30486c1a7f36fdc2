"""The peak memory of each background removal and inversion, beside what a run plans for.

python benchmarks/memory_estimates.py [INVERSION...]

The head fills its grid as a tight field of view does. Peaks are of arrays, in bytes a voxel of the
whole grid, and the estimates are shown without their allowance for the libraries.
"""

import sys
import tracemalloc
from functools import partial

import numpy as np

from inversion import methods
from inversion.problem import Orientation, Problem
from waveqsm.model.progress import silent
from waveqsm.model.volume import Image
from waveqsm.phase.background import BACKGROUND
from waveqsm.phase.field import tissue_field
from waveqsm.pipeline import budget
from waveqsm.pipeline.sources import Size
from waveqsm.protocol.phase import PhaseSettings

GRID, BRAIN_MM, VOXEL_MM = (160, 192, 144), (140, 170, 130), 1.1
SIZE, EMPTY = Size(int(np.prod(GRID)), 1, 0), Size(0, 1, 0)


def show(name, work, cost):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    planned = cost(SIZE).memory_bytes - cost(EMPTY).memory_bytes
    print(f"{name:16} peak {peak / SIZE.voxels:4.0f}, planned {planned / SIZE.voxels:4.0f}")


def main():
    axes = np.ogrid[tuple(slice(-size // 2, size // 2) for size in GRID)]
    brain = sum((2 * VOXEL_MM * x / mm) ** 2 for x, mm in zip(axes, BRAIN_MM, strict=True)) < 1
    noise = np.random.default_rng(0).normal(0, 0.01, GRID).astype(np.float32)
    image = (brain * np.exp(1j * noise))[None].astype(np.complex64)
    affine = np.diag([VOXEL_MM] * 3 + [1])

    def field(background):
        echoes = image.copy()  # as a stage loads it
        settings = PhaseSettings(background=background)
        loaded = Image(echoes, affine, (0.02,), 3.0)
        tissue_field(loaded, settings, brain_mask=brain, sign_known=True, progress=silent)

    def invert(method, count):
        box = tuple(slice(where.min(), where.max() + 1) for where in brain.nonzero())
        mask = brain[box].copy()
        directions = [(0, 0, 1), (0, 0.28, 0.96), (0.28, 0, 0.96)][:count]
        seen = [Orientation(noise[box] * mask, mask * np.float32(1), b, 16.0) for b in directions]
        settings = {"iterations": 3} if "iterations" in methods.METHODS[method].settings else {}
        methods.invert(Problem(tuple(seen), mask, (VOXEL_MM,) * 3), method, settings, silent)

    field("vsharp")  # imports and compiles
    for name in BACKGROUND:
        show(name, partial(field, name), partial(budget.field_cost, background=name))
    for name, method in methods.METHODS.items():
        if name in (sys.argv[1:] or [name]) and method.settings and not method.takes_wrapped_phase:
            for count in (3,) if name == "cosmos" else (1, 3):
                cost = partial(budget.map_cost, positions=count, method=name, learned=False)
                show(f"{name} x {count}", partial(invert, name, count), cost)


if __name__ == "__main__":
    main()
