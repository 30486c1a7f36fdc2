"""Variable-density sampling with L1-wavelet regularisation, beside `bart wave -w -f`.

    python -m benchmarks.sparse_wave [--matrix READ PHASE SLICE] [--iterations N]
    python -m benchmarks.sparse_wave --paper [FOLDER]

Both solvers get the same virtual coils, maps, true PSF and threshold. BART takes N iterations of
FISTA. Ours is timed once until its error is as low as BART's, and once until it has settled.
With --paper, the `recon` command alone is measured on the 7 T scan, which is simulated into FOLDER
unless it is there already.
"""

import argparse
import subprocess
import tempfile
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import tomli_w

from benchmarks.wave_scans import (
    describe,
    image_error,
    open_scan,
    output_error,
    run_command,
    true_trajectory,
)
from recon import cg_sense
from recon.calibration.support import typical_brightness
from recon.coils import Coils, calibrate_coils
from recon.descent import Iterate, descend
from recon.kspace import Complex, Double, KSpace
from recon.operator import sample_scale
from recon.region import Region
from waveqsm.io import bart
from waveqsm.io.protocol import locate_protocol
from waveqsm.model.progress import silent

L1_WAVELET = 0.02
Problem = tuple[KSpace, Coils, Double]


def recon_command(folder: Path, output: Path) -> tuple[float, float, float]:
    """Return the seconds, the peak GiB and the error."""
    tables = tomllib.loads((folder / "protocol.toml").read_text())
    tables.setdefault("recon", {})["l1_wavelet"] = L1_WAVELET
    protocol = folder / "l1_wavelet.toml"
    protocol.write_text(tomli_w.dumps(tables))
    cost = run_command("recon", folder / "ori-1.dat", "-p", protocol, "-o", output)
    return *cost, output_error(folder, output)


def ours(problem: Problem, limit: int = cg_sense.MAX_ITERATIONS) -> tuple[Complex, int, float]:
    """Return the image, the iterations and the seconds, with reading the file."""
    start = time.perf_counter()
    with patch.object(cg_sense, "MAX_ITERATIONS", limit):
        solution = cg_sense.solve_irregular(*problem, l1_wavelet=L1_WAVELET, progress=silent)
    return solution.image, solution.iterations, time.perf_counter() - start


def our_iterates(problem: Problem) -> list[Complex]:
    images: list[Complex] = []

    def recording(*arguments: Any) -> Iterator[Iterate]:
        images.clear()
        (region,) = (one for one in arguments if isinstance(one, Region))
        for iterate in descend(*arguments):
            images.append(region.to_grid(iterate.finished()))
            yield iterate

    with patch.object(cg_sense, "descend", recording):
        ours(problem)
    return images


def by_bart(problem: Problem, brightness: float, iterations: int) -> tuple[Complex, int, float]:
    """BART's A is unitary where all is sampled, and it scales the samples to a norm of 1."""
    kspace, coils, _ = problem
    samples = coils.mixing @ kspace.read(np.arange(len(kspace.lines)))
    scale = sample_scale(kspace.grid, kspace.readout)
    diagonal, norm = samples[:, 0].size / scale**2, np.linalg.norm(samples.astype(complex)) / scale
    threshold = L1_WAVELET * diagonal * brightness / norm
    options = f"-w -f -r {threshold:g} -i {iterations} -e 1 -s 1 -t 1e-9".split()
    with tempfile.TemporaryDirectory() as folder:
        bart.write_wave_problem(Path(folder), *problem)
        start = time.perf_counter()
        command = ["bart", "wave", *options, *bart.NAMES, "image"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        seconds = time.perf_counter() - start
        return bart.read_cfl(Path(folder, "image")), iterations, seconds


def beside_bart(matrix: list[int], iterations: int, scratch: Path) -> None:
    folder, faults = scratch / "scan", {"gain": (0.98, 1.015), "delay_us": (6, -4)}
    scan = {"matrix": matrix, "coils": 20, "readout_oversampling": 4, "variable_density": True}
    protocol = describe(folder, 6.0 * matrix[0] / 128, **scan, gradients=faults)
    run_command("simulate", "-p", protocol, "-o", folder)
    acquisition = open_scan(folder)
    problem = acquisition.echoes[0], calibrate_coils(acquisition), true_trajectory(folder)

    def error_of(image: Complex) -> float:
        return image_error(folder, image, problem[0].grid)

    iterates = our_iterates(problem)  # it also compiles the kernels, once an installation
    peer = by_bart(problem, typical_brightness(abs(iterates[-1])), iterations)
    goal = error_of(peer[0])
    enough = next((n for n, one in enumerate(iterates, 1) if error_of(one) <= goal), len(iterates))
    results = {
        "`bart wave -w -f`": peer,
        "Our solver, to BART's error": ours(problem, enough),
        "Our solver, until it settles": ours(problem),
    }
    rows = {name: (count, s, error_of(image)) for name, (image, count, s) in results.items()}
    seconds, _, error = recon_command(folder, scratch / "out")
    print(f"{'x'.join(map(str, matrix))}, 20 coils as {problem[1].count} virtual ones, R=9\n")
    print("| | Iterations | Seconds | Times faster than BART | Magnitude error |")
    print("| --- " * 5 + "|")
    command = "`waveqsm recon`, the whole command", ("", seconds, error)
    for name, (count, seconds, error) in [*rows.items(), command]:
        print(f"| {name} | {count} | {seconds:.1f} | {peer[2] / seconds:.1f} | {error:.2f}% |")


def at_the_papers_size(folder: Path, scratch: Path) -> None:
    if not (folder / "ori-1.dat").exists():
        preset, protocol = locate_protocol("7t-wave-0.5mm").read_text(), scratch / "sparse.toml"
        protocol.write_text(preset.replace("[simulation]", "[simulation]\nvariable_density = true"))
        run_command("simulate", "-p", protocol, "--orientations", "1", "-o", folder)
    print("| Seconds | Peak GiB | Magnitude error |", "| --- " * 3 + "|", sep="\n")
    print("| {:.0f} | {:.1f} | {:.2f}% |".format(*recon_command(folder, scratch / "out")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--matrix", nargs=3, type=int, default=[128, 116, 108])
    parser.add_argument("--iterations", type=int, default=30, help="of BART")
    default = Path(tempfile.gettempdir(), "7t-sparse")
    parser.add_argument("--paper", nargs="?", type=Path, const=default, metavar="FOLDER")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if options.paper:
            at_the_papers_size(options.paper.absolute(), Path(scratch))
        else:
            beside_bart(options.matrix, options.iterations, Path(scratch))


if __name__ == "__main__":
    main()
