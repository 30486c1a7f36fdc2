"""Open a raw file: index its scan, refuse what is not supported, and lay out the lines."""

from dataclasses import dataclass, replace
from pathlib import Path

from waveqsm.io.twix.header import Header
from waveqsm.io.twix.layout import Layout
from waveqsm.io.twix.layout_product import product_layout
from waveqsm.io.twix.layout_pulseq import sequence_layout
from waveqsm.io.twix.layout_pulseq_no_seq import assumed_layout
from waveqsm.io.twix.lines import Lines, index_lines
from waveqsm.io.twix.mdh import flag_mask
from waveqsm.io.twix.measurements import Measurement, find_measurements
from waveqsm.io.twix.sequence_file import sequence_beside
from waveqsm.io.twix.unsupported import SUPPORTED, refuse_other_kinds
from waveqsm.model.errors import InputError
from waveqsm.protocol.sequence import SequenceSettings


@dataclass(frozen=True, eq=False)
class Contents:
    lines: Lines  # of the last measurement, which is the scan
    adjustments: list[Measurement]
    layout: Layout
    sequence: Path | None

    @property
    def header(self) -> Header:
        return self.lines.measurement.header


def open_contents(
    path: Path, sequence: Path | None, settings: SequenceSettings, *, as_reference: bool = False
) -> Contents:
    *adjustments, measurement = find_measurements(path)
    refuse_other_kinds(measurement.header)
    lines = index_lines(measurement)
    if not (lines.is_image | lines.is_reference).any():
        raise InputError(f"{path} holds no image lines, only noise or adjustments. {SUPPORTED}")
    sequence, as_reference = sequence or settings.file, as_reference or not lines.is_image.any()
    if sequence is None and measurement.header.is_pulseq:
        sequence = sequence_beside(measurement.header)
    if sequence:
        layout = sequence_layout(lines, sequence, settings.orientation_mode)
    elif measurement.header.is_pulseq:
        layout = assumed_layout(_with_image(lines), settings, as_reference)
    else:
        layout = product_layout(_with_image(lines), as_reference)
    if settings.echo_times_ms is not None:
        layout = _with_echo_times(path, layout, settings.echo_times_ms)
    return Contents(lines, adjustments, layout, sequence)


def _with_echo_times(path: Path, layout: Layout, times_ms: tuple[float, ...]) -> Layout:
    count = len(layout.repetitions[0][0].echoes)
    if len(times_ms) != count or list(times_ms) != sorted(set(times_ms)):
        raise InputError(
            f"{path} has {count} echoes, and the protocol's sequence.echo_times_ms is "
            f"{list(times_ms)}. Give one time for each echo, in rising order."
        )
    return replace(layout, echo_times_s=tuple(1e-3 * time for time in times_ms))


def _with_image(lines: Lines) -> Lines:
    """In a scan of reference lines alone, those lines are the image."""
    if lines.is_image.any():
        return lines
    headers = lines.headers.copy()
    headers["EvalInfoMask"] &= 2**64 - 1 - flag_mask("PATREFSCAN")
    return Lines(lines.measurement, lines.offsets, headers)
