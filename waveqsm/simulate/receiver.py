"""Noise-free samples become the lines of a measurement, without ever being in memory at once."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import SpooledTemporaryFile

import numpy as np
from scipy.spatial.transform import Rotation

from waveqsm.io.twix_writer import Counters, Flag, Line
from waveqsm.simulate.coils import CoilArray
from waveqsm.simulate.geometry import Complex
from waveqsm.simulate.header import RAS_TO_LPS
from waveqsm.simulate.plan import Event, ReadoutBlock, ScanPlan
from waveqsm.simulate.scene import Scene
from waveqsm.simulate.threads import ahead_in_threads

GAIN = 1e-8  # puts the samples in a scanner's range
SPOOL_IN_MEMORY_BYTES = 1 << 29
LINES_AT_ONCE = 32
NOISE_LINES, NOISE_SAMPLES = 32, 256


class Spool(SpooledTemporaryFile[bytes]):
    """Takes samples a batch of coils at a time, and gives them back a line at a time."""

    def __init__(self, folder: Path) -> None:
        super().__init__(SPOOL_IN_MEMORY_BYTES, dir=str(folder))
        self._batches: dict[int, list[tuple[int, int, int]]] = {}
        self._lock = threading.Lock()

    def add(self, block: int, samples: Complex) -> None:
        _, coils, columns = samples.shape
        self._batches.setdefault(block, []).append((self.tell(), coils, columns))
        for line in samples:
            self.write(line.data)

    def line(self, block: int, row: int) -> Complex:
        parts = []
        for start, coils, samples in self._batches[block]:
            with self._lock:
                self.seek(start + 8 * row * coils * samples)
                content = self.read(8 * coils * samples)
            parts.append(np.frombuffer(content, np.complex64).reshape(coils, samples))
        return np.concatenate(parts)


@dataclass(frozen=True, eq=False)
class Noise:
    mixing: Complex  # L of the covariance L L^H, for a dwell time of one second

    def draw(self, random: np.random.Generator, samples: int, dwell_s: float) -> Complex:
        white = random.standard_normal((len(self.mixing), 2 * samples), np.float32)
        mixing = self.mixing * np.float32(GAIN / np.sqrt(2 * dwell_s))
        return np.asarray(mixing @ white.view(np.complex64))


def noise_for_snr(snr: float, scene: Scene, block: ReadoutBlock, coils: CoilArray) -> Noise:
    """Return the noise that gives the brain this mean SNR, before any g-factor.

    A voxel's SNR is m V sqrt(N c^H Psi^-1 c), for volume V, N samples and sensitivities c.
    """
    mixing = np.linalg.cholesky(coils.noise_covariance)
    nodes = scene.coil_nodes
    whitened = np.linalg.inv(mixing) @ nodes.reshape(coils.count, -1)
    nearest = np.ix_(
        *(
            np.rint(np.linspace(0, fine - 1, coarse)).astype(int)
            for fine, coarse in zip(scene.field_ppm.shape, nodes.shape[1:], strict=True)
        )
    )
    signal = scene.magnitude(block.echo_time_s, nearest).ravel() * np.linalg.norm(whitened, axis=0)
    brain = scene.tissues.brain[nearest].ravel()
    voxel_mm3 = np.prod(block.grid.slab.size_mm / block.grid.scan_matrix)
    sampling_s = len(block.lines) * block.samples * block.dwell_s
    level = signal[brain if brain.any() else ...].mean() * voxel_mm3 * np.sqrt(sampling_s) / snr
    return Noise((level * mixing).astype(np.complex64))


def receive(plan: ScanPlan, spool: Spool, noise: Noise, seed: Sequence[int]) -> Iterator[Line]:
    """Yield the plan's lines in the order of time, with noise that depends on the seed alone."""
    phase_read_slice = RAS_TO_LPS @ plan.slab.axes[:, [1, 0, 2]]
    w, x, y, z = np.roll(Rotation.from_matrix(phase_read_slice).as_quat(), 1).tolist()

    def line(event: Event, random: np.random.Generator) -> Line:
        block = plan.blocks[event.block]
        samples = np.float32(GAIN) * spool.line(event.block, event.row)
        samples += noise.draw(random, block.samples, block.dwell_s)
        offset_mm = sum(block.excited_mm) / 2 if plan.locates_slices else 0
        centre_mm = plan.slab.centre_mm + plan.slab.axes[:, 2] * offset_mm
        left, posterior, superior = (RAS_TO_LPS @ centre_mm).tolist()
        return Line(
            samples[:, ::-1] if block.backward else samples,
            event.flags | Flag.LAST_IN_MEASUREMENT * (event is plan.events[-1]),
            event.counters,
            event.centre,
            (left, posterior, superior),
            (w, x, y, z),
            event.time_s,
        )

    def lines(start: int) -> list[Line]:
        random = np.random.default_rng([*seed, start])
        return [line(event, random) for event in plan.events[start : start + LINES_AT_ONCE]]

    for chunk in ahead_in_threads(lines, range(0, len(plan.events), LINES_AT_ONCE)):
        yield from chunk


def noise_lines(noise: Noise, dwell_s: float, seed: Sequence[int]) -> Iterator[Line]:
    random = np.random.default_rng(seed)
    for number in range(NOISE_LINES):
        samples = noise.draw(random, NOISE_SAMPLES, dwell_s)
        flags, centre = Flag.ONLINE | Flag.NOISE, (NOISE_SAMPLES // 2, 0, 0)
        yield Line(samples, flags, Counters(number), centre, (0, 0, 0), (1, 0, 0, 0), 0)
