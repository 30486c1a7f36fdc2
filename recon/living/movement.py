"""A sudden shift of the head: when it came, and how far it went.

The image can absorb a shift of all lines, and nearly one of any region of k-space. What shows is
the seam, where neighbouring lines were acquired before and after it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from recon.kspace import Complex, Double, Index
from recon.living.changes import line_times_s, shift_phase, shift_terms
from recon.living.residual import Trial
from recon.result import Movement

LIKELY = np.array([2.0, 2.0, 2.0, 0.3])  # the shift along each axis in mm, and a phase in rad
NEIGHBOURS = 6  # of a line in k-space
MIN_SHARE = 0.05  # of the lines, before a jump and after it
PRIOR = np.diag(LIKELY**-2)


def likeliest_jump(trial: Trial) -> tuple[Movement, float]:
    """Return the time at which a shift promises most, as a shift of zero, and that promise."""
    centre = trial.problem.centre
    times_s = line_times_s(centre.kspace, centre.rows)
    order = np.argsort(times_s, kind="stable")
    pulls = [(pattern.conj() * trial.pull).real.sum(axis=(1, 2)) for pattern in _patterns(trial)]
    slopes = np.cumsum(np.transpose(pulls)[order[::-1]], axis=0, dtype=float)[::-1]
    information = trial.information(trial.modelled).sum(axis=1)[order]
    later = np.cumsum(information[::-1])[::-1] / information.sum()
    slopes -= np.outer(later, slopes[0])  # what a shift of the whole scan gains dates nothing
    curvatures = _seams(centre.lines, _information(trial), np.argsort(order)) + PRIOR
    promises = np.sum(slopes * np.linalg.solve(curvatures, slopes[..., None])[..., 0], axis=1)
    best = int(np.where(_is_datable(trial, order), promises, -1).argmax())
    duration_s = float(line_times_s(centre.kspace, np.arange(len(centre.kspace.lines))).max())
    jump = Movement(float(times_s[order[best]]), duration_s, (0.0, 0.0, 0.0), 0.0)
    return jump, float(promises[best])


def refit_shift(trial: Trial, movement: Movement) -> Trial:
    """Take a Gauss-Newton step from `movement`, which the trial has corrected or which is zero."""
    centre = trial.problem.centre
    later = (line_times_s(centre.kspace, centre.rows) >= movement.time_s)[:, None, None]
    root = np.sqrt(trial.weights)[:, None]
    left = [(root * trial.seen(later * each)).ravel() for each in _patterns(trial)]
    columns = np.array(left).view(np.float32)
    residual = (root * trial.residual).ravel().view(np.float32)
    now = np.array([*movement.shift_mm, movement.phase_rad])
    step = np.linalg.solve(columns @ columns.T + PRIOR, columns @ residual - PRIOR @ now)
    x, y, z, phase_rad = (now + step).tolist()
    return trial.under(trial.trace, replace(movement, shift_mm=(x, y, z), phase_rad=phase_rad))


def refit_time(trial: Trial) -> Trial:
    """Move the jump to the line from which on its correction helps most."""
    assert trial.movement is not None
    centre, movement = trial.problem.centre, trial.movement
    times_s = line_times_s(centre.kspace, centre.rows)
    phase = shift_phase(centre, centre.rows, centre.window, movement)
    later = times_s >= movement.time_s
    toggled = np.exp(1j * np.where(later[:, None], phase, -phase)) - 1
    pulled = (trial.pull.conj() * trial.modelled).sum(axis=1)
    rise = 2 * (toggled * pulled).real + abs(toggled) ** 2 * trial.information(trial.modelled)
    order = np.argsort(times_s, kind="stable")
    if_later = np.cumsum(np.where(later, -1, 1)[order[::-1]] * rise.sum(axis=1)[order[::-1]])[::-1]
    time_s = float(times_s[order[np.where(_is_datable(trial, order), if_later, np.inf).argmin()]])
    if time_s == movement.time_s:
        return trial
    other = trial.under(trial.trace, replace(movement, time_s=time_s))
    return other if other.cost < trial.cost else trial


def _is_datable(trial: Trial, order: Index) -> NDArray[np.bool_]:
    """Return the ranks in time that have enough trusted lines on both sides."""
    share = np.cumsum(trial.problem.trust[order]) / trial.problem.trust.sum()
    return np.asarray((share > MIN_SHARE) & (share < 1 - MIN_SHARE))


def _patterns(trial: Trial) -> Iterator[Complex]:
    """Yield how the samples change with 1 mm along each axis, among still coils, and with 1 rad."""
    centre = trial.problem.centre
    per_line, per_sample = shift_terms(centre, centre.rows, centre.window)
    for axis in range(3):
        phase = per_line[:, axis, None] + per_sample[:, axis]
        with_coils = (1j * phase).astype(np.complex64)[:, None] * trial.modelled
        yield with_coils - trial.problem.moved_coils(trial.modelled, phase)
    yield 1j * trial.modelled


def _information(trial: Trial) -> Double:
    """Return roughly the cost's curvature (lines, 4, 4) for a shift of one line."""
    centre = trial.problem.centre
    per_line, per_sample = shift_terms(centre, centre.rows, centre.window)
    terms = per_line[:, None] + per_sample
    untapered = trial.information(trial.modelled) / trial.problem.trust[:, None]
    return np.asarray((terms * untapered[..., None]).mT @ terms)


def _seams(lines: Index, own: Double, ranks: Index) -> Double:
    """Return, for each rank in time, the part of `own` that lies on the seam just before it."""
    changes = np.zeros((len(ranks) + 1, 4, 4))
    for neighbour in KDTree(lines).query(lines, NEIGHBOURS + 1)[1].T[1:]:
        np.add.at(changes, 1 + np.minimum(ranks, ranks[neighbour]), own / NEIGHBOURS)
        np.add.at(changes, 1 + np.maximum(ranks, ranks[neighbour]), -own / NEIGHBOURS)
    return np.asarray(np.cumsum(changes, axis=0)[:-1])
