"""The whole `waveqsm invert` command against the paper's 400 gradient steps, on the real brain.

    python -m benchmarks.invert [--against CHECKOUT]

The command's time includes Python's start, reading and writing; the steps' time includes none of
them. The step is the paper's: 1 for W = magnitude / maximum. With `damping` fixed, the command
minimises the same cost as the steps. That cost includes sources outside the mask. A written map has
lost those, so its cost is higher, and is given too. The default has another Tikhonov term.
VaNDI, which has no cost, is timed beside them.

With --against, FANSI, MEDI and TGV are timed instead, in turns with those of another checkout, such
as `git worktree add ../release 94d801f`.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

from benchmarks.paper.drawing import print_table, score
from benchmarks.paper.subjects import DATA, real_brain
from benchmarks.wave_scans import run_command
from inversion.data_term import relative_weight
from inversion.grid import MaskGrid, unmask
from inversion.kernels import dipole_kernel
from inversion.problem import FloatVolume, Problem
from waveqsm.io.nifti import read_volume

STEPS = 400
DAMPING = 0.02
REPEATS = {"fansi": 3, "medi": 1, "tgv": 1}
SOLVER_ALONE = """
import sys, time
from benchmarks.paper.subjects import real_brain
from inversion.methods import invert
problem, start = real_brain().problem, time.perf_counter()
invert(problem, sys.argv[1], {}, lambda *_: None)
print(time.perf_counter() - start)
"""


class PlainNdi:
    """The paper's update as one would first write it: on the whole volume, in radians."""

    def __init__(self, problem: Problem, damping: float) -> None:
        (orientation,), mask = problem.orientations, problem.mask
        self.scale, self.damping = orientation.radians_per_ppm, damping
        self.phase = self.scale * orientation.field_ppm
        self.squared_weight = unmask(relative_weight(orientation.weight, mask) ** 2, mask)
        grid = MaskGrid(mask.shape, problem.voxel_size_mm, mask)
        self.kernel = dipole_kernel(grid.frequencies(), orientation.b0_direction)
        self.step = float(np.median(orientation.weight[mask]) / orientation.weight.max()) ** 2

    def dipole(self, volume: FloatVolume) -> FloatVolume:
        return np.asarray(fft.irfftn(self.kernel * fft.rfftn(volume, workers=2), workers=2))

    def solve(self) -> FloatVolume:
        chi = np.zeros_like(self.phase)
        for _ in range(STEPS):
            residual = self.squared_weight * np.sin(self.dipole(chi) - self.phase)
            chi -= 2 * self.step * (self.dipole(residual) + self.damping * chi)
        return chi / self.scale

    def cost(self, chi_ppm: FloatVolume) -> float:
        chi = self.scale * chi_ppm
        misfit = self.squared_weight * (2 * np.sin((self.dipole(chi) - self.phase) / 2)) ** 2
        return float(np.sum(misfit + self.damping * chi**2, dtype=np.float64)) / self.scale**2


def time_command(output: Path, method: str, *more: str, checkout: Path | None = None) -> float:
    folder = DATA.absolute() / "challenge2016"
    images = ["--mask", folder / "msk.nii.gz", "--mag", folder / "magn.nii.gz", "-o", output]
    options = ["--te", "25", "--b0", "3", "--method", method, *more]
    field = folder / "phs_tissue.nii.gz"
    return run_command("invert", field, *images, *options, checkout=checkout).seconds


def time_solver(method: str, checkout: Path | None) -> float:
    """Return the seconds from arrays to map, in a new process."""
    command = [sys.executable, "-c", SOLVER_ALONE, method]
    variables = os.environ | {"WAVEQSM_TEST_DATA": str(DATA.absolute()), "NUMBA_NUM_THREADS": "2"}
    return float(subprocess.check_output(command, env=variables, cwd=checkout))


def median_of_three(method: str, *more: str) -> tuple[float, FloatVolume, dict[str, Any]]:
    """Return the command's time, map and sidecar."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "chi.nii.gz")
        seconds = sorted(time_command(output, method, *more) for _ in range(3))[1]
        return seconds, read_volume(output).data, json.loads(Path(folder, "chi.json").read_text())


def admm_rows(method: str, other: Path, folder: Path) -> list[list[str]]:
    sides = {"This checkout": None, other.name: other}
    runs: dict[str, list[tuple[float, float]]] = {name: [] for name in sides}
    for _ in range(REPEATS[method]):
        for name, checkout in sides.items():
            command = time_command(folder / f"{name}.nii.gz", method, checkout=checkout)
            runs[name].append((command, time_solver(method, checkout)))
    times = {name: list(map(statistics.median, zip(*runs[name], strict=True))) for name in sides}
    return [
        [
            f"`{method}`",
            name,
            *(
                f"{t:.2f} ({them / t:.1f}x)"
                for t, them in zip(ours, times[other.name], strict=True)
            ),
            str(len(json.loads((folder / f"{name}.json").read_text())["Costs"])),
            score(read_volume(folder / f"{name}.nii.gz").data, real_brain()),
        ]
        for name, ours in times.items()
    ]


def against_checkout(other: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        time_command(Path(folder, "chi.nii.gz"), "tkd", checkout=other)  # compiles its bytecode
        rows = [row for method in REPEATS for row in admm_rows(method, other, Path(folder))]
    print_table(["", "", "Command (s)", "Solver alone (s)", "Iterations", "Against COSMOS"], rows)


def against_plain_steps() -> None:
    brain = real_brain()
    seconds, default, _ = median_of_three("ndi")
    fixed_seconds, ours, sidecar = median_of_three("ndi", "--set", f"damping={DAMPING}")
    plain = PlainNdi(brain.problem, DAMPING)
    start = time.perf_counter()
    theirs = plain.solve()
    plain_seconds = time.perf_counter() - start
    contenders = (
        ("`waveqsm invert`, median of 3", seconds, np.nan, default),
        (f"With `--set damping={DAMPING}`", fixed_seconds, sidecar["Costs"][-1], ours),
        (f"{STEPS} plain steps", plain_seconds, plain.cost(theirs), theirs * brain.problem.mask),
    )
    print_table(
        ["", "Time (s)", "Speed-up", "Final cost", "Cost of the masked map", "NRMSE"],
        (
            [
                name,
                f"{taken:.2f}",
                f"{plain_seconds / taken:.1f}x",
                "" if np.isnan(cost) else f"{cost:.3f}",
                f"{plain.cost(chi):.3f}",
                score(chi, brain),
            ]
            for name, taken, cost, chi in contenders
        ),
    )
    learned_seconds, learned, _ = median_of_three("vandi")
    row = f"{learned_seconds:.1f}", f"{learned_seconds / seconds:.1f}x", score(learned, brain)
    print_table(["", "Time (s)", "Against NDI's", "NRMSE"], [["`--method vandi`", *row]])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    if checkout := parser.parse_args().against:
        against_checkout(checkout.absolute())
    else:
        against_plain_steps()
