"""What a raw file says of itself, without a look at its samples."""

import re

import numpy as np

from waveqsm.io.extents import are_projections
from waveqsm.io.twix.header import Header
from waveqsm.io.twix.lines import Lines
from waveqsm.io.twix.matrix import phase_axis
from waveqsm.io.twix.patient import identity
from waveqsm.io.twix.sequence_file import sequence_names
from waveqsm.model.scan import ScanHeader

_REFERENCE_NAME = re.compile(r"(?<![a-z])(ref|refscan|reference|acs|calib\w*)(?![a-z])", re.I)
_MIN_SAMPLED_FRACTION = 0.68  # of a scan without acceleration: an elliptical shutter leaves pi / 4
_MAX_PRESCAN_TE_US = 8000
_MIN_PRESCAN_VOXEL_MM = 3.5


def scan_header(lines: Lines) -> ScanHeader:
    measurement, header = lines.measurement, lines.measurement.header
    image, reference = lines[lines.is_image], lines[lines.is_reference]
    if header.is_pulseq and _only_calibrates(image, reference):
        image = image[:0]
    is_prescan = len(image) == 0 or (not _is_accelerated(image) and _is_prescan(header))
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


def _only_calibrates(image: Lines, reference: Lines) -> bool:
    """Return whether the lines beside a 3D ACS are mere projections, and so no image."""
    if len(image) == 0 or len(reference) == 0:
        return False
    imaged, acs = (np.c_[part.counter("Lin"), part.counter("Par")] for part in (image, reference))
    return are_projections(imaged) and not are_projections(acs)


def _is_accelerated(image: Lines) -> bool:
    """Return whether lines are skipped: more than an elliptical shutter leaves out."""
    ky, kz = image.counter("Lin"), image.counter("Par")
    extent = (np.ptp(ky) + 1) * (np.ptp(kz) + 1)
    return bool(len(np.unique(ky * 2**16 + kz)) < _MIN_SAMPLED_FRACTION * extent)


def _is_prescan(header: Header) -> bool:
    """A reference scan is called so, or is coarse and has one short echo."""
    if _REFERENCE_NAME.search(header.text("tProtocolName")):
        return True
    if header.is_pulseq:
        return False
    phase = phase_axis(header)
    quick = header.number("lContrasts", 1) == 1 and header.number("alTE[0]") < _MAX_PRESCAN_TE_US
    return quick and phase.fov_mm / phase.size >= _MIN_PRESCAN_VOXEL_MM
