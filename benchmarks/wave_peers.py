"""The `recon` command and its solver, against `bart wave` and the plain SigPy chain.

    python -m benchmarks.wave_peers [READ PHASE SLICE]

The three solvers get the same 20 whitened coils, maps and true PSF. BART and SigPy take ten
iterations; aliasing groups run until they converge. The command starts from the twix files.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.wave_scans import (
    describe,
    image_error,
    open_scan,
    output_error,
    run_command,
    time_recon,
    true_trajectory,
)
from recon.calibration.whiten_compress import whitening
from recon.coils import Coils, calibrate_coils
from recon.groups import fold
from recon.kspace import Acquisition, Complex, Double, KSpace
from recon.lattice import find_lattice
from recon.unfold import unfold
from waveqsm.io import bart
from waveqsm.model.progress import silent

ITERATIONS = 10
Solver = Callable[[KSpace, Coils, Double], tuple[Complex, float]]


def by_groups(kspace: KSpace, coils: Coils, trajectory: Double) -> tuple[Complex, float]:
    image, start = np.empty(kspace.grid.shape, dtype=np.complex64), time.perf_counter()
    lattice = find_lattice(kspace.lines)
    assert lattice
    with threadpool_limits(1, "blas"):  # as in `reconstruct`
        unfold(fold(kspace, lattice, coils, silent), trajectory, image, silent)
    return image, time.perf_counter() - start


def by_sigpy(kspace: KSpace, coils: Coils, trajectory: Double) -> tuple[Complex, float]:
    from sigpy.app import LinearLeastSquares

    from recon.operator import wave_operator

    operator = wave_operator(coils.volume(), kspace.grid, kspace.readout, kspace.lines, trajectory)
    samples, start = all_samples(kspace, coils), time.perf_counter()
    image = LinearLeastSquares(operator, samples, max_iter=ITERATIONS, show_pbar=False).run()
    return image, time.perf_counter() - start


def by_bart(kspace: KSpace, coils: Coils, trajectory: Double) -> tuple[Complex, float]:
    with tempfile.TemporaryDirectory() as folder:
        bart.write_wave_problem(Path(folder), kspace, coils, trajectory)
        command = ["bart", "wave", "-i", str(ITERATIONS), "-e", "1", *bart.NAMES, "image"]
        start = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        seconds = time.perf_counter() - start
        return bart.read_cfl(Path(folder, "image")), seconds


def all_samples(kspace: KSpace, coils: Coils) -> Complex:
    return coils.mixing @ kspace.read(np.arange(len(kspace.lines)))


def uncompressed_coils(acquisition: Acquisition) -> Coils:
    assert acquisition.noise is not None
    coils, white = calibrate_coils(acquisition), whitening(acquisition.noise)
    compression = coils.mixing @ np.linalg.pinv(white)
    return replace(coils, mixing=white, maps=coils.maps @ compression.conj())


def main(matrix: list[int], scratch: Path) -> None:
    folder = scratch / "scan"
    faults = {"gain": (0.98, 1.015), "delay_us": (6, -4)}
    protocol = describe(
        folder, 6.0, matrix=matrix, coils=20, readout_oversampling=4, gradients=faults
    )
    run_command("simulate", "-p", protocol, "-o", folder)
    time_recon(folder, scratch / "warm")  # compiles the kernels, once an installation
    command = time_recon(folder, scratch / "out").seconds, output_error(folder, scratch / "out")

    acquisition = open_scan(folder)
    problem = acquisition.echoes[0], uncompressed_coils(acquisition), true_trajectory(folder)
    by_groups(*problem)
    rows = {"`waveqsm recon`, whole command": command}
    solvers: dict[str, Solver] = {"Aliasing groups": by_groups, "BART": by_bart, "SigPy": by_sigpy}
    for name, solver in solvers.items():
        image, seconds = solver(*problem)
        rows[name] = seconds, image_error(folder, image, problem[0].grid)
    print(f"{'x'.join(map(str, matrix))}, 20 coils, 4x oversampling, R=3x3\n")
    print("| | Seconds | Times faster than BART | than SigPy | Magnitude error |")
    print("| --- | --- | --- | --- | --- |")
    for name, (seconds, error) in rows.items():
        over_bart, over_sigpy = (rows[peer][0] / seconds for peer in ("BART", "SigPy"))
        print(f"| {name} | {seconds:.2f} | {over_bart:.1f} | {over_sigpy:.1f} | {error:.2f}% |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main([int(size) for size in sys.argv[1:]] or [128, 116, 108], Path(scratch))
