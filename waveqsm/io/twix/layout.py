"""Where the lines of a measurement belong, whether its header or a .seq file says so."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from recon.kspace import Complex, Grid, Index, KSpace, Readout, Wave
from waveqsm.io.pulseq.projections import Response
from waveqsm.io.twix.lines import Lines
from waveqsm.io.twix.samples import Samples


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
            for turn in range(1, visits.shape[1]):
                again = counts[rows] > turn
                total[again] += samples.read(visits[rows[again], turn])
            if visits.shape[1] > 1:
                total /= counts[rows, None, None].astype(np.float32)
            return total if coil_order is None else np.take(total, coil_order, axis=1)

        return KSpace(self.grid, self.readout, positions, len(samples.coils.ids), read, self.wave)

    def calibrated(self, responses: Iterable[Response]) -> "Encoded":
        """Return it with the wave that gradients with these responses play."""
        wave = self.wave
        for response in responses:
            wave = response.applied_to(wave, self.readout, self.grid) if wave else None
        return replace(self, wave=wave)

    @property
    def averages(self) -> int:
        return int(np.median(self._visits()[2]))

    def _visits(self) -> tuple[Index, Index, Index]:
        """Return the positions, the lines that visit each (position, turn), and how many do."""
        keys = self.steps[:, 0] * 2**20 + self.steps[:, 1]
        by_position = np.argsort(keys, kind="stable")
        _, starts, counts = np.unique(keys[by_position], return_index=True, return_counts=True)
        in_file_order = np.argsort(by_position[starts])
        starts, counts = starts[in_file_order], counts[in_file_order]
        turns = np.minimum(np.arange(counts.max()), counts[:, None] - 1)
        visits = by_position[starts[:, None] + turns]
        return self.steps[visits[:, 0]], visits, counts


@dataclass(frozen=True, eq=False)
class Slab:
    echoes: tuple[Encoded, ...]
    reference: Encoded | None  # the measurement's own


@dataclass(frozen=True, eq=False)
class Layout:
    repetitions: tuple[tuple[Slab, ...], ...]  # 2D slices in order along their normal
    kept: tuple[int, int, int]  # the matrix without phase and slice oversampling
    echo_times_s: tuple[float, ...]
    warnings: tuple[str, ...] = ()
    noise: tuple[Lines, float] | None = None  # lines that a .seq file shows to be noise; dwell time
    responses: tuple[Response, ...] = ()  # of the gradients, from its projection calibration

    @property
    def first(self) -> Encoded:
        return self.repetitions[0][0].echoes[0]
