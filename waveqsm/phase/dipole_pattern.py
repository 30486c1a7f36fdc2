"""What a tissue field's spectrum says of B0's direction, and of the field's own errors.

Every source's field is d(k) chi(k), and d vanishes on a cone at 54.7 degrees to B0. So the cone
shows B0 whatever the anatomy, and any power on it is not the field of a susceptibility. A wrong
voxel size along one axis makes the cone wider or narrower than that.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from waveqsm.model.symptoms import DipolePattern
from waveqsm.model.volume import FloatVolume, Mask, Vector3
from waveqsm.phase.grids import coarse_voxel_mm, coarsen, coarsening, local_mean, smooth
from waveqsm.phase.noise import MAD_TO_SD

Doubles = NDArray[np.float64]
Fit = Callable[[Doubles], Doubles]  # from d (directions, candidates) to each one's correlation

GRID_MM = 2.5
TAPER_MM = 4.0
SHORTEST_MM, LONGEST_MM = 6.0, 36.0  # wavelengths
BAND_MM = (2.5, 5.0)  # two blurs, whose difference keeps the middle of that range
SHELLS = 12
CONE = 0.06  # |d| below this counts as on the cone
FLOOR = 0.01  # of d^2: noise fills the cone to about this level
BINS = 24  # of each component of a direction
CANDIDATES = 1500  # over a hemisphere: 3.7 degrees apart
STRETCHES = 2 ** (np.arange(-18, 19) / 12)  # true over stated voxel size: 6% apart
FEWEST_SAMPLES = 800


@dataclass(frozen=True, eq=False)
class Samples:
    """The spectrum between the shortest and the longest wavelength."""

    direction: Doubles  # (samples, 3)
    wavelength_mm: Doubles
    power: Doubles  # each sample's share of the field's variance, in ppm^2

    @property
    def shell(self) -> NDArray[np.intp]:
        position = np.log(self.wavelength_mm / SHORTEST_MM) / np.log(LONGEST_MM / SHORTEST_MM)
        return np.asarray(SHELLS * position, np.intp)

    def shell_mean(self, values: Doubles, where: Mask | bool = True) -> Doubles:
        """Return for each sample the mean of the values in its shell."""
        shell, weight = self.shell, np.broadcast_to(where, values.shape)
        totals, counts = (np.bincount(shell, one) for one in (values * weight, weight))
        return np.asarray((totals / np.maximum(counts, 1))[shell])


def measure_pattern(
    field_ppm: FloatVolume, mask: Mask, voxel_mm: Vector3, b0_direction: Vector3
) -> DipolePattern | None:
    """Return None where the mask is too small, or the voxels too large, to show a cone."""
    factors = coarsening(voxel_mm, GRID_MM)
    voxel_mm, field = coarse_voxel_mm(voxel_mm, factors), coarsen(field_ppm, factors)
    inner = ndimage.binary_erosion(coarsen(mask.astype(np.float32), factors) > 0.99)
    samples = _sample_spectrum(field, inner, voxel_mm)
    if samples is None:
        return None
    directions, fit = _cone_fit(samples)
    direction, correlation = _find_axis(directions, fit, b0_direction)
    stretch, stretched_correlation = _find_stretch(directions, fit, b0_direction)
    cones = abs(_dipole(samples.direction, np.array([b0_direction, direction]).T)) < CONE
    stray = min(samples.shell_mean(samples.power, on_cone).sum() for on_cone in cones.T)
    sharp, blurred = (local_mean(field, inner, voxel_mm, sigma)[inner] for sigma in BAND_MM)
    return DipolePattern(
        b0_direction=direction,
        correlation=correlation,
        total_ppm=float(np.sqrt(samples.power.sum())),
        stray_ppm=float(np.sqrt(stray)),
        typical_ppm=float(MAD_TO_SD * np.median(abs(sharp - blurred))),
        stretch=stretch,
        stretched_correlation=stretched_correlation,
    )


def _sample_spectrum(field: FloatVolume, inner: Mask, voxel_mm: Vector3) -> Samples | None:
    """Window the field's Laplacian, whose flat spectrum does not leak, and divide by its symbol."""
    taper = np.clip(2 * smooth(inner.astype(np.float32), voxel_mm, TAPER_MM) - 1, 0, 1) * inner
    laplacian = sum(
        ndimage.correlate1d(field, np.array([1, -2, 1]) / size**2, axis)
        for axis, size in enumerate(voxel_mm)
    )
    x, y, z = (fft.next_fast_len(count, real=True) for count in field.shape)
    spectrum = fft.rfftn(laplacian * taper, (x, y, z))
    axes = np.meshgrid(fft.fftfreq(x), fft.fftfreq(y), fft.rfftfreq(z), indexing="ij")
    k = np.stack(axes, axis=-1) / voxel_mm
    length = np.linalg.norm(k, axis=-1)
    kept = (length > 1 / LONGEST_MM) & (length < 1 / max(SHORTEST_MM, 2 * max(voxel_mm)))
    if np.count_nonzero(kept) < FEWEST_SAMPLES or not spectrum[kept].any():
        return None
    k, length = k[kept], length[kept]
    symbol = ((2 * np.sin(np.pi * k * voxel_mm) / voxel_mm) ** 2).sum(axis=1)
    power = 2 * abs(spectrum[kept] / symbol) ** 2 / (x * y * z * np.sum(taper**2, dtype=float))
    return Samples(k / length[:, None], 1 / length, power)


def _cone_fit(samples: Samples) -> tuple[Doubles, Fit]:
    """Return directions in k-space, and what correlates kernels on them with the log power.

    Anatomy, voxel shape and filters favour directions too, but smoothly: a quadratic in the
    direction is taken out of both the power and the model.
    """
    level = np.log(samples.power + 1e-6 * samples.power.mean())
    level -= samples.shell_mean(level)
    cells = np.round(samples.direction * BINS / 2).astype(int) + BINS
    _, cell = np.unique(np.ravel_multi_index(cells.T, (2 * BINS,) * 3), return_inverse=True)
    counts = np.bincount(cell)
    means = np.column_stack([np.bincount(cell, one) for one in (level, *samples.direction.T)])
    root = np.sqrt(counts)[:, None]
    directions = means[:, 1:] / np.linalg.norm(means[:, 1:], axis=1, keepdims=True)
    first, second = np.triu_indices(3)
    smooth_part = np.linalg.qr(root * directions[:, first] * directions[:, second])[0]

    def rough(columns: Doubles) -> Doubles:
        columns = root * columns
        columns -= smooth_part @ (smooth_part.T @ columns)
        return np.asarray(columns / (np.linalg.norm(columns, axis=0) + 1e-12))

    seen = rough(means[:, :1] / counts[:, None])[:, 0]
    return directions, lambda kernels: seen @ rough(np.log(kernels**2 + FLOOR))


def _find_axis(directions: Doubles, fit: Fit, stated: Vector3) -> tuple[Vector3, float]:
    """Return the axis whose cone fits best, and its correlation."""
    axes = np.vstack([stated, _hemisphere(CANDIDATES)])
    found = fit(_dipole(directions, axes.T))
    x, y, z = axes[found.argmax()].tolist()
    return (x, y, z), float(found.max())


def _find_stretch(directions: Doubles, fit: Fit, b0: Vector3) -> tuple[Vector3, float]:
    """Return the best factors on the voxel's sides, two of them 1, and their correlation."""
    factors = np.concatenate([np.where(axis, STRETCHES[:, None], 1) for axis in np.eye(3)])
    k = directions[:, None] / factors
    found = fit(_dipole(k / np.linalg.norm(k, axis=2, keepdims=True), np.array(b0)))
    x, y, z = factors[found.argmax()].tolist()
    return (x, y, z), float(found.max())


def _dipole(directions: Doubles, b0: Doubles) -> Doubles:
    return np.asarray(1 / 3 - (directions @ b0) ** 2)


def _hemisphere(count: int) -> Doubles:
    """Return evenly spread unit vectors: a Fibonacci spiral."""
    height, turn = (np.arange(count) + 0.5) / count, np.pi * (3 - np.sqrt(5)) * np.arange(count)
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(turn), radius * np.sin(turn), height])
