"""An inversion of three orientations at the size of the paper's 7 T scan: 480x480x360 at 0.5 mm.

    python -m benchmarks.invert_large [METHOD [VOXEL_MM]]

A coarser voxel gives a quick trial. The head is simulated in a process of its own, so the peak
memory is that of the inversion with its inputs.
"""

import pickle
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from resource import RUSAGE_SELF, getrusage

import numpy as np

from benchmarks.paper.drawing import print_table
from benchmarks.paper.subjects import SNR, nods, upright
from inversion.methods import invert
from inversion.metrics import nrmse_percent, slope
from inversion.problem import Orientation, Problem
from waveqsm.model.progress import silent
from waveqsm.model.volume import radians_per_ppm
from waveqsm.pipeline.models import load_model
from waveqsm.simulate.field import tissue_field
from waveqsm.simulate.phantom import head_phantom

FIELD_OF_VIEW_MM = np.array([240, 240, 180])
ECHO_TIME_S = 0.019


def simulate(voxel_mm: float, path: Path) -> None:
    x, y, z = np.rint(FIELD_OF_VIEW_MM / voxel_mm).astype(int).tolist()
    affine = np.diag([voxel_mm] * 3 + [1])
    affine[:3, 3] = -FIELD_OF_VIEW_MM / 2
    head, scale = head_phantom((x, y, z), affine), radians_per_ppm(7, ECHO_TIME_S)
    mask, random = head.brain, np.random.default_rng(0)
    chi = (head.chi_ppm - head.chi_ppm[mask].mean()) * mask
    magnitude = head.magnitude * np.exp(-head.r2star_per_s * (7 / 3 * ECHO_TIME_S))
    noise_ppm = np.median(magnitude[mask]) / (SNR * scale * magnitude[mask])
    orientations = []
    for direction in nods(0, 7, 13):
        field = tissue_field(chi, upright(direction) @ affine) * mask
        field[mask] += noise_ppm * random.standard_normal(noise_ppm.size, np.float32)
        orientations.append(Orientation(field, magnitude.copy(), direction, scale))
    with path.open("wb") as file:
        pickle.dump((Problem(tuple(orientations), mask, (voxel_mm,) * 3), chi), file, protocol=5)


def main(method: str = "ndi", voxel_mm: str = "0.5") -> None:
    with tempfile.TemporaryDirectory() as folder:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            process.submit(simulate, float(voxel_mm), Path(folder, "head")).result()
        with Path(folder, "head").open("rb") as file:
            problem, truth = pickle.load(file)
    start = time.perf_counter()
    solution = invert(replace(problem, model=load_model(method, None, "cpu")), method, {}, silent)
    seconds, peak_gib = time.perf_counter() - start, getrusage(RUSAGE_SELF).ru_maxrss / 2**20
    pair = solution.chi_ppm, truth, problem.mask
    row = {
        "Matrix": "x".join(map(str, truth.shape)),
        "Iterations": str(len(solution.costs)),
        "Time (s)": f"{seconds:.1f}",
        "Peak memory (GiB)": f"{peak_gib:.1f}",
        "NRMSE": f"{nrmse_percent(*pair):.1f}%",
        "Slope": f"{slope(*pair):.2f}",
    }
    print_table(list(row), [list(row.values())])


if __name__ == "__main__":
    main(*sys.argv[1:])
