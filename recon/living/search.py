"""Decide whether the subject kept still, and if not, fit what changed."""

from dataclasses import replace

from recon.kspace import Navigator, Progress
from recon.living.field import FieldStep
from recon.living.movement import likeliest_jump, refit_shift, refit_time
from recon.living.muting import unmuted
from recon.living.navigator import navigator_start
from recon.living.residual import Problem, Trial

STEP = "Following the field"
MIN_FIELD_RAD = 0.035  # over all lines. Errors of the coil maps mimic less
SEAM_DOUBT = 2.0  # times that, where slices were muted: their ringing reaches the others
MIN_JUMP_RAD = 0.03  # the ends of a still slab mimic up to 0.02, and a 2 mm shift gives 0.05
WORTH_FITTING_RAD = 0.01  # a jump's promise can be a quarter of what its fit then gains
MIN_FALL = 100.0  # of the cost, which is a chi-square. Noise alone gives a jump about 15
MIN_SHIFT_MM = 0.7
MIN_SHIFT_VOXELS = 0.2  # less does no harm, and detail from beyond the last lines mimics it


def search(problem: Problem, navigator: Navigator | None, progress: Progress) -> Trial:
    """Return the best trial. Its trace, its movement or both are None if there is no such thing."""
    progress(STEP, 0, 2)
    first = Trial.first(problem)
    best = _with_field(first, navigator)
    progress(STEP, 1, 2)
    jump, promise = likeliest_jump(best)
    needed = MIN_FALL + _cost_of(first, MIN_JUMP_RAD)
    # A trace would take in part of a jump, so the jump is fitted to the lines as acquired.
    is_promising = promise > max(MIN_FALL, _cost_of(first, WORTH_FITTING_RAD))
    moved = refit_shift(first, jump) if is_promising else first
    if moved.movement and moved.movement.distance_mm > MIN_SHIFT_MM / 2:  # a first step goes far
        moved = _with_field(refit_time(moved), navigator)
        assert moved.movement is not None
        moved = refit_shift(moved, moved.movement)
        if best.cost - moved.cost > needed and _is_a_jump(moved, needed):
            best = moved
    progress(STEP, 2, 2)
    return best


def _is_a_jump(moved: Trial, needed: float) -> bool:
    """Say if the shift is large enough, and explains more than the same shift of all lines does."""
    voxel_mm = min(moved.problem.centre.kspace.grid.voxel_size_mm)
    least_mm = max(MIN_SHIFT_MM, MIN_SHIFT_VOXELS * voxel_mm)
    if not moved.movement or moved.movement.distance_mm < least_mm:
        return False
    throughout = moved.under(moved.trace, replace(moved.movement, time_s=0.0))
    return throughout.cost - moved.cost > needed


def _with_field(start: Trial, navigator: Navigator | None) -> Trial:
    """Return the trial with a fitted trace, or `start` itself if the field was steady."""
    step = FieldStep(start)
    by_chance = MIN_FALL + step.unknowns
    doubt = 1 if start.muted is unmuted else SEAM_DOUBT
    if not step.promise() > by_chance + _cost_of(start, doubt * MIN_FIELD_RAD):
        return start
    if navigator:
        step = FieldStep(navigator_start(start, navigator))
    trial = step.take()
    trial = FieldStep(trial).take()  # now that the breath's own gradient is known
    return trial if start.cost - trial.cost > by_chance else start


def _cost_of(trial: Trial, phase_rad: float) -> float:
    """Return roughly what random phases of this size, in all lines, would add to the cost."""
    return phase_rad**2 * float(trial.information(trial.modelled).sum())
