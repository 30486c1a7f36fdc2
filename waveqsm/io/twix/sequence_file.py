"""Find the .seq file of a scan, and make sure that it is the one that was played."""

import re
from pathlib import Path, PureWindowsPath

import numpy as np

from recon.kspace import Double, Index
from waveqsm.io.pulseq.seq_file import SeqFile
from waveqsm.io.twix.header import Header
from waveqsm.io.twix.interpreter import PulseqAxes
from waveqsm.io.twix.lines import Lines
from waveqsm.io.twix.matrix import phase_axis, read_axis, slice_axis
from waveqsm.model.errors import InputError


def named_sequence(header: Header) -> str:
    """Return the name of the file that the scanner loaded, without its folders."""
    name = PureWindowsPath(header.text("sWipMemBlock.tFree")).name
    return name if name.lower().endswith(".seq") else ""


def sequence_beside(header: Header) -> Path | None:
    """Return X.seq for X.dat, or else the file that the header names, in the same folder."""
    names = (header.path.with_suffix(".seq").name, named_sequence(header))
    try:
        beside = {file.name.lower(): file for file in header.path.parent.glob("*.[sS][eE][qQ]")}
    except OSError:
        return None
    return next((beside[name.lower()] for name in names if name.lower() in beside), None)


def match_lines(lines: Lines, source: SeqFile, labels: dict[str, Index]) -> Lines:
    """Return the line of each ADC window."""
    recorded = lines.measurement.header.parameter("tSequenceVariant").lower()
    if re.fullmatch("[0-9a-f]{32}", recorded) and source.signature not in ("", recorded):
        raise mismatch(lines, source, f"it is signed {source.signature:.32}, not {recorded}")
    samples = source.adc_samples
    if len(lines) > len(samples):  # the interpreter may put a noise scan of its own in front
        extra = len(lines) - len(samples)
        lines = lines[extra:] if lines[:extra].is_noise.all() else lines
    if len(lines) != len(samples):
        cause = f"it plays {len(samples)} readouts, and the scan has {len(lines)}"
        raise mismatch(lines, source, cause + " or is truncated" * (len(lines) < len(samples)))
    stored = lines.field("SamplesInScan")
    if len(wrong := np.flatnonzero(stored != samples)):
        cause = f"it plays {samples[wrong[0]]} samples where the scan has {stored[wrong[0]]}"
        raise mismatch(lines, source, cause)
    for label, counter in (("LIN", "Lin"), ("PAR", "Par")):
        counted = lines.counter(counter)
        # An interpreter that is told to ignore labels counts the lines, and nothing else.
        is_labelled = label in labels and (np.diff(counted) < 0).any()
        if is_labelled and len(lines) <= 65536 and not np.array_equal(counted, labels[label]):
            raise mismatch(lines, source, f"its {label} labels are not the scan's counters")
    return lines


def nominal_fov_m(
    source: SeqFile, header: Header, played: PulseqAxes, axes: tuple[int, int, int]
) -> tuple[Double, list[str]]:
    """Return the field of view that the sequence means, which no waveform shows, and warnings."""
    stated = source.definition("FOV")
    if len(stated) == 3:
        stated = stated * (1e-3 if stated.max() > 2 else 1)  # older files give millimetres
        if stated.min() > 1e-5 and stated.max() <= 2:
            return stated[list(axes)], []
    fov_mm = np.array([axis(header).fov_mm for axis in (read_axis, phase_axis, slice_axis)])
    warning = (
        f"{source.path.name} defines no FOV, so oversampling and skipped lines were judged by "
        f"the header's {' x '.join(f'{size:g}' for size in fov_mm)} mm."
    )
    return 1e-3 * (np.abs(played.columns).T @ fov_mm)[list(axes)], [warning]


def mismatch(lines: Lines, source: SeqFile, cause: str) -> InputError:
    return InputError(
        f"{source.path} does not match {lines.measurement.path.name}: {cause}. "
        "Give the .seq file that was played with --seq."
    )
