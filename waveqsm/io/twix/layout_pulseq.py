"""The layout of a twix file whose .seq file is at hand."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from waveqsm.io.kspace.layout import ScanLayout
from waveqsm.io.kspace.layout_pulseq import sequence_layout
from waveqsm.io.kspace.placement import Placement
from waveqsm.io.kspace.pulseq_axes import PulseqAxes
from waveqsm.io.pulseq.labels import evaluate_labels
from waveqsm.io.pulseq.seq_file import read_source
from waveqsm.io.twix.coils import find_coils
from waveqsm.io.twix.geometry import find_frame
from waveqsm.io.twix.interpreter import find_pulseq_axes
from waveqsm.io.twix.lines import Lines
from waveqsm.io.twix.matrix import phase_axis, read_axis, slice_axis
from waveqsm.io.twix.samples import TwixSamples
from waveqsm.io.twix.sequence_file import match_lines
from waveqsm.model.dtypes import Chosen, Double, Index
from waveqsm.protocol.sequence import OrientationMode


def pulseq_layout(lines: Lines, sequence: Path, mode: OrientationMode | None) -> ScanLayout:
    source = read_source(sequence)
    labels = evaluate_labels(source)
    lines = match_lines(lines, source, labels)
    mapping = source.value("[DEFINITIONS]", "OrientationMapping")
    axes = find_pulseq_axes(lines.measurement.header, mode, mapping)
    return sequence_layout(source, labels, _TwixRecording(lines, axes))


@dataclass(frozen=True, eq=False)
class _TwixRecording:
    lines: Lines
    axes: PulseqAxes

    @property
    def path(self) -> Path:
        return self.lines.measurement.path

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.axes.warnings

    def flags(self) -> tuple[Chosen, Chosen, Chosen]:
        return self.lines.is_image, self.lines.is_reference, self.lines.is_noise

    def samples(self, rows: Index, backward: bool) -> TwixSamples:
        lines = self.lines[rows]
        return TwixSamples.of(lines, find_coils(lines), np.full(len(lines), backward))

    def placement(self, rows: Index, axes: tuple[int, int, int]) -> Placement:
        return self.axes.frame(find_frame(self.lines[rows]), axes)

    def header_fov_mm(self) -> tuple[Double, Double]:
        header = self.lines.measurement.header
        fov_mm = np.array([axis(header).fov_mm for axis in (read_axis, phase_axis, slice_axis)])
        return fov_mm, np.abs(self.axes.columns).T @ fov_mm
