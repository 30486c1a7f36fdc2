"""Write an MRD file from a scanner's lines, with each field where siemens_to_ismrmrd puts it."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import ismrmrd
import numpy as np
from scipy.spatial.transform import Rotation

from waveqsm.io.atomic import replacing
from waveqsm.io.mrd_extra import flag_mask
from waveqsm.io.twix_writer import TICK_S, Flag, Line
from waveqsm.model.dtypes import Double

_FLAGS = {
    Flag.NOISE: "NOISE_MEASUREMENT",
    Flag.REFERENCE: "PARALLEL_CALIBRATION",
    Flag.REFERENCE_AND_IMAGE: "PARALLEL_CALIBRATION_AND_IMAGING",
    Flag.REFLECT: "REVERSE",
    Flag.PHASE_CORRECTION: "PHASECORR_DATA",
    Flag.STABILISATION: "PHASE_STABILIZATION",
    Flag.REFERENCE_STABILISATION: "PHASE_STABILIZATION_REFERENCE",
}


def write_mrd(
    path: Path, header: Any, number: int, lines: Iterable[tuple[Line, float, Double | None]]
) -> None:
    """A line comes with its dwell time, and k (samples, 3) or None."""
    with replacing(path) as scratch, ismrmrd.Dataset(scratch) as dataset:
        dataset.write_xml_header(ismrmrd.xsd.ToXML(header, "utf-8").encode())
        for count, (line, dwell_s, k) in enumerate(lines):
            acquisition = _acquisition(line, k)
            acquisition.measurement_uid, acquisition.scan_counter = number, count
            acquisition.sample_time_us = 1e6 * dwell_s
            dataset.append_acquisition(acquisition)


def _acquisition(line: Line, k: Double | None) -> Any:
    flags = line.flags & ~Flag.REFERENCE if Flag.REFERENCE_AND_IMAGE in line.flags else line.flags
    phase, read, normal = Rotation.from_quat(np.roll(line.quaternion, -1)).as_matrix().T.tolist()
    acquisition = ismrmrd.Acquisition.from_array(
        np.ascontiguousarray(line.samples),
        None if k is None else k.astype(np.float32),
        flags=flag_mask(*(name for flag, name in _FLAGS.items() if flag & flags)),
        acquisition_time_stamp=round(line.time_s / TICK_S),
        center_sample=line.centre[0],
        position=tuple(line.position_mm),
        read_dir=tuple(read),
        phase_dir=tuple(phase),
        slice_dir=tuple(normal),
    )
    counters, index = line.counters, acquisition.idx
    index.kspace_encode_step_1, index.kspace_encode_step_2 = counters.line, counters.partition
    index.average, index.slice, index.contrast = counters.average, counters.slice, counters.echo
    index.repetition, index.set, index.segment = counters.repetition, counters.set, counters.segment
    index.user[5], index.user[6] = line.centre[1:]
    return acquisition
