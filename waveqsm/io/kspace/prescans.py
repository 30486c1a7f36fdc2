"""What tells a reference scan from an imaging scan. Counters are (lines, 2): ky and kz."""

import re

import numpy as np

from waveqsm.io.extents import are_projections
from waveqsm.io.kspace.counters import Axis
from waveqsm.model.dtypes import Index

_REFERENCE_NAME = re.compile(r"(?<![a-z])(ref|refscan|reference|acs|calib\w*)(?![a-z])", re.I)
_MIN_SAMPLED_FRACTION = 0.68  # of a scan without acceleration: an elliptical shutter leaves pi / 4
_MAX_PRESCAN_TE_S = 8e-3
_MIN_PRESCAN_VOXEL_MM = 3.5


def is_named_reference(name: str) -> bool:
    return bool(_REFERENCE_NAME.search(name))


def is_quick(echo_time_s: float, phase: Axis) -> bool:
    """Return whether a scan of one echo is as coarse, and its echo as early, as a prescan's."""
    return echo_time_s < _MAX_PRESCAN_TE_S and phase.fov_mm / phase.size >= _MIN_PRESCAN_VOXEL_MM


def only_calibrates(image: Index, acs: Index) -> bool:
    """Return whether the lines beside a 3D ACS are mere projections, and so no image."""
    return len(image) > 0 and len(acs) > 0 and are_projections(image) and not are_projections(acs)


def is_accelerated(counters: Index) -> bool:
    """Return whether lines are skipped: more than an elliptical shutter leaves out."""
    ky, kz = counters.T
    extent = (np.ptp(ky) + 1) * (np.ptp(kz) + 1)
    return bool(len(np.unique(ky * 2**16 + kz)) < _MIN_SAMPLED_FRACTION * extent)
