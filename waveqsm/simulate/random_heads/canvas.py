"""Random patterns and shapes on a grid, with sizes in mm."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from waveqsm.model.volume import Vector3
from waveqsm.simulate.geometry import Floats, Shape
from waveqsm.simulate.shapes import inside

Box = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Canvas:
    shape: Shape
    voxel_size_mm: Vector3
    random: np.random.Generator

    @property
    def edge_mm(self) -> float:
        return 1.15 * float(np.mean(self.voxel_size_mm))

    def between(self, low: float, high: float) -> float:
        return float(self.random.uniform(low, high))

    def size_between(self, low: float, high: float) -> float:
        """Return a number whose logarithm is uniform."""
        return float(low * (high / low) ** self.random.random())

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def axes_mm(self) -> list[Floats]:
        """Return x, y and z from the middle of the grid, shaped to broadcast."""
        axes = zip(self.shape, self.voxel_size_mm, strict=True)
        return list(np.ix_(*((np.arange(n, dtype=np.float32) - n / 2) * mm for n, mm in axes)))

    def white(self) -> Floats:
        return self.random.standard_normal(self.shape, np.float32)

    def smooth(self, sigma_mm: float) -> Floats:
        """Return noise of variance 1, blurred by a Gaussian. It is drawn on a coarse grid."""
        blurs = []
        for size, step in zip(self.shape, self.voxel_size_mm, strict=True):
            sigma = max(sigma_mm / step, 0.3)
            knots = np.arange(-round(2 * sigma), size + 2 * sigma, max(1.0, 1.2 * sigma))
            blur = np.exp(-0.5 * ((knots[:, None] - np.arange(size)) / sigma) ** 2)
            blur[blur < 1e-6] = 0  # denormal numbers would slow the products
            blurs.append((blur / np.linalg.norm(blur, axis=0)).astype(np.float32))
        pattern = self.random.standard_normal([len(blur) for blur in blurs], np.float32)
        for blur in blurs:  # each product moves its axis to the end
            pattern = np.tensordot(pattern, blur, axes=(0, 0))
        return pattern

    def coloured(self, finest_mm: float, octaves: int, tilt: float = 0) -> Floats:
        """Return noise of variance 1, each octave 2^tilt times as strong as the next finer."""
        weights = 2.0 ** (tilt * np.arange(octaves))
        pattern = np.zeros(self.shape, np.float32)
        for octave, weight in enumerate((weights / np.linalg.norm(weights)).tolist()):
            pattern += weight * self.smooth(finest_mm * 2**octave)
        return pattern

    def patchy(self, sigma_mm: float, spread: float) -> Floats:
        """Return a log-normal factor with a mean square of 1."""
        return np.exp(spread * self.smooth(sigma_mm) - spread**2)

    def sheets(self, sigma_mm: float) -> Floats:
        """Return the distance from a folded surface: the zeros of a smooth pattern."""
        pattern = self.smooth(sigma_mm)
        slope = sum(part**2 for part in np.gradient(pattern, *self.voxel_size_mm))
        return np.asarray(np.abs(pattern) / np.sqrt(slope + 0.03 / sigma_mm**2))

    def blob(self, centre_mm: ArrayLike, radii_mm: ArrayLike, edge_mm: float) -> tuple[Box, Floats]:
        """Return a box, and how much of each voxel in it a dented ellipsoid covers."""
        centre, radii = np.asarray(centre_mm, np.float32), np.asarray(radii_mm, np.float32)
        middle = centre / self.voxel_size_mm + np.divide(self.shape, 2)
        reach = (1.3 * radii.max() + edge_mm) / np.array(self.voxel_size_mm)
        low = np.clip(middle - reach, 0, np.subtract(self.shape, 1)).astype(int)
        high = np.clip(middle + reach + 2, low + 1, self.shape).astype(int)
        box = tuple(map(slice, low, high))
        axes = (a.ravel()[cut] - c for a, cut, c in zip(self.axes_mm(), box, centre, strict=True))
        rotation = Rotation.from_quat(self.random.standard_normal(4)).as_matrix().astype(np.float32)
        scaled = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1) @ rotation / radii + 1e-6
        level = np.linalg.norm(scaled, axis=-1)
        part = Canvas(level.shape, self.voxel_size_mm, self.random)
        dents = 0.12 * part.smooth(0.5 * float(radii.mean()))
        distance = (level - 1 + dents) * level / np.linalg.norm(scaled / radii, axis=-1)
        return box, inside(distance, edge_mm)
