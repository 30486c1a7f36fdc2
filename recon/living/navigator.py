"""A first trace from navigator or phase-stabilisation lines."""

from dataclasses import replace

import numpy as np

from recon.kspace import Double, Index, Navigator
from recon.living.field import FieldStep, steady
from recon.living.residual import Trial

MAX_LINES = 2000  # that are read
LINES_AT_ONCE = 32


def navigator_start(trial: Trial, navigator: Navigator) -> Trial:
    """Return the trial under the navigator's phase, or itself if that explains the lines no better.

    Headers do not give a navigator's own echo time, so the residual sets the trace's scale.
    """
    kspace, trace = trial.problem.centre.kspace, steady(trial)
    assert kspace.line_times_s is not None
    times_s = navigator.line_times_s - kspace.line_times_s.min()
    rows = np.flatnonzero((times_s >= 0) & (times_s <= trace.times_s[-1]))
    if len(rows) < 2:
        return trial
    rows = rows[:: -(-len(rows) // MAX_LINES)]
    phase = np.interp(trace.times_s, times_s[rows], _phases(navigator, rows))
    offset_hz = FieldStep(trial).best_multiple(phase - phase.mean())
    started = trial.under(replace(trace, offset_hz=offset_hz), trial.movement)
    return started if started.cost < trial.cost else trial


def _phases(navigator: Navigator, rows: Index) -> Double:
    first = navigator.read(rows[:1]).conj()
    parts = np.array_split(rows, -(-len(rows) // LINES_AT_ONCE))
    overlaps = [(navigator.read(part) * first).sum(axis=(1, 2)) for part in parts]
    return np.asarray(np.unwrap(np.angle(np.concatenate(overlaps))), np.float64)
