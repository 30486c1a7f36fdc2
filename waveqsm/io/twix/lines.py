"""The index of a measurement: every line's header and place in the file, without its samples."""

import struct
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waveqsm.io.kspace.channels import MAX_COILS
from waveqsm.io.twix.mdh import (
    CHANNEL_HEADER,
    LINE_HEADER,
    PACKET_LENGTH_MASK,
    VB_HEADER,
    byte_offset,
    flag_mask,
)
from waveqsm.io.twix.measurements import COPY_AGAIN, Measurement, opened
from waveqsm.model.dtypes import Chosen, Index
from waveqsm.model.errors import InputError

_END, _SYNC = flag_mask("ACQEND"), flag_mask("SYNCDATA")
_AUXILIARY = (
    *("RTFEEDBACK", "HPFEEDBACK", "PHASCOR", "PHASESTABSCAN", "REFPHASESTABSCAN"),
    *("NOISEADJSCAN", "noname60"),  # the last marks FID navigators
)


@dataclass(frozen=True, eq=False)
class Lines:
    """Lines of one measurement, in the order of their acquisition."""

    measurement: Measurement
    offsets: NDArray[np.int64]
    headers: NDArray[np.void]

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, which: Chosen | Index | slice) -> "Lines":
        return replace(self, offsets=self.offsets[which], headers=self.headers[which])

    def field(self, name: str) -> Index:
        return self.headers[name].astype(np.intp)

    def counter(self, name: str) -> Index:
        values: NDArray[Any] = self.headers["Counter"]
        return values[name].astype(np.intp)

    def flagged(self, *names: str) -> Chosen:
        """Return which lines carry any of these flags."""
        flags: NDArray[Any] = self.headers["EvalInfoMask"]
        return np.asarray(flags & flag_mask(*names), np.bool_)

    def shared(self, name: str, meaning: str) -> int:
        """Return a field that all these lines must agree on."""
        values = np.unique(self.field(name))
        if len(values) > 1:
            raise InputError(
                f"{self.measurement.path}: lines of one image differ in their {meaning} "
                f"({values[0]} and {values[-1]}). The file is damaged, or the sequence is not "
                "a Cartesian or wave-encoded gradient echo."
            )
        return int(values[0])

    @property
    def is_noise(self) -> Chosen:
        return self.flagged("NOISEADJSCAN")

    @property
    def is_reference(self) -> Chosen:
        return self.flagged("PATREFSCAN", "PATREFANDIMASCAN") & ~self.flagged(*_AUXILIARY)

    @property
    def is_image(self) -> Chosen:
        reference_only = self.flagged("PATREFSCAN") & ~self.flagged("PATREFANDIMASCAN")
        return ~reference_only & ~self.flagged(*_AUXILIARY)


def header_bytes(measurement: Measurement) -> tuple[int, int]:
    """Return the bytes that precede a line's channels, and those that precede each channel."""
    if measurement.is_vb:
        return 0, VB_HEADER.itemsize
    return LINE_HEADER.itemsize, CHANNEL_HEADER.itemsize


def index_lines(measurement: Measurement) -> Lines:
    """Step from header to header, as far as the end marker. Without one the file is truncated."""
    layout = VB_HEADER if measurement.is_vb else LINE_HEADER
    essentials = struct.Struct(f"<I{byte_offset(layout, 'EvalInfoMask') - 4}xQHH")
    before_line, before_channel = header_bytes(measurement)
    offsets: list[int] = []
    headers = bytearray()
    position = measurement.start
    with opened(measurement.path) as file:
        while position + essentials.size <= measurement.end:
            file.seek(position)
            header = file.read(layout.itemsize).ljust(layout.itemsize, b"\0")
            stated, flags, samples, coils = essentials.unpack_from(header)
            if flags & _END:
                return Lines(
                    measurement, np.array(offsets, np.int64), np.frombuffer(headers, layout)
                )
            if flags & _SYNC and stated & PACKET_LENGTH_MASK >= essentials.size:
                position += stated & PACKET_LENGTH_MASK  # physiology and the like, of any kind
                continue
            if flags & _SYNC or samples == 0 or not 1 <= coils <= MAX_COILS:
                raise InputError(
                    f"{measurement.path} is damaged or truncated: after {len(offsets)} lines comes "
                    f"one of {samples} samples and {coils} coils (the limit is {MAX_COILS}). "
                    f"{COPY_AGAIN}"
                )
            offsets.append(position)
            headers += header
            # The stated length is wrong where the scanner packs several lines into one transfer.
            position += before_line + coils * (before_channel + 8 * samples)
    whole = len(offsets) - (position > measurement.end)
    raise InputError(
        f"{measurement.path} is truncated: it ends after {max(whole, 0)} lines, without the "
        f"end marker. {COPY_AGAIN}"
    )
