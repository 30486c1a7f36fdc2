"""Checks of a subject's susceptibility map."""

from itertools import combinations
from math import inf, nan

import numpy as np

from waveqsm.model.results import ChiMap
from waveqsm.model.volume import Vector3, voxel_size_mm
from waveqsm.phase.noise import MAD_TO_SD
from waveqsm.qc.verdicts import check

SAMPLE_MM = 3.0  # voxels this far apart are enough for a statistic
RIM_MM = 6.0  # where residual background would count as susceptibility


def angle_degrees(first: Vector3, second: Vector3) -> float:
    """Return the angle between two B0 axes. A dipole's field is the same for B0 and -B0."""
    return float(np.degrees(np.arccos(min(abs(np.dot(first, second)), 1))))


@check(
    "Head angles",
    "widest angle between B0 directions",
    "{:.1f}°",
    good=(-inf, 60),
    advice="No head turns this far in a coil, so look for a failed registration in the overlays.",
)
def widest_angle_deg(mapped: ChiMap) -> float | None:
    return max((angle_degrees(*two) for two in combinations(mapped.b0_directions, 2)), default=None)


@check(
    "Convergence",
    "change of the cost in the last iteration",
    "{:.2%}",
    good=(-inf, 0.01),
    advice="The inversion stopped early, so contrast may be too low: allow more iterations.",
)
def last_cost_change(mapped: ChiMap) -> float | None:
    if len(mapped.costs) < 2:
        return None
    before, last = mapped.costs[-2:]
    return abs(before - last) / (abs(last) or 1)


@check(
    "Scale",
    "the map's robust standard deviation",
    "{:.4f} ppm",
    good=(0.0002, 0.05),
    usable=(0.0001, 0.09),
    advice="No tissue spreads like this, so look for shading in the map, and check the echo times, "
    "the field strength and the phase's unit.",
)
def chi_sd_ppm(mapped: ChiMap) -> float:
    """Return the spread that a bleed does not move, without the rim; NaN if a voxel is NaN."""
    from waveqsm.phase.morphology import erode  # SciPy: too slow to import for images alone

    voxel_mm = voxel_size_mm(mapped.affine)
    steps = [max(1, round(SAMPLE_MM / size)) for size in voxel_mm]
    sample = tuple(slice(None, None, step) for step in steps)
    x, y, z = np.multiply(voxel_mm, steps).tolist()
    mask = mapped.mask[sample]
    inner = erode(mask, (x, y, z), RIM_MM)
    values = mapped.chi_ppm[sample][inner if inner.any() else mask]
    if not (values.size and np.isfinite(mapped.chi_ppm.sum())):
        return nan
    return float(MAD_TO_SD * np.median(abs(values - np.median(values))))


def weight_notes(mapped: ChiMap) -> tuple[str, ...]:
    if min(mapped.orientation_weights, default=1) == 1:
        return ()
    listed = ", ".join(f"{weight:.2f}" for weight in mapped.orientation_weights)
    return (
        "An orientation whose field holds more noise or artefacts than the others' counts less in "
        f"the map. In order, their weights are {listed}.",
    )


CHECKS = (widest_angle_deg, last_cost_change, chi_sd_ppm)
