"""Find the .seq file of a scan, and make sure that it is the one that was played."""

import re
from pathlib import Path, PureWindowsPath

import numpy as np

from waveqsm.io.kspace.recording import mismatch
from waveqsm.io.pulseq.seq_file import SeqFile
from waveqsm.io.twix.header import Header
from waveqsm.io.twix.lines import Lines
from waveqsm.model.dtypes import Index


def named_sequence(header: Header) -> str:
    """Return the name of the file that the scanner loaded, without its folders."""
    name = PureWindowsPath(header.text("sWipMemBlock.tFree")).name
    return name if name.lower().endswith(".seq") else ""


def sequence_names(header: Header) -> tuple[str, ...]:
    """Return X.seq for X.dat, and then the name that the header gives."""
    return header.path.with_suffix(".seq").name, named_sequence(header)


def sequence_beside(header: Header) -> Path | None:
    """Return the first of `sequence_names` that lies in the scan's folder, in any case."""
    names = sequence_names(header)
    try:
        beside = {file.name.lower(): file for file in header.path.parent.glob("*.[sS][eE][qQ]")}
    except OSError:
        return None
    return next((beside[name.lower()] for name in names if name.lower() in beside), None)


def match_lines(lines: Lines, source: SeqFile, labels: dict[str, Index]) -> Lines:
    """Return the line of each ADC window."""
    path = lines.measurement.path
    recorded = lines.measurement.header.parameter("tSequenceVariant").lower()
    if re.fullmatch("[0-9a-f]{32}", recorded) and source.signature not in ("", recorded):
        raise mismatch(path, source, f"it is signed {source.signature:.32}, not {recorded}")
    samples = source.adc_samples
    if len(lines) > len(samples):  # the interpreter may put a noise scan of its own in front
        extra = len(lines) - len(samples)
        lines = lines[extra:] if lines[:extra].is_noise.all() else lines
    if len(lines) != len(samples):
        cause = f"it plays {len(samples)} readouts, and the scan has {len(lines)}"
        raise mismatch(path, source, cause + " or is truncated" * (len(lines) < len(samples)))
    stored = lines.field("SamplesInScan")
    if len(wrong := np.flatnonzero(stored != samples)):
        cause = f"it plays {samples[wrong[0]]} samples where the scan has {stored[wrong[0]]}"
        raise mismatch(path, source, cause)
    for label, counter in (("LIN", "Lin"), ("PAR", "Par")):
        counted = lines.counter(counter)
        # An interpreter that is told to ignore labels counts the lines, and nothing else.
        is_labelled = label in labels and (np.diff(counted) < 0).any()
        if is_labelled and len(lines) <= 65536 and not np.array_equal(counted, labels[label]):
            raise mismatch(path, source, f"its {label} labels are not the scan's counters")
    return lines
