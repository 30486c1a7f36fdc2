"""Play a Pulseq gradient-echo sequence: k-space comes from its waveforms, through PyPulseq.

Like a scanner's, the raw file gets its counters from the labels and placeholders for the rest.
RF pulses are ideal, and the phases of pulse and receiver are taken to cancel.
"""

from pathlib import Path

import numpy as np

from waveqsm.errors import InputError
from waveqsm.io.twix_writer import Counters, Flag
from waveqsm.protocol.simulation import SimulationSettings
from waveqsm.simulate.geometry import Doubles, Index, Slab
from waveqsm.simulate.gradients import play
from waveqsm.simulate.header import Parameters, slice_parameters
from waveqsm.simulate.plan import Block, Event, FineGrid, Plan, fine_grid
from waveqsm.simulate.product import imaging_slab
from waveqsm.simulate.pulseq_windows import Windows, read_windows

SEQUENCE_NAME = "sequence.seq"
MOST_BLOCKS = 128
TOLERANCE = 0.01  # of a line, within which two readouts follow the same path
PROBES = (np.arange(97) + 0.5) / 97  # along a window: a prime number, out of step with any wave

COUNTER_LABELS = ("LIN", "AVG", "SLC", "PAR", "ECO", "PHS", "REP", "SET", "SEG")
FLAG_LABELS = {
    "REF": Flag.REFERENCE,
    "IMA": Flag.REFERENCE_AND_IMAGE,
    "NAV": Flag.PHASE_CORRECTION,
    "REV": Flag.REFLECT,
    "NOISE": Flag.NOISE,
}


def plan_sequence(path: Path, settings: SimulationSettings, name: str) -> Plan:
    windows = read_windows(path)
    fov_m = np.ravel(windows.definitions.get("FOV", ()))
    if fov_m.shape != (3,) or fov_m.dtype.kind != "f" or not np.all((fov_m > 0) & (fov_m < 1)):
        raise InputError(f"{path} has no FOV in metres among its definitions. Add one.")
    excited = np.flatnonzero(np.isfinite(windows.pulse_s))
    durations_s = (windows.samples * windows.dwell_s)[excited]
    steps = windows.k_per_m(excited, np.outer(PROBES, durations_s)) * fov_m[:, None, None]
    lines = np.floor(steps[1:].mean(axis=1).T + 0.3).astype(np.intp)  # some lie on half steps
    steps[1:] -= lines.T[:, None]
    echo_ms = 1e3 * (windows.start_s - windows.pulse_s)[excited]
    kinds = alike(path, np.vstack([*steps, echo_ms, windows.samples[excited]]).T)

    stated = imaging_slab(settings)
    largest = max(kinds, key=len)
    grid = encoded_grid(windows, int(excited[largest[0]]), lines, fov_m, stated)
    blocks: list[Block] = []
    places: dict[int, tuple[int, int]] = {}  # each window's block and row
    for members in kinds:
        places |= {int(excited[m]): (len(blocks), row) for row, m in enumerate(members)}
        window = int(excited[members[0]])
        blocks.append(block_like(path, windows, window, lines[members], grid, settings))
    for window in np.flatnonzero(np.isnan(windows.pulse_s)).tolist():
        places[window] = (len(blocks), 0)
        blocks.append(silence(windows, window, grid))
    events = [event(windows, window, *places[window]) for window in sorted(places)]
    return Plan(name, stated, placeholders(stated), blocks, events)


def alike(path: Path, features: Doubles) -> list[Index]:
    """Group the rows that are equal to within the tolerance."""
    groups: list[Index] = []
    left = np.arange(len(features))
    while left.size:
        if len(groups) == MOST_BLOCKS:
            raise InputError(
                f"{path} has readouts that are not lines of its FOV. Give a Cartesian or wave scan."
            )
        same = np.abs(features[left] - features[left[0]]).max(axis=1) < TOLERANCE
        groups.append(left[same])
        left = left[~same]
    return groups


def encoded_grid(
    windows: Windows, window: int, lines: Index, fov_m: Doubles, stated: Slab
) -> FineGrid:
    """Return the grid of the sequence's own axes, whose phase axis runs against the header's."""
    kx = windows.k_per_m(window, windows.times_s(window))[0]
    step = max(abs(kx[-1] - kx[0]) / max(len(kx) - 1, 1), 1e-2 / fov_m[0])
    read_m = 1 / (step * max(1, round(1 / (step * fov_m[0]))))
    columns = max(2, round((2 * np.abs(kx).max() + step / 2) * read_m))
    ny, nz = np.maximum(-2 * lines.min(axis=0), 2 * lines.max(axis=0) + 1).tolist()
    slab = Slab(1e3 * np.array([read_m, *fov_m[1:]]), stated.axes * (1, -1, 1), stated.centre_mm)
    return fine_grid(slab, (columns, ny, nz), (1, 1))


def block_like(
    path: Path,
    windows: Windows,
    window: int,
    lines: Index,
    grid: FineGrid,
    settings: SimulationSettings,
) -> Block:
    """Return the block of `lines`, the first of which is acquired in `window`."""
    times_s, fov_m = windows.times_s(window), 1e-3 * grid.slab.size_mm
    kx = windows.k_per_m(window, times_s)[0] * fov_m[0]
    if backward := bool(kx[-1] < kx[0]):
        kx, times_s = kx[::-1], times_s[::-1]
    oversampling = round((len(kx) - 1) / max(kx[-1] - kx[0], 1e-9))
    kx, column = kx * oversampling, np.arange(len(kx))
    if np.ptp(kx - column) > 0.05 or len(kx) > oversampling * grid.shape[0]:
        raise InputError(
            f"{path}: readout {window + 1} does not step evenly along x over the FOV. "
            "Give a sequence that samples on a flat readout gradient, along x."
        )

    def wave(times_s: Doubles) -> Doubles:
        return np.asarray(windows.k_per_m(window, times_s)[1:] - (lines[0] / fov_m[1:])[:, None])

    echo_s = windows.start_s[window] + np.interp(0, kx, times_s) - windows.pulse_s[window]
    half_mm = 500 * float(windows.definitions.get("SliceThickness", fov_m[2]))
    readout = (oversampling, float(np.mean(kx - column)), windows.dwell_s[window], backward)
    played = play(wave, times_s, settings.gradients, grid.slab)
    return Block(grid, (-half_mm, half_mm), lines, round(echo_s, 7), *readout, *played)


def silence(windows: Windows, window: int, grid: FineGrid) -> Block:
    """Return a readout before the first pulse: nothing is excited, and only noise is heard."""
    samples = int(windows.samples[window])
    readout = (samples // grid.shape[0] + 1, 0.0, windows.dwell_s[window], False)
    line, still = np.zeros((1, 2), np.intp), np.zeros((2, samples))
    return Block(grid, (0, 0), line, 0, *readout, still, still[0])


def event(windows: Windows, window: int, block: int, row: int) -> Event:
    """Without labels, the line counter counts the readouts."""
    counters = Counters(*(windows.label(name, window) % 65536 for name in COUNTER_LABELS))
    if "LIN" not in windows.labels:
        counters = counters._replace(line=window % 65536)
    flags = sum(flag for name, flag in FLAG_LABELS.items() if windows.label(name, window))
    line, partition = (
        int(windows.definitions.get(f"kSpaceCenter{name}", 0)) for name in ("Line", "Partition")
    )
    centre = (int(windows.samples[window]) // 2, line, partition)
    return Event(block, row, Flag.ONLINE | flags, counters, centre, windows.start_s[window])


def placeholders(stated: Slab) -> Parameters:
    """Return what the interpreter's own protocol says, whatever it plays."""
    return {
        "tSequenceFileName": "%CustomerSeq%\\pulseq",
        "sWipMemBlock.tFree": SEQUENCE_NAME,
        "sRXSPEC.alDwellTime[0]": 10000,
        "alTR[0]": 100000,
        "lContrasts": 1,
        "alTE[0]": 10000,
        "sKSpace.ucDimension": 4,
        "sKSpace.ucTrajectory": 1,
        "sKSpace.lBaseResolution": 64,
        "sKSpace.lPhaseEncodingLines": 64,
        "sKSpace.lPartitions": 1,
        **slice_parameters(stated.resized((256, 256, 3)), 1),
    }
