"""The ACS, the fully sampled centre of k-space, and its Fourier series at any position."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from recon.kspace import Complex, DataError, Double, Index, KSpace

Mask = NDArray[np.bool_]
Nodes = tuple[Double, Double, Double]
"""Positions along each axis, in fields of view from the centre."""

HALF_WIDTH_3D, HALF_WIDTH_2D = 12, 16  # in lines; coil maps have nothing further out
MIN_WIDTH = 6
READ_MARGIN = 1.25  # of the field of view, where the readout is oversampled


@dataclass(frozen=True, eq=False)
class Acs:
    """Cartesian samples in steps of 1 / field of view. Sizes are odd, with k = 0 in the middle."""

    samples: Complex  # (kx, ky, kz, coils), zero where not `known`
    known: Mask  # (kx, ky, kz)
    affine: Double  # position in fields of view to RAS, mm

    def mixed(self, matrix: Complex) -> "Acs":
        return replace(self, samples=self.samples @ matrix.T)

    def first_live_channel(self) -> "Acs":
        level = abs(self.samples).max(axis=(0, 1, 2))
        return replace(self, samples=self.samples[..., [np.argmax(level > 0.02 * level.max())]])

    def widths(self) -> Index:
        """Return how many steps the known samples span along each axis."""
        return np.asarray(np.ptp(np.argwhere(self.known), axis=0) + 1)

    def image(self, nodes: Nodes) -> Complex:
        """Return the coil images, (x, y, z, coils), under a Hann window: blurred, not ringing."""
        k = np.argwhere(self.known) - np.array(self.known.shape) // 2
        window = np.zeros(self.known.shape, dtype=np.float32)
        window[self.known] = np.prod(np.cos(np.pi / 2 * k / (abs(k).max(axis=0) + 1)) ** 2, axis=1)
        image = self.samples * window[..., None]
        for axis in (2, 1, 0):
            image = fourier_series(image, axis, nodes[axis])
        return image


def fourier_series(terms: Complex, axis: int, positions: Double) -> Complex:
    """Return sum_k terms[k] exp(-2 pi i k r) along one axis, whose middle is k = 0."""
    size = terms.shape[axis]
    waves = np.exp(-2j * np.pi * np.outer(positions, np.arange(size) - size // 2))
    before, after = terms.shape[:axis], terms.shape[axis + 1 :]
    series = waves.astype(np.complex64) @ terms.reshape(*before, size, -1)
    return np.asarray(series.reshape(*before, len(positions), *after))


def central_lines(kspace: KSpace, reach: int) -> Index:
    """Return the rows of `lines` that form the gapless patch around the centre of k-space."""
    near = np.flatnonzero((abs(kspace.lines) <= reach).all(axis=1))
    place = tuple((kspace.lines[near] + reach).T)
    sampled = np.zeros((2 * reach + 1,) * 2, dtype=bool)
    sampled[place] = True
    least = np.minimum(kspace.grid.shape[1:], MIN_WIDTH)
    patches, _ = ndimage.label(ndimage.binary_opening(sampled, np.ones(least)))
    centre = patches[reach, reach]
    return near[patches[place] == centre] if centre else near[:0]


def half_width(kspace: KSpace) -> int:
    return HALF_WIDTH_2D if kspace.grid.shape[2] == 1 else HALF_WIDTH_3D


def cartesian_acs(kspace: KSpace, rows: Index) -> Acs:
    """Read the given lines of a Cartesian scan, at low resolution along the readout too."""
    resampling, known_kx, read_voxels = _readout_resampling(kspace)
    acs = read_acs(kspace, rows, resampling, read_voxels)
    known = acs.known & known_kx[:, None, None]
    return Acs(acs.samples * known[..., None], known, acs.affine)


def read_acs(kspace: KSpace, rows: Index, resampling: Complex, read_voxels: float) -> Acs:
    """Read lines through a matrix (samples, kx), whose kx step by 1 / `read_voxels`."""
    reach = abs(kspace.lines[rows]).max(axis=0)
    known = np.zeros((resampling.shape[1], *(2 * reach + 1)), dtype=bool)
    samples = np.zeros((*known.shape, kspace.coil_count), dtype=np.complex64)
    for chunk in np.array_split(rows, -(-len(rows) // 32)):
        lines = kspace.read(chunk)
        if not np.isfinite(lines).all():
            raise DataError("some samples are not finite numbers. Copy it from the scanner again.")
        ky, kz = (kspace.lines[chunk] + reach).T
        samples[:, ky, kz] = (lines @ resampling).transpose(2, 0, 1)
        known[:, ky, kz] = True
    if not samples.any():
        raise DataError("its reference lines are all zero. Copy it from the scanner again.")
    to_voxels = np.diag([read_voxels, *kspace.grid.shape[1:], 1.0])
    to_voxels[:3, 3] = np.array(kspace.grid.shape) // 2
    return Acs(samples / abs(samples).max(), known, kspace.grid.affine @ to_voxels)


def _readout_resampling(kspace: KSpace) -> tuple[Complex, Mask, int]:
    """Return the matrix (samples, kx) that drops oversampling, the kx it reaches and its width.

    ESPIRiT's maps are periodic. Fading the object out in a margin beyond the field of view
    keeps a neck that leaves on one side from spoiling the maps on the other.
    """
    readout, size = kspace.readout, kspace.grid.shape[0]
    width = min(readout.length, round(READ_MARGIN * size))
    x = np.arange(width) - width // 2
    fade = np.cos(np.pi * np.maximum(abs(x) - size / 2, 0) / (width - size + 1)) ** 2
    reach = min(round(half_width(kspace) * width / size), (width - 1) // 2)
    sampled = (np.arange(readout.samples) - readout.centre) / readout.length
    wanted = np.arange(-reach, reach + 1) / width
    to_image = np.exp(-2j * np.pi * np.outer(sampled, x)) / readout.length
    matrix = to_image @ (fade[:, None] * np.exp(2j * np.pi * np.outer(x, wanted)))
    known = (wanted >= sampled[0] - 1e-9) & (wanted <= sampled[-1] + 1e-9)
    return matrix.astype(np.complex64), known, width
