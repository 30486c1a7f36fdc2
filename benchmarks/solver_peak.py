"""The wave solver's arithmetic on the paper's 7 T scan, as a fraction of the cores' peak.

    python -m benchmarks.solver_peak [FOLDER]

FOLDER holds the scan that `benchmarks.paper_scan` simulates. The peak is that of BLAS's matrix
product in single precision, on the same two cores. An FFT of length n counts as 5 n log2 n
operations, a complex product as 6, and a complex multiply-add as 8.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.wave_scans import fold_scan, image_error, true_trajectory
from recon.fast.fft import fast_length
from recon.groups import FoldedScan
from recon.threads import in_parallel
from recon.unfold import unfold
from waveqsm.model.progress import silent


def peak_flops() -> float:
    size, repeats = 960, 20
    matrix = np.ones((size, size), dtype=np.float32)

    def once() -> float:
        start = time.perf_counter()
        list(in_parallel(lambda _: (matrix @ matrix)[0, 0], range(repeats)))
        return repeats * 2 * size**3 / (time.perf_counter() - start)

    return max(once() for _ in range(5))


def operations(scan: FoldedScan, iterations: float) -> float:
    """Count A^H once and A^H A for each iteration, from a sample of the groups."""
    numbers, length, count = np.arange(0, scan.count, 97), scan.readout.length, 0.0
    for group in scan.groups(numbers, compressed=True):
        rows, blocks, width, _, lanes = group.maps.shape
        coils, half = min(blocks * lanes, scan.coils.count), fast_length(width)
        adjoint = 6 * scan.readout.samples + 5 * length * np.log2(length) + 8 * width
        normal = 2 * (6 * width + 10 * half * np.log2(half) + 8 * rows * half + 8 * width)
        count += rows * coils * (adjoint + iterations * normal)
    return count * scan.count / len(numbers)


def main(folder: Path) -> None:
    with threadpool_limits(1, "blas"):
        kspace, scan = fold_scan(folder)
        count_per_pass = operations(scan, 1) - (fixed := operations(scan, 0))
        image, start = np.empty(kspace.grid.shape, dtype=np.complex64), time.perf_counter()
        iterations = unfold(scan, true_trajectory(folder), image, silent)
        seconds, peak = time.perf_counter() - start, peak_flops()
    del scan
    count = fixed + iterations * count_per_pass
    print("| Seconds | Iterations | TFLOP | GFLOP/s | Peak GFLOP/s | Fraction | Magnitude error |")
    print("| --- " * 7)
    print(
        f"| {seconds:.0f} | {iterations:.1f} | {count / 1e12:.2f} | {count / seconds / 1e9:.0f} | "
        f"{peak / 1e9:.0f} | {count / seconds / peak:.0%} | "
        f"{image_error(folder, image, kspace.grid):.2f}% |"
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(tempfile.gettempdir(), "7t"))
