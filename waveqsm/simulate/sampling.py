"""Which lines of k-space a scan acquires. Lines are (ky, kz), with 0 at the centre."""

import numpy as np

from waveqsm.model.volume import Mask
from waveqsm.protocol.simulation import SimulationSettings
from waveqsm.simulate.geometry import Doubles, Index


def all_lines(counts: tuple[int, int], partial_fourier: tuple[float, float] = (1, 1)) -> Index:
    """Return the lines of a matrix, a partition at a time. Partial Fourier drops the first."""
    ky, kz = (
        np.arange(n - round(n * fraction) if n > 1 else 0, n) - n // 2
        for n, fraction in zip(counts, partial_fourier, strict=True)
    )
    return np.stack(np.meshgrid(ky, kz), axis=-1).reshape(-1, 2)


def is_imaged(lines: Index, counts: tuple[int, int], settings: SimulationSettings) -> Mask:
    radius = np.hypot(*(lines / (np.array(counts) / 2)).T)
    if settings.variable_density:
        chosen = at_random(radius, 1 / float(np.prod(settings.acceleration)), settings.seed)
    else:
        chosen = on_lattice(lines, settings.acceleration, settings.caipi_shift)
    return chosen & (radius <= 1) if settings.elliptical else chosen


def on_lattice(lines: Index, acceleration: tuple[int, int], shift: int) -> Mask:
    """Return where (ky, kz) = (Ry a + shift b, Rz b), for whole a and b."""
    (ky, kz), (ry, rz) = lines.T, acceleration
    return np.asarray((kz % rz == 0) & ((ky - shift % ry * (kz // rz)) % ry == 0))


def at_random(radius: Doubles, fraction: float, seed: int) -> Mask:
    """Return a random fraction of the lines: all at the centre, and ever fewer further out."""
    rank = np.random.default_rng(seed).uniform(0.02, 1, len(radius)) * (0.02 + radius) ** 1.5
    return np.asarray(rank <= np.quantile(rank, fraction))


def in_centre(lines: Index, width: int) -> Mask:
    return np.asarray(((lines >= -(width // 2)) & (lines < width - width // 2)).all(axis=1))
