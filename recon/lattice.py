"""CAIPI lattices, found from the lines alone, and the aliasing that they cause."""

from dataclasses import dataclass
from math import gcd

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from recon.kspace import Index

LONGEST_STEP = 16  # lines: the largest acceleration along one axis
REPEATS = 0.8  # the share of lines that a step of the lattice must carry to another line


@dataclass(frozen=True)
class Lattice:
    """The lines (ky, kz) = origin + a (ry, shift) + b (0, rz), for whole numbers a and b."""

    ry: int
    rz: int
    shift: int
    origin: tuple[int, int] = (0, 0)

    @property
    def acceleration(self) -> int:
        return self.ry * self.rz

    def steps(self, lines: Index) -> tuple[Index, Index]:
        """Return a and b of lines on the lattice."""
        a = (lines[:, 0] - self.origin[0]) // self.ry
        return a, (lines[:, 1] - self.origin[1] - a * self.shift) // self.rz

    def offsets(self, lines: Index) -> Index:
        """Return what is left of each line, (n, 2), after whole steps from the origin."""
        a, b = self.steps(lines)
        walked = np.stack([a * self.ry, a * self.shift + b * self.rz], axis=1)
        return np.asarray(lines - self.origin - walked)

    def holds(self, lines: Index) -> NDArray[np.bool_]:
        return np.asarray(~self.offsets(lines).any(axis=1))

    def holes(self, lines: Index) -> int:
        """Count the lattice's lines that were skipped, though they lie among acquired ones.

        Partial Fourier and elliptical scanning leave none.
        """
        acquired = _pattern(lines[self.holds(lines)])
        enclosed = ~acquired
        for flip in ((), (0,), (1,), (0, 1)):
            quadrant = np.flip(acquired, flip).cumsum(axis=0).cumsum(axis=1) > 0
            enclosed &= np.flip(quadrant, flip)
        corner = lines[self.holds(lines)].min(axis=0)
        return int(self.holds(np.argwhere(enclosed) + corner).sum())

    def padded(self, shape: tuple[int, int]) -> tuple[int, int]:
        """Return the least matrix, from `shape` up, on which aliases fall on whole voxels."""
        period_y = self.acceleration // gcd(self.shift, self.rz)
        return -(-shape[0] // period_y) * period_y, -(-shape[1] // self.rz) * self.rz

    def aliases(self, shape: tuple[int, int]) -> Index:
        """Return the shifts (acceleration, 2), in voxels of a padded matrix, that fold as one."""
        p, q = np.indices((self.ry, self.rz)).reshape(2, -1)
        y = (p * self.rz - q * self.shift) * shape[0] // self.acceleration
        return np.stack([y % shape[0], q * shape[1] // self.rz], axis=1)


def find_lattice(lines: Index) -> Lattice | None:
    """Return the lattice that the lines fill, extra lines apart, or None if there is none."""
    steps = _repeating_steps(_pattern(lines))
    ry = rz = shift = 0
    for y, z in steps.tolist():  # Euclid's algorithm on pairs gives the Hermite normal form
        while y:
            times = ry // y
            ry, shift, y, z = y, z, ry - times * y, shift - times * z
        rz = gcd(rz, z)
    if not lines[:, 1].any():
        rz = 1
    if not ry * rz:
        return None
    through_centre = Lattice(ry, rz, shift % rz)
    origins, counts = np.unique(through_centre.offsets(lines), axis=0, return_counts=True)
    y, z = origins[counts.argmax()].tolist()
    lattice = Lattice(ry, rz, shift % rz, (y, z))
    return None if lattice.holes(lines) else lattice


def _pattern(lines: Index) -> NDArray[np.bool_]:
    pattern = np.zeros(np.ptp(lines, axis=0) + 1, dtype=bool)
    pattern[*(lines - lines.min(axis=0)).T] = True
    return pattern


def _repeating_steps(pattern: NDArray[np.bool_]) -> Index:
    """Return the short steps (n, 2), with y >= 0, that carry nearly every line to another."""
    shape = np.add(pattern.shape, LONGEST_STEP)
    spectrum, box = fft.rfft2(np.stack([pattern, np.ones(pattern.shape)]), shape)
    hits, chances = fft.irfft2(spectrum.conj() * np.stack([spectrum, box]), shape)
    y, z = np.mgrid[: LONGEST_STEP + 1, -LONGEST_STEP : LONGEST_STEP + 1]
    repeats = (hits[y, z] > REPEATS * chances[y, z]) & (chances[y, z] > pattern.sum() / 3)
    return np.stack([y[repeats], z[repeats]], axis=1)
