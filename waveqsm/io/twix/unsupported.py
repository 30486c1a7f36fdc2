"""Scans that cannot be reconstructed, each refused by name."""

import re

import numpy as np

from waveqsm.io.kspace import counters
from waveqsm.io.kspace.limits import SUPPORTED
from waveqsm.io.twix.header import Header
from waveqsm.io.twix.lines import Lines
from waveqsm.model.dtypes import Index
from waveqsm.model.errors import InputError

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


def refuse_mixed_images(lines: Lines, steps: Index) -> None:
    names = ("Set", "Phs", "Ida", "Idb", "Idc", "Idd", "Ide")
    values = {name: lines.counter(name) for name in names}
    counters.refuse_mixed_images(lines.measurement.path, steps, values)
