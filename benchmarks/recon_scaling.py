"""How the `recon` command's time and memory grow with the data, and what a second core gives.

    python -m benchmarks.recon_scaling [SIZE...]

A size is the readout's matrix. All else is fixed: 31 coils, 6x oversampling, R=5x3.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.wave_scans import describe, output_error, run_command, time_recon


def main(sizes: list[int], scratch: Path) -> None:
    runs = [(size, 2) for size in sizes] + [(sizes[-1], 1)]
    for size in sizes:
        folder = scratch / str(size)
        shape = {"matrix": (size, size, 3 * size // 4), "fov_mm": (240, 240, 180)}
        readout = {"readout_ms": size / 48, "readout_oversampling": 6, "echo_times_ms": [19]}
        array = {"coils": 31, "acceleration": (5, 3), "caipi_shift": 2}
        run_command(
            "simulate", "-p", describe(folder, 16.0, **shape, **readout, **array), "-o", folder
        )
    time_recon(scratch / str(sizes[0]), scratch / "warm")  # compiles the kernels
    outputs = [scratch / f"{size}-on-{cores}" for size, cores in runs]
    costs = [
        time_recon(scratch / str(n), out, cores)
        for (n, cores), out in zip(runs, outputs, strict=True)
    ]

    print(
        "| Matrix | Cores | Raw GB | Seconds | s per GB | Peak GiB | GiB per GB | Magnitude error |"
    )
    print("| --- | --- | --- | --- | --- | --- | --- | --- |")
    for (size, cores), output, (seconds, memory) in zip(runs, outputs, costs, strict=True):
        raw = (scratch / str(size) / "ori-1.dat").stat().st_size / 1e9
        print(
            f"| {size}x{size}x{3 * size // 4} | {cores} | {raw:.2f} | {seconds:.1f} "
            f"| {seconds / raw:.1f} | {memory:.2f} | {memory / raw:.2f} "
            f"| {output_error(scratch / str(size), output):.1f}% |"
        )
    print(f"\nTwo cores are {costs[-1].seconds / costs[-2].seconds:.2f} times as fast as one.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main([int(size) for size in sys.argv[1:]] or [120, 280], Path(scratch))
