"""Reading samples: from the file, through a buffer that fits the cache, into the result.

The file is not mapped, because mapped pages count towards a process's memory.
"""

from dataclasses import dataclass
from io import FileIO
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from waveqsm.io.kspace.layout import TablePosition
from waveqsm.io.twix.coils import TwixChannels, line_factors
from waveqsm.io.twix.geometry import table_offset_mm
from waveqsm.io.twix.lines import Lines, header_bytes
from waveqsm.io.twix.measurements import COPY_AGAIN, opened
from waveqsm.model.dtypes import Chosen, Complex, Double, Index
from waveqsm.model.errors import InputError

_BUFFER_BYTES = 1 << 19
_TICK_S, _DAY_S = 2.5e-3, 86400  # of the time stamps, which start again at midnight


@dataclass(frozen=True, eq=False)
class TwixSamples:
    """The samples of lines of one size, with the scanner's factors applied."""

    lines: Lines
    coils: TwixChannels
    count: int  # in a line
    backward: Chosen  # lines to reverse, so that kx rises
    corrections: Complex | None  # (lines, coils)

    @classmethod
    def of(cls, lines: Lines, coils: TwixChannels, backward: Chosen | None = None) -> "TwixSamples":
        lines.shared("UsedChannels", "number of coils")
        count = lines.shared("SamplesInScan", "number of samples")
        backward = np.zeros(len(lines), np.bool_) if backward is None else backward
        return cls(lines, coils, count, backward, line_factors(lines, coils))

    @property
    def path(self) -> Path:
        return self.lines.measurement.path

    @property
    def has_image_lines(self) -> bool:
        return bool(self.lines.is_image.any())

    @property
    def table(self) -> TablePosition:
        """The protocol states the table's position. From VD on, the line headers do as well."""
        measurement = self.lines.measurement
        measured_um = 0 if measurement.is_vb else int(self.lines[:1].field("PTABPosZ")[0])
        return TablePosition(table_offset_mm(measurement.header), 1e-3 * measured_um or None)

    @property
    def times_s(self) -> Double | None:
        """Lines without time stamps are taken to lie one TR apart."""
        stamps = self.lines.field("TimeStamp")
        if np.ptp(stamps):
            return np.asarray(np.unwrap(_TICK_S * stamps, period=_DAY_S))
        repetition_us = self.lines.measurement.header.within("alTR[0]", 0, np.inf, 0)
        return 1e-6 * repetition_us * np.arange(len(stamps), dtype=float) if repetition_us else None

    def read(self, rows: Index) -> Complex:
        """Return (rows, coils, samples). Threads may call this at once."""
        coil_count = len(self.coils.ids)
        before_line, before_channel = header_bytes(self.lines.measurement)
        line_bytes = before_line + coil_count * (before_channel + 8 * self.count)
        batch = max(1, min(len(rows), _BUFFER_BYTES // line_bytes))
        buffer = np.empty((batch, line_bytes), np.uint8)
        channels = buffer[:, before_line:].reshape(batch, coil_count, -1)
        stored = channels[:, :, before_channel:].view(np.complex64)
        result = np.empty((len(rows), coil_count, self.count), np.complex64)
        with opened(self.path) as file, np.errstate(all="ignore"):
            for start in range(0, len(rows), batch):
                some = rows[start : start + batch]
                self._fill(file, buffer, self.lines.offsets[some].tolist())
                self._convert(stored[: len(some)], some, result[start : start + batch])
        return result

    def _fill(self, file: FileIO, buffer: NDArray[np.uint8], offsets: list[int]) -> None:
        """Read the lines at `offsets`, with one call for each run of neighbours."""
        line_bytes = buffer.shape[1]
        first = 0
        for after, offset in enumerate(offsets, start=1):
            if after < len(offsets) and offsets[after] == offset + line_bytes:
                continue
            file.seek(offsets[first])
            unfilled = buffer[first:after].data.cast("B")
            while unfilled:
                if not (received := file.readinto(unfilled)):
                    raise InputError(f"{file.name} was truncated while in use. {COPY_AGAIN}")
                unfilled = unfilled[received:]
            first = after

    def _convert(self, stored: Complex, rows: Index, result: Complex) -> None:
        backward = self.backward[rows]
        if backward.any():
            stored[backward] = stored[backward][:, :, ::-1]
        numbers = result.view(np.float32)
        np.multiply(stored.view(np.float32), self.coils.scale[:, None], out=numbers)
        if self.corrections is not None:
            result *= self.corrections[rows][:, :, None]
        if not np.isfinite(numbers).all():
            raise InputError(
                f"{self.path} is damaged: it holds samples that are not finite. {COPY_AGAIN}"
            )
