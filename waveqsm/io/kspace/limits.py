"""Scans that are too large, or that stopped early, in whatever format they come."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from waveqsm.io.extents import largest_gap
from waveqsm.model.dtypes import Index
from waveqsm.model.errors import InputError

MAX_MATRIX = 4096
MAX_VOXELS = 2**30
MAX_ACCELERATION = 256
MAX_AVERAGES = 256
SUPPORTED = "Give a Cartesian or wave-encoded gradient-echo scan."
# Spelling out the .seq file's name would repeat the scan's, which may be a patient's.
WHERE_SEQUENCE = "beside the raw file, under the same name (--seq serves too, but not a reference)"


def refuse_absurd_size(path: Path, shape: Sequence[int], steps: Index) -> None:
    """Refuse a grid that is past the limits, or that its lines could never fill."""
    read, phase, partitions = (int(size) for size in shape)
    _, visits = np.unique(steps[:, 0] * 2**20 + steps[:, 1], return_counts=True)
    if (
        min(read, phase * partitions) < 2
        or max(shape) > MAX_MATRIX
        or read * phase * partitions > MAX_VOXELS
        or phase * partitions > MAX_ACCELERATION * len(visits)
        or visits.max() > MAX_AVERAGES
    ):
        raise InputError(
            f"{path} claims a matrix of {read} x {phase} x {partitions}, with {len(steps)} lines "
            f"at {len(visits)} positions. The limits are 2 to {MAX_MATRIX} a side, 2^30 "
            f"voxels, {MAX_ACCELERATION}-fold undersampling and {MAX_AVERAGES} averages. "
            f"{SUPPORTED}"
        )


def refuse_early_stop(path: Path, steps: Index, size: int, fraction: float, what: str) -> None:
    """Refuse a scan that stopped on its way along one axis of `size` steps.

    Partial Fourier leaves `fraction` of the axis. It may also be unannounced, and then it
    leaves out the side on which the scan begins.
    """
    slack = largest_gap(steps) + 1 + size // 32
    short_below, short_above = steps.min() + size // 2, (size - 1) // 2 - steps.max()
    short_at_end = short_above if steps[-1] >= steps[0] else short_below
    span = int(np.ptp(steps)) + 1
    if short_at_end > slack and span < fraction * size - slack:
        raise stopped_early(path, span, round(fraction * size), what)


def refuse_unfinished_row(path: Path, steps: Index) -> None:
    """Refuse a scan whose inner loop ran to the same length each time but the last."""
    _, first_visits = np.unique(steps, axis=0, return_index=True)
    changes = np.diff(steps[np.sort(first_visits)], axis=0) != 0
    outer = changes[:, changes.sum(axis=0).argmin()]
    *whole, last = np.diff([-1, *np.flatnonzero(outer), len(outer)]).tolist()
    if len(whole) > 2 and max(whole) - min(whole) <= 1 and last < min(whole) - 1:
        raise stopped_early(path, sum(whole) + last, sum(whole) + min(whole), "lines")


def stopped_early(path: Path, found: int, expected: int, what: str) -> InputError:
    return InputError(
        f"{path} is truncated: it ends after {found} of {expected} {what}. "
        "Copy it from the scanner again, or repeat the scan if it was stopped."
    )
