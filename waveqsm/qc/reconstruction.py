"""Checks of one orientation's reconstruction from raw data."""

from math import inf, nan

import numpy as np

from recon.result import Diagnostics
from waveqsm.qc.verdicts import check

ABRUPT_STEP = 0.5  # between neighbouring unit coil vectors: an angle of 29 degrees


@check(
    "Model fit",
    "signal that the encoding model misses, noise apart",
    "{:.1%}",
    good=(-inf, 0.03),
    usable=(-inf, 0.2),
    advice="The subject moved, or the reference or the protocol's [wave] table is not this "
    "scan's, so check those two and look for ghosts.",
)
def unexplained_signal(diagnostics: Diagnostics) -> float | None:
    return diagnostics.unexplained


@check(
    "Calibration",
    "steps in the coil maps that are abrupt",
    "{:.1%}",
    good=(-inf, 0.05),
    usable=(-inf, 0.3),
    advice="The reference scan is noisy or covers too little, so look at the coil maps.",
)
def coil_map_roughness(diagnostics: Diagnostics) -> float | None:
    """Return the fraction of neighbours in the central slice whose coil vectors differ abruptly."""
    maps = diagnostics.coil_preview
    if len(maps) == 1:
        return None
    inside = np.linalg.norm(maps, axis=0) != 0
    down = np.linalg.norm(np.diff(maps, axis=1), axis=0)[inside[1:] & inside[:-1]]
    across = np.linalg.norm(np.diff(maps, axis=2), axis=0)[inside[:, 1:] & inside[:, :-1]]
    steps = np.concatenate([down, across])
    return float(np.mean(~(steps < ABRUPT_STEP))) if steps.size else nan


@check(
    "Movement",
    "the head's shift during the scan",
    "{:.1f} mm",
    good=(-inf, 1.0),
    usable=(-inf, 6.0),
    advice="Look for blur and ringing: a head that shifts often turns too, which is not corrected.",
)
def head_shift(diagnostics: Diagnostics) -> float | None:
    return diagnostics.movement.distance_mm if diagnostics.movement else None


def movement_warnings(diagnostics: Diagnostics) -> tuple[str, ...]:
    if not (moved := diagnostics.movement):
        return ()
    when = f"{moved.time_s:.1f} s into the scan ({moved.time_s / moved.duration_s:.0%})"
    outcome = "was corrected" if moved.corrected else "was not corrected, as the protocol asks"
    return (f"The head moved by about {moved.distance_mm:.1f} mm, {when}. The shift {outcome}.",)


CHECKS = (unexplained_signal, coil_map_roughness, head_shift)
