"""Scans that cannot be reconstructed, each refused by name."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from recon.kspace import Index
from waveqsm.io.extents import largest_gap
from waveqsm.io.twix.header import Header
from waveqsm.io.twix.lines import Lines
from waveqsm.model.errors import InputError

LARGEST_MATRIX = 4096
MAX_VOXELS = 2**30
MAX_ACCELERATION = 256
MAX_AVERAGES = 256
SUPPORTED = "Give a Cartesian or wave-encoded gradient-echo scan."
_EPI, _TURBO_SPIN_ECHO = 4, 8  # ucSequenceType
_INVERSIONS = (1, 2)  # ucInversion: slice-selective and non-selective; 4 is off
_TRAJECTORIES = {2: "radial", 4: "spiral", 8: "radial (BLADE)"}


def unsupported_kind(header: Header) -> str | None:
    """Return what the header says that the scan is, if that is not a gradient-echo image."""
    name = header.sequence_name.lower()
    nucleus = header.text("sTXSPEC.asNucleusInfo[0].tNucleus")
    if header.number("sSpecPara.lVectorSize") > 1 or re.search(r"(^|_)(svs|csi|fid)(_|$)", name):
        return "spectroscopy"
    echo_train = header.number("sFastImaging.lEPIFactor") > 1
    if echo_train or header.number("ucSequenceType") == _EPI or re.search(r"ep[23]d|ep_seg", name):
        return "EPI"
    if nucleus not in ("", "1H"):
        return f"non-proton ({nucleus})"
    if trajectory := _TRAJECTORIES.get(int(header.number("sKSpace.ucTrajectory"))):
        return trajectory
    return None if header.is_pulseq else _other_contrast(header)


def _other_contrast(header: Header) -> str | None:
    """tScanningSequence holds DICOM's terms, such as GR, SE and IR."""
    name, terms = header.sequence_name.lower(), header.parameter("tScanningSequence")
    is_turbo = header.number("ucSequenceType") == _TURBO_SPIN_ECHO
    if is_turbo or "SE" in terms or re.match(r"(se|tse|tgse|haste)(_|$)", name):
        return "spin-echo"
    is_inverted = header.number("sPrepPulses.ucInversion") in _INVERSIONS
    if is_inverted or "IR" in terms or re.search(r"mp2?rage", name):
        return "inversion-prepared"
    return None


def refuse_other_kinds(header: Header) -> None:
    if kind := unsupported_kind(header):
        raise InputError(f"{header.path} holds {kind} data, which are not supported. {SUPPORTED}")


def refuse_echo_trains(lines: Lines) -> None:
    """Know EPI by its lines: the two polarities alternate within an echo, as two segments."""
    image = lines[lines.is_image & (lines.counter("Eco") == 0)]
    reflected = image.flagged("REFLECT")
    alternating = reflected.any() and not reflected.all()
    if alternating and np.array_equal(reflected, image.counter("Seg") % 2 == 1):
        path = lines.measurement.path
        raise InputError(f"{path} holds EPI data, which are not supported. {SUPPORTED}")


def refuse_absurd_size(path: Path, shape: Sequence[int], steps: Index) -> None:
    """Refuse a grid that is past the limits, or that its lines could never fill."""
    read, phase, partitions = (int(size) for size in shape)
    _, visits = np.unique(steps[:, 0] * 2**20 + steps[:, 1], return_counts=True)
    if (
        min(read, phase * partitions) < 2
        or max(shape) > LARGEST_MATRIX
        or read * phase * partitions > MAX_VOXELS
        or phase * partitions > MAX_ACCELERATION * len(visits)
        or visits.max() > MAX_AVERAGES
    ):
        raise InputError(
            f"{path} claims a matrix of {read} x {phase} x {partitions}, with {len(steps)} lines "
            f"at {len(visits)} positions. The limits are 2 to {LARGEST_MATRIX} a side, 2^30 "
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


def refuse_mixed_images(lines: Lines, steps: Index) -> None:
    """Refuse to average lines that belong to different images."""
    positions = len(np.unique(steps, axis=0))
    for name in ("Set", "Phs", "Ida", "Idb", "Idc", "Idd", "Ide"):
        values = lines.counter(name)
        if np.ptp(values) and len(np.unique(np.c_[steps, values], axis=0)) > positions:
            raise InputError(
                f"{lines.measurement.path} holds several images that differ in their {name} "
                "counter, such as cardiac phases, inversion times or flow encodings. "
                "Give a scan with one image an echo."
            )
