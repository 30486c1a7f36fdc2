"""Where the lines of a measurement belong, whether its header or a .seq file says so."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from recon.kspace import Grid, KSpace, Readout, Wave
from waveqsm.io.kspace.channels import Channels
from waveqsm.io.pulseq.projections import Response
from waveqsm.model.dtypes import Chosen, Complex, Double, Index
from waveqsm.model.volume import Vector3

MIN_NAVIGATOR_LINES = 16  # fewer are a calibration, and follow nothing
_MIN_PEAK_RATIO = 1.1  # of the strongest central line to the strongest outer one


class TablePosition(NamedTuple):
    offset_mm: Vector3  # the isocentre in patient coordinates (RAS), as the protocol states it
    measured_mm: float | None = None  # along the bore, if the lines record it


class Samples(Protocol):
    """Lines of one size, which stay in their file until they are read. Each format has its own."""

    @property
    def path(self) -> Path: ...

    @property
    def coils(self) -> Channels: ...

    @property
    def backward(self) -> Chosen:
        """The lines that `read` reverses, so that kx rises."""

    @property
    def has_image_lines(self) -> bool:
        """Whether any line belongs to the image, as those of an integrated ACS do."""

    @property
    def table(self) -> TablePosition: ...

    @property
    def times_s(self) -> Double | None:
        """When each line was acquired, on a clock that the whole file shares, if it is known."""

    def read(self, rows: Index) -> Complex:
        """Return a new array (rows, coils, samples), with the Fourier sign of `recon.kspace`.

        Threads may call this at once.
        """


@dataclass(frozen=True, eq=False)
class Encoded:
    """The lines of one echo or reference scan. A position may have been measured many times."""

    samples: Samples
    steps: Index  # (lines, 2): ky and kz, 0 at the centre
    grid: Grid
    readout: Readout
    wave: Wave | None = None

    def kspace(self, coil_order: Index | None = None) -> KSpace:
        """Return each position once, in the order of the file, with its averages averaged."""
        positions, visits, counts = self._visits()
        samples = self.samples

        def read(rows: Index) -> Complex:
            rows = np.asarray(rows, np.intp)
            total = samples.read(visits[rows, 0])
            for repeat in range(1, visits.shape[1]):
                again = counts[rows] > repeat
                total[again] += samples.read(visits[rows[again], repeat])
            if visits.shape[1] > 1:
                total /= counts[rows, None, None].astype(np.float32)
            return total if coil_order is None else np.take(total, coil_order, axis=1)

        times_s = None if (all_times_s := samples.times_s) is None else all_times_s[visits[:, 0]]
        coil_count = len(samples.coils.ids)
        return KSpace(self.grid, self.readout, positions, coil_count, read, self.wave, times_s)

    def calibrated(self, responses: Iterable[Response]) -> "Encoded":
        """Return it with the actual wave of gradients that have these responses."""
        wave = self.wave
        for response in responses:
            wave = response.applied_to(wave, self.readout, self.grid) if wave else None
        return replace(self, wave=wave)

    @property
    def averages(self) -> int:
        return int(np.median(self._visits()[2]))

    def _visits(self) -> tuple[Index, Index, Index]:
        """Return the positions, the lines that visit each (position, repeat), and their count."""
        keys = self.steps[:, 0] * 2**20 + self.steps[:, 1]
        by_position = np.argsort(keys, kind="stable")
        _, starts, counts = np.unique(keys[by_position], return_index=True, return_counts=True)
        in_file_order = np.argsort(by_position[starts])
        starts, counts = starts[in_file_order], counts[in_file_order]
        repeats = np.minimum(np.arange(counts.max()), counts[:, None] - 1)
        visits = by_position[starts[:, None] + repeats]
        return self.steps[visits[:, 0]], visits, counts


@dataclass(frozen=True, eq=False)
class EncodedSlab:
    echoes: tuple[Encoded, ...]
    reference: Encoded | None  # the measurement's own ACS
    navigator: Samples | None = None  # lines without phase encoding, which follow the field


@dataclass(frozen=True, eq=False)
class ScanLayout:
    repetitions: tuple[tuple[EncodedSlab, ...], ...]  # 2D slices in order along their normal
    kept: tuple[int, int, int]  # the matrix without phase and slice oversampling
    echo_times_s: tuple[float, ...]
    warnings: tuple[str, ...] = ()
    sequence: Path | None = None  # the .seq file that it was taken from
    noise: tuple[Chosen, float] | None = None  # that file's noise ADC windows, and their dwell time
    responses: tuple[Response, ...] = ()  # of the gradients, from its projection calibration
    sign_known: bool = True  # False where the phase may be -2 pi df TE

    @property
    def first(self) -> Encoded:
        return self.repetitions[0][0].echoes[0]


def peaks_at_centre(samples: Samples, steps: Index) -> bool:
    """Return whether the lines placed near the centre of k-space are the strong ones."""
    reach = np.maximum(np.abs(steps).max(axis=0), 1)
    outward = np.argsort(np.linalg.norm(steps / reach, axis=1), kind="stable")
    inner, outer = outward[: max(1, min(16, len(steps) // 16))], outward[len(steps) // 3 :]
    outer = outer[:: max(1, len(outer) // 128)]
    central, remote = (np.abs(samples.read(rows)).sum(axis=(1, 2)) for rows in (inner, outer))
    return bool(central.max() > _MIN_PEAK_RATIO * remote.max())
