"""How fast are samples read, beside twixtools?

    python -m benchmarks.reading

Each reader puts all image lines of a simulated file into new arrays, from the page cache.
twixtools has two ways: the k-space array of `map_twix`, and `Mdb.data` line by line. Leads are
those of one thread; the reconstruction reads with a thread on each core.
"""

import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import twixtools

from waveqsm.io.raw import read_scans
from waveqsm.protocol import Protocol
from waveqsm.protocol.simulation import SimulationSettings
from waveqsm.simulate.session import simulate_session

CASES: dict[str, dict[str, Any]] = {
    "2 mm: 16 coils x 312": {"matrix": (104, 64, 56), "coils": 16, "readout_oversampling": 3},
    "1 mm: 32 coils x 512": {"matrix": (256, 40, 32), "coils": 32, "readout_oversampling": 2},
    "0.5 mm: 31 coils x 2880": {"matrix": (480, 20, 16), "coils": 31, "readout_oversampling": 6},
}


def best_of_three(work: Callable[[], Any]) -> tuple[float, Any]:
    times = []
    for _ in range(3):
        result = None  # free the last one first
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def compare(name: str, path: Path) -> None:
    our_index_s, scans = best_of_three(lambda: read_scans(path, protocol=Protocol()))
    kspace = scans[0].slabs[0].echoes[0]
    ours_s, ours = best_of_three(lambda: kspace.read(np.arange(len(kspace.lines))))
    with ThreadPoolExecutor(2) as pool:
        halves = np.array_split(np.arange(len(kspace.lines)), 2)
        threaded_s, _ = best_of_three(lambda: len(list(pool.map(kspace.read, halves))))

    options = {"verbose": False, "parse_pmu": False, "parse_geometry": False}
    index_s, twix = best_of_three(lambda: twixtools.read_twix(str(path), **options)[-1])
    mapped = twixtools.map_twix(twix, verbose=False)["image"]
    image = [line for line in twix["mdb"] if line.is_image_scan()]

    def line_by_line() -> Any:
        lines = np.empty_like(ours)
        for row, line in enumerate(image):
            lines[row] = line.data
        return lines

    array_s, array = best_of_three(lambda: mapped[:])
    lines_s, lines = best_of_three(line_by_line)
    difference = max(np.abs(theirs.reshape(ours.shape) - ours).max() for theirs in (array, lines))
    megabytes = ours.nbytes / 1e6
    print(
        f"| {name} | {megabytes / ours_s:.0f} | {megabytes / threaded_s:.0f} "
        f"| {megabytes / array_s:.0f} ({array_s / ours_s:.1f}x) "
        f"| {megabytes / lines_s:.0f} ({lines_s / ours_s:.1f}x) "
        f"| {(index_s + array_s) / (our_index_s + ours_s):.1f}x | {difference:g} |",
        flush=True,
    )


def main() -> None:
    print(
        "| Line | waveqsm, MB/s | Two threads | `map_twix` (our lead) | `Mdb.data` (our lead) "
        "| Lead over `map_twix`, with indexing | Largest difference |"
    )
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for name, keys in CASES.items():
        settings = SimulationSettings(acceleration=(1, 1), reference="integrated", **keys)
        with tempfile.TemporaryDirectory() as folder:
            simulate_session(Protocol(simulation=settings), Path(folder))
            compare(name, Path(folder) / "ori-1.dat")


if __name__ == "__main__":
    main()
