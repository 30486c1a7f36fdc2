"""Play a Pulseq gradient-echo sequence: k-space comes from its waveforms, through PyPulseq.

RF pulses excite their band evenly, and the phases of pulse and receiver are taken to cancel.
"""

from pathlib import Path

import numpy as np

from waveqsm.model.errors import InputError
from waveqsm.protocol.simulation import SimulationSettings
from waveqsm.simulate.geometry import Doubles, Index, SlabGeometry
from waveqsm.simulate.gradients import play
from waveqsm.simulate.plan import FineGrid, ReadoutBlock, ScanPlan, fine_grid
from waveqsm.simulate.product import imaging_slab
from waveqsm.simulate.pulseq_axes import (
    MIN_STEP_PER_M,
    axis_order,
    defined_fov_m,
    encoded_fov_m,
    excited_ranges_mm,
    played_axes,
)
from waveqsm.simulate.pulseq_headers import event, placeholders
from waveqsm.simulate.pulseq_windows import Windows, read_windows

PLACEHOLDER_FOV_MM = (256, 256, 3)
MAX_BLOCKS = 1024
TOLERANCE = 0.01  # of a line, within which two readouts follow the same path
PROBES = (np.arange(97) + 0.5) / 97  # along a window: a prime number, out of step with any wave


def plan_sequence(
    path: Path, settings: SimulationSettings, name: str, stored_as: str, is_old_mode: bool
) -> ScanPlan:
    """Return the scan of a sequence, whose header says that it was loaded from `stored_as`."""
    windows, stated = read_windows(path), imaging_slab(settings)
    excited = np.flatnonzero(np.isfinite(windows.pulse_s))
    k_per_m = windows.k_per_m(
        excited, np.outer(PROBES, (windows.samples * windows.dwell_s)[excited])
    )
    order = axis_order(windows, excited, k_per_m)
    axes = played_axes(path, windows, stated, is_old_mode)[:, order]
    if (defined_m := defined_fov_m(path, windows)) is None:  # then the operator sets it
        size_mm = np.abs(axes.T @ stated.axes) @ stated.size_mm
    else:
        size_mm, stated = 1e3 * defined_m[order], stated.resized(PLACEHOLDER_FOV_MM)
    nominal = SlabGeometry(size_mm, axes, stated.centre_mm)
    windows, k_per_m = windows.along(order), k_per_m[order]

    ranges_mm = excited_ranges_mm(windows, excited)
    timing = np.c_[1e3 * (windows.start_s - windows.pulse_s), windows.samples][excited]
    slab = encoded_slab(path, nominal, k_per_m, timing, ranges_mm)
    steps = 1e-3 * k_per_m * slab.size_mm[:, None, None]
    lines = np.floor(steps[1:].mean(axis=1).T + 0.3).astype(np.intp)  # some lie on half steps
    steps[1:] -= lines.T[:, None]
    kinds = alike(path, np.c_[np.concatenate(steps).T, timing, ranges_mm])

    min_planes = round(slab.size_mm[2] / np.ptp(ranges_mm, axis=1).min())
    grids = [encoded_grid(windows, int(excited[max(kinds, key=len)[0]]), lines, slab, min_planes)]
    blocks: list[ReadoutBlock] = []
    places: dict[int, tuple[int, int]] = {}  # each window's block and row
    for members in kinds:
        places |= {int(excited[m]): (len(blocks), row) for row, m in enumerate(members)}
        window, (low, high) = int(excited[members[0]]), ranges_mm[members[0]].tolist()
        grids.append(encoded_grid(windows, window, lines, slab, min_planes))
        blocks.append(
            block_like(path, windows, window, lines[members], (low, high), grids, settings)
        )
    for window in np.flatnonzero(np.isnan(windows.pulse_s)).tolist():
        places[window] = (len(blocks), 0)
        blocks.append(silence(windows, window, grids[0]))
    events = [event(windows, window, *places[window]) for window in sorted(places)]
    parameters = placeholders(stated, stored_as, is_old_mode)
    return ScanPlan(name, stated, parameters, blocks, events, locates_slices=False)


def alike(path: Path, features: Doubles) -> list[Index]:
    """Group the rows that are equal to within the tolerance."""
    groups: list[Index] = []
    left = np.arange(len(features))
    while left.size:
        if len(groups) == MAX_BLOCKS:
            raise InputError(
                f"{path} has readouts that are not lines of its FOV. Give a Cartesian or wave scan."
            )
        same = np.abs(features[left] - features[left[0]]).max(axis=1) < TOLERANCE
        groups.append(left[same])
        left = left[~same]
    return groups


def encoded_slab(
    path: Path, nominal: SlabGeometry, k_per_m: Doubles, timing: Doubles, ranges_mm: Doubles
) -> SlabGeometry:
    """Widen the defined field of view to the steps of the lines, and to off-centre slices."""
    paths = 1e-3 * (k_per_m - k_per_m[:, :1]) * nominal.size_mm[:, None, None]
    most = max(alike(path, np.c_[np.concatenate(paths).T, timing]), key=len)
    size_mm = nominal.size_mm.copy()
    for axis in (1, 2):
        size_mm[axis] = 1e3 * encoded_fov_m(k_per_m[axis, 0, most], 1e-3 * size_mm[axis])
    is_2d = np.ptp(k_per_m[2, 0, most]) < MIN_STEP_PER_M
    if is_2d and ranges_mm[most].sum(axis=1).any():
        size_mm[2] = 2 * np.abs(ranges_mm[most]).max() + np.ptp(ranges_mm[most[0]])
    return nominal.resized(size_mm)


def encoded_grid(
    windows: Windows, window: int, lines: Index, slab: SlabGeometry, min_planes: int
) -> FineGrid:
    """Return the grid that holds all the lines, and the readout of this window."""
    kx, fov_m = windows.k_per_m(window, windows.times_s(window))[0], 1e-3 * slab.size_mm[0]
    step = max(abs(kx[-1] - kx[0]) / max(len(kx) - 1, 1), 1e-2 / fov_m)
    read_m = 1 / (step * max(1, round(1 / (step * fov_m))))
    columns = max(2, round((2 * np.abs(kx).max() + step / 2) * read_m))
    ny, nz = np.maximum(-2 * lines.min(axis=0), 2 * lines.max(axis=0) + 1).tolist()
    shape = (columns, ny, max(nz, min_planes))
    return fine_grid(slab.resized([1e3 * read_m, *slab.size_mm[1:]]), shape, (1, 1))


def block_like(
    path: Path,
    windows: Windows,
    window: int,
    lines: Index,
    excited_mm: tuple[float, float],
    grids: list[FineGrid],
    settings: SimulationSettings,
) -> ReadoutBlock:
    """Return the block of `lines`, the first acquired in `window`, on the first grid that fits."""
    times_s = windows.times_s(window)
    kx_per_m = windows.k_per_m(window, times_s)[0]
    if backward := bool(kx_per_m[-1] < kx_per_m[0]):
        kx_per_m, times_s = kx_per_m[::-1], times_s[::-1]
    column = np.arange(len(times_s))
    for grid in grids:
        fov_m = 1e-3 * grid.slab.size_mm
        oversampling = round(column[-1] / max(np.ptp(kx_per_m) * fov_m[0], 1e-9))
        kx = kx_per_m * fov_m[0] * oversampling
        if np.ptp(kx - column) <= 0.05 and len(kx) <= oversampling * grid.shape[0]:
            break
    else:
        raise InputError(
            f"{path}: readout {window + 1} does not step evenly along the axis of the others. "
            "Give a sequence that samples on a flat readout gradient, along x, y or z."
        )

    def wave(times_s: Doubles) -> Doubles:
        return np.asarray(windows.k_per_m(window, times_s)[1:] - (lines[0] / fov_m[1:])[:, None])

    echo_s = windows.start_s[window] + np.interp(0, kx, times_s) - windows.pulse_s[window]
    readout = (oversampling, float(np.mean(kx - column)), windows.dwell_s[window], backward)
    played = play(wave, times_s, settings.gradients, grid.slab)
    return ReadoutBlock(grid, excited_mm, lines, round(echo_s, 7), *readout, *played)


def silence(windows: Windows, window: int, grid: FineGrid) -> ReadoutBlock:
    """Return a readout before the first pulse: nothing is excited, and only noise is heard."""
    samples = int(windows.samples[window])
    readout = (samples // grid.shape[0] + 1, 0.0, windows.dwell_s[window], False)
    line, still = np.zeros((1, 2), np.intp), np.zeros((2, samples))
    return ReadoutBlock(grid, (0, 0), line, 0, *readout, still, still[0])
