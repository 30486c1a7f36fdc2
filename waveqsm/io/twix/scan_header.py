"""What a raw file says of itself, without a look at its samples."""

import numpy as np

from waveqsm.io.kspace.prescans import is_accelerated, is_named_reference, is_quick, only_calibrates
from waveqsm.io.twix.header import Header
from waveqsm.io.twix.lines import Lines
from waveqsm.io.twix.matrix import phase_axis
from waveqsm.io.twix.patient import identity
from waveqsm.io.twix.sequence_file import sequence_names
from waveqsm.model.dtypes import Index
from waveqsm.model.scan import ScanHeader


def scan_header(lines: Lines) -> ScanHeader:
    measurement, header = lines.measurement, lines.measurement.header
    image, reference = lines[lines.is_image], lines[lines.is_reference]
    if header.is_pulseq and only_calibrates(_counters(image), _counters(reference)):
        image = image[:0]
    is_prescan = len(image) == 0 or (not is_accelerated(_counters(image)) and _is_prescan(header))
    return ScanHeader(
        path=measurement.path,
        name=header.text("tProtocolName"),
        measurement_id=measurement.id or int(lines.field("MeasUID").max(initial=0)),
        identity=identity(header),
        looks_like_reference=is_prescan,
        has_reference=len(reference) > 0,
        is_pulseq=header.is_pulseq,
        sequence_names=sequence_names(header) if header.is_pulseq else (),
    )


def _counters(lines: Lines) -> Index:
    return np.column_stack([lines.counter("Lin"), lines.counter("Par")])


def _is_prescan(header: Header) -> bool:
    if is_named_reference(header.text("tProtocolName")):
        return True
    if header.is_pulseq:
        return False
    phase = phase_axis(header)
    return header.number("lContrasts", 1) == 1 and is_quick(1e-6 * header.number("alTE[0]"), phase)
