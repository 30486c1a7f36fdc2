"""The paper's 7 T scan, from twix to NIfTI, against the 313 s in which the scanner acquires it.

    python -m benchmarks.paper_scan [FOLDER] [--run]

The scan is simulated into FOLDER unless it is there already: 8 GB an orientation. With --run,
three orientations go to a map instead.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.wave_scans import (
    fold_scan,
    image_error,
    output_error,
    run_command,
    time_recon,
    true_trajectory,
)
from recon.autopsf.fit import fit_psf
from recon.autopsf.probes import group_probes
from recon.unfold import unfold
from waveqsm.model.progress import silent
from waveqsm.studies.scoring import score_map

SCAN_TIME_S = 313


def one_orientation(folder: Path, output: Path) -> None:
    seconds, memory = time_recon(folder, output)
    row("`recon`, file to NIfTI", seconds, f"{memory:.1f}", f"{output_error(folder, output):.2f}%")

    kspace, scan = fold_scan(folder)
    start = time.perf_counter()
    fit, _ = fit_psf(group_probes(scan), kspace.wave, silent)
    residuals = f"residual {fit.residual_before:.1%} to {fit.residual_after:.1%}"
    row("AutoPSF alone", time.perf_counter() - start, "", residuals)

    image, start = np.empty(kspace.grid.shape, dtype=np.complex64), time.perf_counter()
    unfold(scan, true_trajectory(folder), image, silent)
    seconds = time.perf_counter() - start
    del scan
    row("Solver alone, true PSF", seconds, "", f"{image_error(folder, image, kspace.grid):.2f}%")


def three_orientations(folder: Path, output: Path) -> None:
    seconds, memory = run_command("run", folder, "-p", folder / "protocol.toml", "-o", output)
    nrmse, slope = score_map(min(output.rglob("*_Chimap.nii.gz")), folder / "truth")
    row("`run`, three orientations", seconds, f"{memory:.1f}", f"{nrmse:.1f}%, slope {slope:.2f}")


def row(name: str, seconds: float, memory: str, error: str) -> None:
    print(
        f"| {name} | {seconds:.0f} | {seconds / SCAN_TIME_S:.2f} | {memory} | {error} |", flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(tempfile.gettempdir(), "7t"))
    parser.add_argument("--run", action="store_true")
    parser.add_argument("--output", type=Path, help="a new folder in which to keep the results")
    options = parser.parse_args()
    count, folder = "3" if options.run else "1", options.folder
    if not (folder / f"ori-{count}.dat").exists():
        run_command("simulate", "-p", "7t-wave-0.5mm", "--orientations", count, "-o", folder)
    print("| | Seconds | Of one scan's time | Peak GiB | Error |\n| --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as scratch:
        output = options.output or Path(scratch, "out")
        (three_orientations if options.run else one_orientation)(folder, output)


if __name__ == "__main__":
    main()
