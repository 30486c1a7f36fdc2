"""`waveqsm.qsm` on the simulated head, from NIfTI files to map and report.

Without arguments: 1 mm with five echoes, then 3 mm with two short ones, by `ndi` and `fansi`.
With `0.5`: the paper's 7 T scan, which takes some minutes.
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import waveqsm
from inversion.metrics import nrmse_percent, slope
from tests.waveqsm.phase.heads import head, scan
from waveqsm.io.nifti import read_volume, write_volume
from waveqsm.model.volume import Volume
from waveqsm.phase.morphology import erode

CASES = {  # voxel in mm: field of view in mm, echo times in ms, tesla, SNR at TE = 0
    1.0: ((192, 224, 176), (5, 10, 15, 20, 25), 3.0, 40),
    3.0: ((192, 222, 180), (4.92, 7.38), 3.0, 100),
    0.5: ((240, 240, 180), (19,), 7.0, 40),
}


def write_head(voxel_mm: float, folder: Path) -> None:
    size_mm, times_ms, tesla, snr = CASES[voxel_mm]
    model = head((voxel_mm,) * 3, size_mm)
    echoes = np.moveaxis(scan(model, times_ms, tesla, snr, bias=tesla / 7).echoes, 0, -1)
    brain = model.tissues.brain
    volumes = {
        "magnitude": abs(echoes),
        "phase": np.angle(echoes),
        "chi": model.tissues.chi_ppm,
        "brain": brain,
        "inner": erode(brain, (voxel_mm,) * 3, 5),
    }
    for name, values in volumes.items():
        write_volume(folder / f"{name}.nii", Volume(values, model.affine))


def make_map(voxel_mm: float, method: str, folder: Path) -> str:
    _, times_ms, tesla, _ = CASES[voxel_mm]
    start = time.perf_counter()
    waveqsm.qsm(
        magnitude=folder / "magnitude.nii",
        phase=folder / "phase.nii",
        te_ms=times_ms,
        b0_t=tesla,
        method=method,
        output=folder / method,
    )
    seconds, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF)
    chi = read_volume(next((folder / method).rglob("*_Chimap.nii.gz"))).data
    truth, brain, inner = (read_volume(folder / f"{n}.nii").data for n in ("chi", "brain", "inner"))
    return (
        f"| {voxel_mm:g} mm | {len(times_ms)} | `{method}` | {seconds:.0f} s "
        f"| {usage.ru_utime + usage.ru_stime:.0f} s | {usage.ru_maxrss / 2**20:.1f} GiB "
        f"| {np.mean(chi[brain > 0] != 0):.0%} | {nrmse_percent(chi, truth, inner > 0):.1f}% "
        f"| {slope(chi, truth, inner > 0):.2f} |"
    )


def main(voxels_mm: list[float]) -> None:
    print("| Voxel | Echoes | Method | Time | CPU time | Memory | Brain mapped | NRMSE | Slope |")
    print("| --- " * 9 + "|")
    # A new process for each step, so that imports count and the simulation's memory does not.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for voxel_mm in voxels_mm:
            with tempfile.TemporaryDirectory() as name:
                pool.submit(write_head, voxel_mm, Path(name)).result()
                for method in ("ndi", "fansi") if voxel_mm >= 1 else ("ndi",):
                    print(pool.submit(make_map, voxel_mm, method, Path(name)).result(), flush=True)


if __name__ == "__main__":
    main([float(size) for size in sys.argv[1:]] or [1.0, 3.0])
