"""What a changing field and a shift of the head do to a line.

A sample that is taken at the time t after its excitation becomes

    exp(2 pi i (f t + (k + w).d)) (A m + 2 pi i g t A(h m))

with the field's offset f, its gradient g along the height h, and the head's shift d. The gradient
enters to first order. With a wave it is no mere shift in k-space, so it takes the image m to undo.
Nor is a shift's phase quite right: it moves the coils with the head. `Problem.excess` has both.
"""

import numpy as np

from recon.kspace import Complex, Double, Index, KSpace
from recon.living.centre import Centre, readout_k_per_m
from recon.phasor import phasor
from recon.result import FieldTrace, Movement


def sample_times_s(kspace: KSpace) -> Double:
    """Return each sample's time since the excitation."""
    times_s = kspace.readout.times_s
    return np.asarray(times_s - times_s[kspace.readout.centre] + (kspace.echo_time_s or 0.0))


def line_times_s(kspace: KSpace, rows: Index) -> Double:
    """Return when these lines were acquired, from the echo's first line."""
    assert kspace.line_times_s is not None
    return np.asarray(kspace.line_times_s[rows] - kspace.line_times_s.min())


def shift_terms(centre: Centre, rows: Index, window: slice) -> tuple[Double, Double]:
    """Return the phase, (lines, 4) plus (samples, 4), of 1 mm along each axis and of 1 rad."""
    kspace = centre.kspace
    per_line, per_sample = np.ones((len(rows), 4)), np.zeros((kspace.readout.samples, 4))
    per_line[:, 0], per_sample[:, 0] = 0, 2e-3 * np.pi * readout_k_per_m(kspace)
    per_line[:, 1:3] = 2e-3 * np.pi * kspace.lines[rows] / kspace.grid.field_of_view_m[1:]
    per_sample[:, 1:3] = 2e-3 * np.pi * centre.trajectory[:2].T
    return per_line, per_sample[window]


def shift_phase(centre: Centre, rows: Index, window: slice, movement: Movement) -> Double:
    """Return the phase (lines, samples) that these lines have if they follow the movement."""
    step = [*movement.shift_mm, movement.phase_rad]
    per_line, per_sample = shift_terms(centre, rows, window)
    return np.asarray((per_line @ step)[:, None] + per_sample @ step)


def rewinder(
    centre: Centre, rows: Index, window: slice, trace: FieldTrace | None, movement: Movement | None
) -> Complex:
    """Return the factor (lines, 1, samples) that undoes the offset and the shift."""
    times_s, since_s = line_times_s(centre.kspace, rows), sample_times_s(centre.kspace)[window]
    phase = np.zeros((len(rows), len(since_s)))
    if trace:
        phase += 2 * np.pi * np.outer(np.interp(times_s, trace.times_s, trace.offset_hz), since_s)
    if movement:
        later = times_s >= movement.time_s
        phase[later] += shift_phase(centre, rows[later], window, movement)
    return phasor(-phase.astype(np.float32))[:, None]


def gradient_term(centre: Centre, trace: FieldTrace, tilted: Complex) -> Complex:
    """Return what the gradient added to the centre's samples. `tilted` is A(h m)."""
    gradient = np.interp(
        line_times_s(centre.kspace, centre.rows), trace.times_s, trace.gradient_hz_per_m
    )
    rad_per_m = 2 * np.pi * np.outer(gradient, sample_times_s(centre.kspace)[centre.window])
    return np.asarray((1j * rad_per_m).astype(np.complex64)[:, None] * tilted)
