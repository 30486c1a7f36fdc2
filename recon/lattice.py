"""CAIPI lattices, found from the lines alone, and the aliasing that they cause."""

from dataclasses import dataclass
from math import gcd

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from recon.kspace import Index

LONGEST_STEP = 16  # lines: the largest acceleration along one axis
REPEATS = 0.8  # the fraction of lines that a step of the lattice must carry to another line


@dataclass(frozen=True)
class Lattice:
    """The lines (ky, kz) = origin + a (step_y, shear) + b (0, step_z), for whole numbers a and b.

    This is the Hermite normal form, which is unique but is not how a protocol names the pattern:
    3 x 3 with a CAIPI shift of 1 is Lattice(1, 9, 3). `caipi_pattern` gives the protocol's numbers.
    """

    step_y: int
    step_z: int
    shear: int
    origin: tuple[int, int] = (0, 0)

    @property
    def acceleration(self) -> int:
        return self.step_y * self.step_z

    def steps(self, lines: Index) -> tuple[Index, Index]:
        """Return a and b of lines on the lattice."""
        a = (lines[:, 0] - self.origin[0]) // self.step_y
        return a, (lines[:, 1] - self.origin[1] - a * self.shear) // self.step_z

    def offsets(self, lines: Index) -> Index:
        """Return what is left of each line, (n, 2), after whole steps from the origin."""
        a, b = self.steps(lines)
        walked = np.stack([a * self.step_y, a * self.shear + b * self.step_z], axis=1)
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
        period_y = self.acceleration // gcd(self.shear, self.step_z)
        return -(-shape[0] // period_y) * period_y, -(-shape[1] // self.step_z) * self.step_z

    def aliases(self, shape: tuple[int, int]) -> Index:
        """Return the shifts (acceleration, 2), in voxels of a padded matrix, that fold as one."""
        p, q = np.indices((self.step_y, self.step_z)).reshape(2, -1)
        y = (p * self.step_z - q * self.shear) * shape[0] // self.acceleration
        return np.stack([y % shape[0], q * shape[1] // self.step_z], axis=1)


def find_lattice(lines: Index) -> Lattice | None:
    """Return the lattice that the lines fill, extra lines apart, or None if there is none."""
    steps = _repeating_steps(_pattern(lines))
    step_y = step_z = shear = 0
    for y, z in steps.tolist():  # Euclid's algorithm on pairs gives the Hermite normal form
        while y:
            times = step_y // y
            step_y, shear, y, z = y, z, step_y - times * y, shear - times * z
        step_z = gcd(step_z, z)
    if not lines[:, 1].any():
        step_z = 1
    if not step_y * step_z:
        return None
    through_centre = Lattice(step_y, step_z, shear % step_z)
    origins, counts = np.unique(through_centre.offsets(lines), axis=0, return_counts=True)
    y, z = origins[counts.argmax()].tolist()
    lattice = Lattice(step_y, step_z, shear % step_z, (y, z))
    return None if lattice.holes(lines) else lattice


def caipi_pattern(lines: Index) -> tuple[int, int, int]:
    """Return Ry, Rz and the CAIPI shift in ky from one sampled partition to the next.

    Each is the commonest of its kind, so lines that fill no lattice are described as well.
    """
    ky, kz = lines[np.lexsort(lines.T)].T
    onward = np.diff(kz) > 0
    ry = _commonest(np.diff(ky)[~onward], 1)
    return ry, _commonest(np.diff(kz)[onward], 1), _commonest(np.diff(ky)[onward] % ry, 0)


def _commonest(values: Index, default: int) -> int:
    return int(np.bincount(values).argmax()) if len(values) else default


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
