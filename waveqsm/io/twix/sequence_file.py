"""Find the .seq file of a scan, and make sure that it is the one that was played."""

import re
from pathlib import Path, PureWindowsPath

from waveqsm.io.kspace.recording import find_beside, first_window, mismatch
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
    return find_beside(header.path, sequence_names(header))


def match_lines(lines: Lines, source: SeqFile, labels: dict[str, Index]) -> Lines:
    """Return the line of each ADC window."""
    path = lines.measurement.path
    recorded = lines.measurement.header.parameter("tSequenceVariant").lower()
    if re.fullmatch("[0-9a-f]{32}", recorded) and source.signature not in ("", recorded):
        raise mismatch(path, source, f"it is signed {source.signature:.32}, not {recorded}")
    counters = {"LIN": lines.counter("Lin"), "PAR": lines.counter("Par")}
    stored = lines.field("SamplesInScan")
    return lines[first_window(path, source, labels, stored, lines.is_noise, counters) :]
