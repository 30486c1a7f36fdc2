"""Reading samples, a few acquisitions at a time."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from waveqsm.io.kspace.channels import Channels
from waveqsm.io.kspace.layout import TablePosition
from waveqsm.io.mrd.container import COPY_AGAIN, opened, read_records
from waveqsm.io.mrd.lines import COIL_CORRECTION, Lines, find_coils, find_table
from waveqsm.io.twix_writer import TICK_S
from waveqsm.model.dtypes import Chosen, Complex, Double, Index
from waveqsm.model.errors import InputError

_DAY_S = 86400


@dataclass(frozen=True, eq=False)
class MrdSamples:
    """The samples of lines of one size."""

    lines: Lines
    coils: Channels
    kept: slice  # of a line as it is stored
    backward: Chosen  # lines to reverse, so that kx rises
    conjugate: bool  # the file has the other Fourier sign

    @classmethod
    def of(cls, lines: Lines, conjugate: bool) -> "MrdSamples":
        """Return the lines as their headers describe them."""
        stored, before, after = (
            lines.shared(field) for field in ("number_of_samples", "discard_pre", "discard_post")
        )
        corrected = lines.flagged(COIL_CORRECTION)
        if corrected.any() and not corrected.all():
            raise InputError(
                f"{lines.header.path}: {corrected.sum()} lines need Siemens' raw data correction, "
                "whose factors MRD does not keep. Give the twix file."
            )
        if stored - before - after < 2:
            raise InputError(f"{lines.header.path} discards its lines' samples. {COPY_AGAIN}")
        kept = slice(before, stored - after)
        return cls(lines, find_coils(lines), kept, lines.flagged("REVERSE"), conjugate)

    @property
    def path(self) -> Path:
        return self.lines.header.path

    @property
    def count(self) -> int:
        return int(self.kept.stop - self.kept.start)

    @property
    def has_image_lines(self) -> bool:
        return bool(self.lines.is_image.any())

    @property
    def table(self) -> TablePosition:
        return find_table(self.lines)

    @property
    def times_s(self) -> Double | None:
        """The format leaves the clock's tick open. Siemens' is known, and else TR sets it."""
        header, stamps = self.lines.header, self.lines.headers["acquisition_time_stamp"]
        if header.is_siemens and np.ptp(stamps):
            return np.asarray(np.unwrap(TICK_S * stamps, period=_DAY_S))
        repetition_s = 1e-3 * header.within("sequenceParameters/TR", 0, np.inf, 0)
        step = np.median(np.diff(stamps.astype(np.float64))) if len(stamps) > 1 else 0
        shots = stamps / step if step > 0 else np.arange(len(stamps), dtype=np.float64)
        return np.asarray(repetition_s * shots) if repetition_s else None

    def read(self, rows: Index) -> Complex:
        """Return (rows, coils, samples). Threads may call this at once."""
        shape = len(self.coils.ids), int(self.lines.headers["number_of_samples"][0])
        result = np.empty((len(rows), shape[0], self.count), np.complex64)
        with opened(self.path) as file:
            records = read_records(
                file[self.lines.group]["data"], self.lines.numbers[rows].tolist()
            )
            for line, record, backward in zip(result, records, self.backward[rows], strict=True):
                stored = np.asarray(record["data"], np.float32).view(np.complex64).reshape(shape)
                line[:] = stored[:, self.kept][:, :: -1 if backward else 1]
        if not np.isfinite(result.view(np.float32)).all():
            raise InputError(
                f"{self.path} is damaged: it holds samples that are not finite. {COPY_AGAIN}"
            )
        return np.conjugate(result, out=result) if self.conjugate else result

    def trajectories(self, rows: Index) -> Double:
        """Return (rows, dimensions, samples) as stored: in the order of time, in any unit."""
        shape = self.lines.shared("number_of_samples"), self.lines.shared("trajectory_dimensions")
        with opened(self.path) as file:
            records = read_records(
                file[self.lines.group]["data"], self.lines.numbers[rows].tolist()
            )
            stored = np.array([record["traj"].reshape(shape) for record in records], np.float64)
        return stored.transpose(0, 2, 1)[:, :, self.kept]
