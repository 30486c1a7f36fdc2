"""Figure 3 and Table 1: NDI of one orientation against TKD, L2 and FANSI, each tuned.

As in the paper, they are tuned for the least RMSE against COSMOS. The values are kept in
tuned.json; delete it to tune again.
"""

import json
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize_scalar

from benchmarks.paper.drawing import draw_maps, print_table, save
from benchmarks.paper.plain import plain_ndi
from benchmarks.paper.subjects import Subject, five_orientations, real_brain
from inversion.fourier import to_spectrum, to_values
from inversion.grid import MaskGrid
from inversion.kernels import dipole_kernel
from inversion.methods import invert
from inversion.metrics import nrmse_percent, slope, ssim
from inversion.problem import FloatVolume, Problem
from waveqsm.model.progress import silent

TUNED = Path(__file__).with_name("tuned.json")
# By method: the setting to tune, its range, and the settings that stay fixed.
SEARCHES: dict[str, tuple[str, tuple[float, float], dict[str, float]]] = {
    "tkd": ("threshold", (0.05, 2 / 3), {}),
    "l2": ("smoothing_mm2", (0.003, 1.0), {}),
    "fansi": ("variation_ppm_mm", (3e-5, 1e-2), {"damping": 0.0}),
}


@dataclass(frozen=True, eq=False)
class Contest:
    subject: Subject
    references: dict[str, FloatVolume]  # COSMOS comes last
    maps: dict[str, FloatVolume]
    seconds: dict[str, float]


def figure3() -> None:
    figure = Figure(figsize=(10, 11), layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=(3, 2))
    for part, contest, name, planes in (
        (top, _real(), "COSMOS, 12", "ack"),
        (bottom, _simulated(), "Truth", "ac"),
    ):
        maps = {**contest.maps, name: contest.subject.reference_ppm}
        draw_maps(part, contest.subject, maps, planes)
    save(figure, "paper-figure3")


def table1() -> None:
    for title, contest in (("Simulated head", _simulated()), ("Real brain", _real())):
        problem, maps = contest.subject.first(1), contest.maps.values()
        rows = [
            [f"{label} against {name}"]
            + [f"{factor * metric(chi, reference, problem.mask):.3f}" for chi in maps]
            for label, metric, factor in (
                ("RMSE", nrmse_percent, 0.01),
                ("Slope", slope, 1),
                ("SSIM", ssim, 1),
            )
            for name, reference in contest.references.items()
        ]
        rows.append(["Data consistency", *(f"{inconsistency(chi, problem):.3f}" for chi in maps)])
        rows.append(["Time (s)", *(f"{seconds:.2f}" for seconds in contest.seconds.values())])
        print_table([title, *contest.maps], rows)


@cache
def _simulated() -> Contest:
    head = five_orientations()
    ndi, cosmos = plain_ndi(head.problem), invert(head.problem, "cosmos", {}, silent).chi_ppm
    return _contest("simulated", head, {"NDI of 5": ndi, "COSMOS of 5": cosmos})


@cache
def _real() -> Contest:
    return _contest("real", real_brain(), {"COSMOS of 12": real_brain().reference_ppm})


def _contest(name: str, subject: Subject, references: dict[str, FloatVolume]) -> Contest:
    problem, (*_, cosmos) = subject.first(1), references.values()
    tuned = json.loads(TUNED.read_text()) if TUNED.exists() else {}
    if name not in tuned:
        tuned[name] = {method: _tune(problem, method, cosmos) for method in SEARCHES}
        TUNED.write_text(json.dumps(tuned, indent=2) + "\n")
    start = time.perf_counter()
    maps = {"NDI": plain_ndi(problem)}
    seconds = {"NDI": time.perf_counter() - start}
    for method, settings in tuned[name].items():
        start = time.perf_counter()
        maps[method.upper()] = invert(problem, method, settings, silent).chi_ppm
        seconds[method.upper()] = time.perf_counter() - start
    return Contest(subject, references, maps, seconds)


def _tune(problem: Problem, method: str, cosmos: FloatVolume) -> dict[str, float]:
    key, bounds, fixed = SEARCHES[method]

    def settings(logarithm: float) -> dict[str, float]:
        return {key: float(f"{np.exp(logarithm):.2g}"), **fixed}

    def error(logarithm: float) -> float:
        chi = invert(problem, method, settings(logarithm), silent).chi_ppm
        return nrmse_percent(chi, cosmos, problem.mask)

    return settings(minimize_scalar(error, bounds=np.log(bounds), options={"xatol": 0.25}).x)


def inconsistency(chi: FloatVolume, problem: Problem) -> float:
    """Return |D chi - f| / |f| in the mask, for the masked map."""
    grid, (orientation,) = (
        MaskGrid.around(problem.mask, problem.voxel_size_mm),
        problem.orientations,
    )
    kernel = dipole_kernel(grid.frequencies(), orientation.b0_direction)
    model = to_values(grid, to_spectrum(grid, chi[problem.mask]), kernel)
    field = orientation.field_ppm[problem.mask]
    return float(np.linalg.norm(model - field) / np.linalg.norm(field))
