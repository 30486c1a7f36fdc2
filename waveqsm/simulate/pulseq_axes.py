"""Where the scanner's interpreter plays a sequence's x, y and z, and what each of them encodes."""

from pathlib import Path

import numpy as np

from waveqsm.model.errors import InputError
from waveqsm.simulate.geometry import Doubles, Index, SlabGeometry
from waveqsm.simulate.pulseq_windows import Windows

READ, PHASE, SLICE = np.eye(3)
# Pulseq's x, y and z for each OrientationMapping, in the axes of the slab set at the scanner.
MAPPINGS = {
    "TRA": (-READ, -PHASE, -SLICE),
    "AX": (-READ, -PHASE, -SLICE),
    "SAG": (SLICE, -PHASE, -READ),
    "COR": (PHASE, -SLICE, READ),
}
MIN_STEP_PER_M = 0.3


def played_axes(path: Path, windows: Windows, stated: SlabGeometry, is_old_mode: bool) -> Doubles:
    """Return x, y and z as unit columns in RAS. The interpreter's old mode reverses x."""
    mapping = str(windows.definitions.get("OrientationMapping", "TRA")).strip().upper()
    if mapping not in MAPPINGS:
        raise InputError(
            f"{path} has the OrientationMapping {mapping!r:.20}. Give one of {', '.join(MAPPINGS)}."
        )
    x, y, z = MAPPINGS[mapping]
    return np.asarray(stated.axes @ np.column_stack([-x if is_old_mode else x, y, z]))


def axis_order(windows: Windows, excited: Index, k_per_m: Doubles) -> list[int]:
    """Return which of x, y and z reads, encodes lines, and selects, from (3, times, windows) k."""
    read = int(np.abs(k_per_m[:, -1] - k_per_m[:, 0]).sum(axis=1).argmax())
    selects = np.abs(windows.selection_hz_per_m(excited)).max(axis=1) > 0
    encodes = np.ptp(k_per_m[:, 0], axis=1) > MIN_STEP_PER_M
    return [read, *sorted({0, 1, 2} - {read}, key=lambda a: (not encodes[a], selects[a], a))]


def defined_fov_m(path: Path, windows: Windows) -> Doubles | None:
    """Return the FOV along x, y and z, which older files define in millimetres."""
    if "FOV" not in windows.definitions:
        return None
    fov = np.ravel(windows.definitions["FOV"])
    if fov.shape != (3,) or fov.dtype.kind != "f" or not np.all((fov > 0) & (fov < 2000)):
        raise InputError(f"{path} does not define its FOV as three lengths in metres. Correct it.")
    return np.asarray(fov * (1e-3 if fov.max() > 2 else 1))


def encoded_fov_m(lines_per_m: Doubles, fov_m: float) -> float:
    """Return the least field of view, from `fov_m` up, on whose steps these lines all lie.

    It is larger than the defined one where a sequence oversamples.
    """
    places = np.unique(lines_per_m - lines_per_m.min())
    gaps = np.diff(places)
    if not np.any(gaps > MIN_STEP_PER_M):
        return fov_m
    least = places[-1] / np.rint(gaps / gaps[gaps > MIN_STEP_PER_M].min()).sum()
    for size_m in (fov_m, *(np.arange(1, 9) / least)):
        if (
            size_m > 0.98 * fov_m
            and np.abs(places * size_m - np.rint(places * size_m)).max() < 5e-3
        ):
            return float(size_m)
    return fov_m


def excited_ranges_mm(windows: Windows, excited: Index) -> Doubles:
    """Return (windows, 2): from where to where each pulse excites, along the third axis."""
    gradient = windows.selection_hz_per_m(excited)[2, :, None]
    selected = np.sort(1e3 * windows.band_hz[excited] / np.where(gradient, gradient, 1), axis=1)
    return np.where(gradient, selected, [-1e3, 1e3]).round(2)
