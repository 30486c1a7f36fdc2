"""What a raw file says of itself, without a look at its samples."""

import re
from pathlib import Path

import numpy as np

from waveqsm.io.extents import are_projections
from waveqsm.io.twix.echo_counter import count_echoes
from waveqsm.io.twix.header import Header
from waveqsm.io.twix.lines import Lines, index_lines
from waveqsm.io.twix.matrix import phase_axis, read_axis, slice_axis
from waveqsm.io.twix.measurements import find_measurements
from waveqsm.io.twix.patient import identity
from waveqsm.io.twix.unsupported import refuse_other_kinds
from waveqsm.model.identity import Identity
from waveqsm.model.scan import ScanHeader
from waveqsm.model.volume import PROTON_HZ_PER_T

_REFERENCE_NAME = re.compile(r"(?<![a-z])(ref|refscan|reference|acs|calib\w*)(?![a-z])", re.I)


def read_identity(path: Path) -> Identity:
    """Return whose file this is, even if it is truncated."""
    return identity(find_measurements(path, first_only=True)[0].header)


def read_header(path: Path) -> ScanHeader:
    measurement = find_measurements(path)[-1]
    header = measurement.header
    refuse_other_kinds(header)
    everything = index_lines(measurement)
    if not header.is_pulseq:
        everything, _ = count_echoes(everything)
    image, reference = everything[everything.is_image], everything[everything.is_reference]
    if header.is_pulseq and _only_calibrates(image, reference):
        image = image[:0]
    lines = image if len(image) else reference
    accelerated = _is_accelerated(image)
    return ScanHeader(
        path=path,
        name=header.text("tProtocolName"),
        measurement_id=measurement.id or int(everything.field("MeasUID").max(initial=0)),
        matrix=_matrix(lines),
        echo_count=max(1, len(np.unique(lines.counter("Eco")))),
        accelerated=accelerated,
        identity=identity(header),
        looks_like_reference=len(image) == 0 or (not accelerated and _is_prescan(header)),
        has_reference=len(reference) > 0,
        is_pulseq=header.is_pulseq,
        coil_count=int(lines.field("UsedChannels").max(initial=0)),
        readout_samples=int(lines.field("SamplesInScan").max(initial=0)),
        line_count=len(lines),
        duration_s=header.number("lTotalScanTimeSec") or None,
    )


def field_strength_t(header: Header) -> float:
    """Return B0 from the proton frequency: a "3 T" magnet has 2.89 T."""
    return header.within("sTXSPEC.asNucleusInfo[0].lFrequency", 1e6, 1e9) / PROTON_HZ_PER_T


def _matrix(lines: Lines) -> tuple[int, int, int]:
    header = lines.measurement.header
    if not header.is_pulseq:
        return read_axis(header).size, phase_axis(header).size, slice_axis(header).size
    rows, partitions = (1 + int(lines.counter(name).max(initial=0)) for name in ("Lin", "Par"))
    return int(lines.field("SamplesInScan").max(initial=1)), rows, partitions


def _only_calibrates(image: Lines, reference: Lines) -> bool:
    """Return whether the lines beside a 3D ACS are mere projections, and so no image."""
    if len(image) == 0 or len(reference) == 0:
        return False
    imaged, acs = (np.c_[part.counter("Lin"), part.counter("Par")] for part in (image, reference))
    return are_projections(imaged) and not are_projections(acs)


def _is_accelerated(image: Lines) -> bool:
    """Return whether lines are skipped: more than an elliptical shutter leaves out."""
    if len(image) == 0:
        return False
    ky, kz = image.counter("Lin"), image.counter("Par")
    return bool(len(np.unique(ky * 2**16 + kz)) < 0.68 * (np.ptp(ky) + 1) * (np.ptp(kz) + 1))


def _is_prescan(header: Header) -> bool:
    """A reference scan is called so, or is coarse and has one short echo."""
    if _REFERENCE_NAME.search(header.text("tProtocolName")):
        return True
    if header.is_pulseq:
        return False
    phase = phase_axis(header)
    quick = header.number("lContrasts", 1) == 1 and header.number("alTE[0]") < 8000
    return quick and phase.fov_mm / phase.size >= 3.5
