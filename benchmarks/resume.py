"""Kill `waveqsm run` at 20 random moments, finish it each time, and compare the maps.

    python -m benchmarks.resume

Each trial starts in an empty folder, on a simulated 3 mm head in two orientations.
"""

import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

import waveqsm

TRIALS = 20
PROTOCOL = """
[wave]
amplitude_mT_m = 4.0
cycles = 7

[simulation]
matrix = [70, 60, 56]
coils = 12
head_rotations_deg = [[0, 0, 0], [16, 0, 0]]
"""


def run(scans: Path, output: Path, kill_after_s: float | None = None) -> float:
    words = [sys.executable, "-m", "waveqsm", "run", scans, "-p", scans / "protocol.toml"]
    start = time.perf_counter()
    try:
        subprocess.run(
            [*words, "-o", output], capture_output=True, check=True, timeout=kill_after_s
        )
    except subprocess.TimeoutExpired:  # after SIGKILL
        return np.nan
    return time.perf_counter() - start


def map_of(output: Path) -> bytes:
    return (output / "sub-01/anat/sub-01_Chimap.nii.gz").read_bytes()


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "p.toml").write_text(PROTOCOL)
        scans = waveqsm.simulate_scans(folder / "p.toml", folder / "scans").folder
        run(scans, folder / "warm")
        first_s, repeat_s = run(scans, folder / "whole"), run(scans, folder / "whole")
        same, killed, stages = 0, 0, Counter[int]()
        for trial, moment in enumerate(np.random.default_rng(0).uniform(0.1, 0.95, TRIALS)):
            output = folder / str(trial)
            killed += np.isnan(run(scans, output, moment * first_s))
            stages[len(list(output.glob("work/[!.]*.h5")))] += 1
            run(scans, output)
            same += map_of(output) == map_of(folder / "whole")
    print("| First run | Repeat | Killed | Same map, byte for byte | Stages stored at the kill |")
    print("| --- | --- | --- | --- | --- |")
    print(
        f"| {first_s:.1f} s | {repeat_s:.1f} s, {repeat_s / first_s:.0%} | {killed} of {TRIALS} "
        f"| {same} of {TRIALS} | {min(stages)} to {max(stages)} of 7 |"
    )


if __name__ == "__main__":
    main()
