"""Write Siemens twix files a line at a time, in the VB layout or in that of VD, VE and XA."""

import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntFlag
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from waveqsm.io.atomic import replacing
from waveqsm.model.volume import Vector3

DIRECTORY_BYTES = 10240
ALIGNMENT = 512
TICK_S = 2.5e-3

_START = struct.Struct("<IiIII")  # length, measurement, line number and two clocks
_COUNTERS = struct.Struct("<QHH14H4xH2x4x4xHH")  # flags, sizes, loop counters and centres
_POSE = struct.Struct("<7f")
_CHANNEL = struct.Struct("<IiI12xH6x")
_ENTRY = struct.Struct("<IIQQ64s64s")


class Flag(IntFlag):
    END = 1 << 0
    FEEDBACK = 1 << 1
    FAST_FEEDBACK = 1 << 2
    ONLINE = 1 << 3
    SYNC = 1 << 5
    RAW_DATA_CORRECTION = 1 << 10
    LAST_IN_MEASUREMENT = 1 << 11
    REFERENCE_STABILISATION = 1 << 14
    STABILISATION = 1 << 15
    PHASE_CORRECTION = 1 << 21
    REFERENCE = 1 << 22
    REFERENCE_AND_IMAGE = 1 << 23
    REFLECT = 1 << 24
    NOISE = 1 << 25


class Counters(NamedTuple):
    """The loop counters, in the order of the line header."""

    line: int = 0
    average: int = 0
    slice: int = 0
    partition: int = 0
    echo: int = 0
    phase: int = 0
    repetition: int = 0
    set: int = 0
    segment: int = 0


@dataclass(frozen=True, eq=False)
class Line:
    samples: NDArray[np.complex64]  # (channels, samples), in the order of time
    flags: Flag
    counters: Counters
    centre: tuple[int, int, int]  # the column, line and partition at k = 0
    position_mm: Vector3  # LPS
    quaternion: tuple[float, float, float, float]  # scalar first; (phase, read, slice) to LPS
    time_s: float


@dataclass(frozen=True)
class Packet:
    """Data that travel between the lines, such as a pulse trace."""

    name: str
    payload: bytes


@dataclass(frozen=True, eq=False)
class Measurement:
    number: int
    name: str
    buffers: Mapping[str, str]  # the header's text, by name: "Config", "MeasYaps" and so on
    channel_ids: Sequence[int]
    lines: Iterable[Line | Packet]


def write_twix(path: Path, measurements: Sequence[Measurement], zero_length: bool = False) -> None:
    """Write the layout of VD, VE and XA. Some exports leave the last length as zero."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(bytes(DIRECTORY_BYTES))
        directory = struct.pack("<II", 0, len(measurements))
        for measurement in measurements:
            start = file.tell()
            _write_measurement(file, measurement, vb=False)
            length = 0 if zero_length and measurement is measurements[-1] else file.tell() - start
            name = measurement.name.encode("latin-1", "replace")[:63]
            number = measurement.number
            directory += _ENTRY.pack(number, number, start, length, b"x" * 20, name)
            file.write(bytes(-file.tell() % ALIGNMENT))
        file.seek(0)
        file.write(directory)


def write_vb_twix(path: Path, measurement: Measurement) -> None:
    """Write the VB layout, which holds one measurement and repeats the header for each channel."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        _write_measurement(file, measurement, vb=True)


def _write_measurement(file: BinaryIO, measurement: Measurement, vb: bool) -> None:
    file.write(_text_header(measurement.buffers))
    count = 1
    for item in measurement.lines:
        if isinstance(item, Packet):
            content = struct.pack("<I52sI", len(item.payload), item.name.encode(), 0) + item.payload
            file.write(_without_samples(Flag.SYNC, content, measurement.number, 0, vb))
        else:
            _write_line(file, item, measurement, count, vb)
            count += 1
    file.write(_without_samples(Flag.END, bytes(160), measurement.number, count, vb))


def _text_header(buffers: Mapping[str, str]) -> bytes:
    body = b""
    for name, text in buffers.items():
        content = text.encode("latin-1", "replace") + b"\0"
        body += name.encode() + b"\0" + struct.pack("<I", len(content)) + content
    # A VB file is told from the others by a header length of 10000 or more.
    length = max(DIRECTORY_BYTES, -(-(len(body) + 8) // 32) * 32)
    return (struct.pack("<II", length, len(buffers)) + body).ljust(length, b"\0")


def _write_line(file: BinaryIO, line: Line, owner: Measurement, count: int, vb: bool) -> None:
    samples = np.ascontiguousarray(line.samples, "<c8")
    channels, columns = samples.shape
    channel_bytes = 8 * columns + (128 if vb else 32)
    length = channels * channel_bytes + (0 if vb else 192)
    start = _START.pack(length, owner.number, count, round(line.time_s / TICK_S), 0)
    counters = _COUNTERS.pack(line.flags, columns, channels, *line.counters, *[0] * 5, *line.centre)
    pose = _POSE.pack(*line.position_mm, *line.quaternion)
    parts = [] if vb else [start, bytes(20), counters, pose, bytes(64)]
    for channel, row in zip(owner.channel_ids, samples, strict=True):
        if vb:
            parts += [start, counters, bytes(16), pose, struct.pack("<H2x", channel)]
        else:
            parts += [_CHANNEL.pack(channel_bytes << 8 | 2, owner.number, count, channel)]
        parts.append(row.tobytes())
    file.write(b"".join(parts))


def _without_samples(flag: Flag, content: bytes, number: int, count: int, vb: bool) -> bytes:
    header_bytes = 128 if vb else 192
    content += bytes(-len(content) % 32)
    start = _START.pack(header_bytes + len(content), number, count, 0, 0)
    header = start + bytes(0 if vb else 20) + struct.pack("<Q", flag)
    return header.ljust(header_bytes, b"\0") + content
