"""The ways in which a scanner may store the same scan, for testing the programs that read it.

    simulate_session(protocol, folder, quirks=Quirks(software="VB", channel_step=3))

Unless its comment says otherwise, a quirk leaves the image as it is, to within the noise.
"""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from waveqsm.io.twix_writer import Flag, Line, Packet
from waveqsm.model.identity import Identity
from waveqsm.model.volume import Vector3
from waveqsm.simulate.geometry import Complex, Doubles

NOT_IMAGE_LINES = (
    Flag.PHASE_CORRECTION,
    Flag.FEEDBACK,
    Flag.FAST_FEEDBACK,
    Flag.STABILISATION,
    Flag.REFERENCE_STABILISATION,
)


@dataclass(frozen=True)
class Quirks:
    # The file
    software: Literal["VB", "VD", "VE", "XA"] = "VE"
    zero_length: bool = False  # in the directory, for the last measurement
    adjustment_scans: bool = False  # come first, with two channels and with image lines
    noise_dwell_s: float | None = 5e-6  # None: no noise scan. VB's has the image's dwell time
    sync_packets: bool = False  # pulse traces, and packets of a kind that no parser knows
    extra_lines: bool = False  # phase correction, feedback and stabilisation, holding nonsense
    channel_step: int = 1  # more than 1 leaves gaps in the channel ids
    coil_scale: bool = False  # every sample is stored divided by its coil's FFT scale
    raw_data_correction: bool = False  # central lines are flagged, and divided by a factor

    # The acquisition
    reflected: bool = False  # every readout is played backward; with `bipolar`, the odd echoes
    echo_fraction: float = 1.0  # below 1, the start of the readout is left out: a blurrier image
    oversampling: tuple[float, float] = (0.0, 0.0)  # phase and slice: 0.25 encodes 25% more
    resolution: tuple[float, float] = (1.0, 1.0)  # phase and slice; below 1, a blurrier image
    averages: int = 1
    repetitions: int = 1
    slices_2d: bool = False  # each partition becomes a slice, acquired in interleaved order

    # A separate reference scan
    reference_fov_mm: Vector3 | None = None
    reference_shift_mm: Vector3 = (0.0, 0.0, 0.0)  # from the imaging slab; RAS
    reference_turn_deg: Vector3 = (0.0, 0.0, 0.0)
    reference_columns: int = 48

    # The header
    identity: Identity = field(
        default_factory=lambda: Identity(
            "Phantom^Simulated", "SIMULATED", "20000101", "O", patient_position="HFS"
        )
    )
    scan_name: str = "gre"  # its reference scan is called "<name>_ref"
    first_measurement_id: int = 100


def channel_ids(coils: int, quirks: Quirks) -> list[int]:
    return [coil * quirks.channel_step for coil in range(coils)]


def fft_scales(coils: int, quirks: Quirks) -> Doubles:
    return 1 + 0.5 * quirks.coil_scale * np.sin(1 + 2 * np.arange(coils, dtype=np.float64))


def correction_factors(coils: int) -> Complex:
    return np.asarray(2 * np.exp(1j * np.cos(np.arange(coils))), np.complex64)


def as_stored(lines: Iterable[Line], coils: int, quirks: Quirks) -> Iterator[Line | Packet]:
    """Yield the lines as this scanner stores them, with all that it puts between them."""
    scales = fft_scales(coils, quirks).astype(np.float32)[:, None]
    for number, line in enumerate(lines):
        if quirks.coil_scale:
            line = replace(line, samples=line.samples / scales)
        if quirks.raw_data_correction and is_central(line):
            samples = line.samples / correction_factors(coils)[:, None]
            line = replace(line, samples=samples, flags=line.flags | Flag.RAW_DATA_CORRECTION)
        if quirks.sync_packets and number % 16 == 0:
            yield pulse_trace(number)
            yield Packet("SiteTracker", bytes(range(number % 251)))
        if quirks.extra_lines and number % 8 == 0 and Flag.NOISE not in line.flags:
            yield nonsense(line, NOT_IMAGE_LINES[number // 8 % len(NOT_IMAGE_LINES)])
        yield line


def is_central(line: Line) -> bool:
    return Flag.NOISE not in line.flags and abs(line.counters.line - line.centre[1]) <= 3


def nonsense(line: Line, flag: Flag) -> Line:
    """Return a line with the counters of a real one, which would spoil any image it got into."""
    columns = line.samples.shape[1] // (4 if flag in (Flag.FEEDBACK, Flag.FAST_FEEDBACK) else 1)
    samples = np.full((len(line.samples), columns), 1e-3, np.complex64)
    return replace(line, samples=samples, flags=Flag.ONLINE | flag)


def pulse_trace(number: int) -> Packet:
    """Return 40 ms of a pulse sensor, in the format of VD and VE."""
    times = struct.pack("<4I", number, number, number // 16, 400)
    trace = struct.pack("<II", 0x01050000, 50) + struct.pack("<HH", 2048, 0) * 8
    return Packet("PMUData", times + trace + struct.pack("<I", 0x01FF0000))
