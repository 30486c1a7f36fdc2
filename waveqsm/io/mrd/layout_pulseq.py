"""The layout of an MRD file whose .seq file is at hand."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from waveqsm.io.kspace.layout import ScanLayout
from waveqsm.io.kspace.layout_pulseq import sequence_layout
from waveqsm.io.kspace.placement import Placement
from waveqsm.io.kspace.pulseq_axes import PulseqAxes, siemens_pulseq_axes
from waveqsm.io.kspace.recording import first_window
from waveqsm.io.mrd.lines import Lines, find_coils, find_frame
from waveqsm.io.mrd.samples import MrdSamples
from waveqsm.io.pulseq.labels import evaluate_labels
from waveqsm.io.pulseq.seq_file import read_source
from waveqsm.model.dtypes import Chosen, Double, Index
from waveqsm.protocol.sequence import OrientationMode


def pulseq_layout(
    lines: Lines, sequence: Path, mode: OrientationMode | None, *, conjugate: bool
) -> ScanLayout:
    """Off a Siemens scanner, the sequence's x, y and z are taken as read, phase and slice."""
    source, path = read_source(sequence), lines.header.path
    labels = evaluate_labels(source)
    stored = lines.headers["number_of_samples"].astype(np.intp)
    counters = dict(zip(("LIN", "PAR"), lines.encodes.T, strict=True))
    lines = lines[first_window(path, source, labels, stored, lines.is_noise, counters) :]
    axes = PulseqAxes(np.eye(3), ())
    if lines.header.is_siemens:
        mapping = source.value("[DEFINITIONS]", "OrientationMapping")
        axes = siemens_pulseq_axes(path.name, mode, mapping)
    return sequence_layout(source, labels, _MrdRecording(lines, axes, conjugate))


@dataclass(frozen=True, eq=False)
class _MrdRecording:
    lines: Lines
    axes: PulseqAxes
    conjugate: bool

    @property
    def path(self) -> Path:
        return self.lines.header.path

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.axes.warnings

    def flags(self) -> tuple[Chosen, Chosen, Chosen]:
        return self.lines.is_image, self.lines.is_reference, self.lines.is_noise

    def samples(self, rows: Index, backward: bool) -> MrdSamples:
        lines = self.lines[rows]
        whole, reverse = slice(0, lines.shared("number_of_samples")), np.full(len(rows), backward)
        return MrdSamples(lines, find_coils(lines), whole, reverse, self.conjugate)

    def placement(self, rows: Index, axes: tuple[int, int, int]) -> Placement:
        return self.axes.frame(find_frame(self.lines[rows]), axes)

    def header_fov_mm(self) -> tuple[Double, Double]:
        fov_mm = np.array([self.lines.header.extent(0, "reconSpace", a).fov_mm for a in "xyz"])
        return fov_mm, np.abs(self.axes.columns).T @ fov_mm
