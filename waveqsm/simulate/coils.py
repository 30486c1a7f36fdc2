"""A helmet of receive loops with correlated noise. It stays put while the head turns."""

from dataclasses import dataclass

import numpy as np
from scipy.constants import epsilon_0, speed_of_light

from waveqsm.model.volume import PROTON_HZ_PER_T, Affine, Vector3
from waveqsm.simulate.geometry import Complex, Doubles, Floats, Shape, grid_points

HELMET_RADII_MM = np.array([108.0, 124.0, 112.0])
LOWEST_LOOP = -0.6  # as a fraction of the helmet's height above its centre
WAVELENGTH_MM_T = 2000.0  # of the receive field, times the field strength
PERMITTIVITY, CONDUCTIVITY_S_M = 52.0, 0.55  # of the brain near 300 MHz
HEAD_RADIUS_MM = 80.0


@dataclass(frozen=True, eq=False)
class CoilArray:
    centres_mm: Doubles  # (coils, 3)
    normals: Doubles  # (coils, 3)
    radius_mm: float
    wavelength_mm: float
    gains: Complex  # (coils,): of the cables and preamplifiers
    noise_covariance: Complex  # (coils, coils), with a mean variance of 1

    @property
    def count(self) -> int:
        return len(self.gains)

    def sensitivities(self, shape: Shape, affine: Affine) -> Complex:
        """Return the (coils, x, y, z) sensitivities on a grid."""
        points = grid_points(affine, *map(np.arange, shape))
        return np.stack([self.sensitivity(coil, points) for coil in range(self.count)])

    def sensitivity(self, coil: int, points: Floats) -> Complex:
        """Return Bx - i By of one loop, retarded by the distance d, at (3, ...) points.

        B = a^3 (3 (n.d) d + (2 a^2 - d^2) n) / 2 (a^2 + d^2)^(5/2) is a loop's field on its axis
        and far from it, and is finite on the wire.
        """
        nx, ny, nz = self.normals[coil].tolist()
        x, y, z = ((points[i] - float(self.centres_mm[coil, i])) / self.radius_mm for i in range(3))
        squared, along = x * x + y * y + z * z, 3 * (nx * x + ny * y + nz * z)
        field = along * (x - 1j * y) + (2 - squared) * (nx - 1j * ny)
        field /= 2 * (1 + squared) ** 2 * np.sqrt(1 + squared)
        delay = np.sqrt(1 + squared) * (2 * np.pi * self.radius_mm / self.wavelength_mm)
        return np.asarray(self.gains[coil] * field * (np.cos(delay) - 1j * np.sin(delay)))


def transmit_field(shape: Shape, to_head: Affine, field_strength_t: float) -> Complex:
    """Return B1+ in a lossy sphere, sin(k r) / (k r): bright in the centre, and lagging there.

    At small flip angles the signal is in proportion to it.
    """
    omega = 2 * np.pi * PROTON_HZ_PER_T * field_strength_t
    k = omega / speed_of_light * np.sqrt(PERMITTIVITY - 1j * CONDUCTIVITY_S_M / (omega * epsilon_0))
    radius_mm = np.linalg.norm(grid_points(to_head, *map(np.arange, shape)), axis=0)
    radius_m = 1e-3 * HEAD_RADIUS_MM * np.tanh(radius_mm / HEAD_RADIUS_MM)  # level outside the head
    return np.asarray(np.sinc(k * radius_m / np.pi), np.complex64)


def head_array(
    count: int, field_strength_t: float, centre_mm: Vector3 = (0, 0, 0), seed: int = 0
) -> CoilArray:
    """Spread loops evenly over a helmet, on a golden-angle spiral. Fewer loops are larger."""
    random = np.random.default_rng(seed)
    height = 0.9 - (0.9 - LOWEST_LOOP) * (np.arange(count) + 0.5) / count
    azimuth = np.pi * (3 - np.sqrt(5)) * np.arange(count) + 1
    ring = np.sqrt(1 - height**2)
    normals = np.stack([ring * np.cos(azimuth), ring * np.sin(azimuth), height], axis=1)
    centres = normals * HELMET_RADII_MM + centre_mm
    radius = 250 / np.sqrt(count)
    gains = random.uniform(0.8, 1.2, count) * np.exp(2j * np.pi * random.random(count))

    apart = np.linalg.norm(centres[:, None] - centres, axis=-1)
    correlation = 0.5 * np.eye(count) + 0.5 * np.exp(-apart / (2 * radius))
    levels = gains * random.uniform(0.8, 1.2, count)
    covariance = correlation * np.outer(levels, levels.conj()) / np.mean(np.abs(levels) ** 2)
    return CoilArray(
        centres,
        normals,
        float(radius),
        WAVELENGTH_MM_T / field_strength_t,
        gains.astype(np.complex64),
        covariance.astype(np.complex64),
    )
