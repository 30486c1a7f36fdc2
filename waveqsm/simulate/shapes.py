"""Solids, each given by its distance from (3, n) points: in mm, and negative inside."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from waveqsm.model.volume import Vector3
from waveqsm.simulate.geometry import Floats


def column(vector: Vector3) -> Floats:
    return np.array(vector, np.float32)[:, None]


def length(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("in,in->n", vectors, vectors)))


def inside(distance: Floats, edge_mm: float) -> Floats:
    """Return the fraction of a voxel, `edge_mm` wide, that lies inside a surface."""
    return np.clip(0.5 - distance / np.float32(edge_mm), 0, 1)


def blend(first: Floats, second: Floats, fillet_mm: float) -> Floats:
    """Return the distance from the union of two solids, with the crease between them filled."""
    overlap = np.maximum(fillet_mm - np.abs(first - second), 0)
    return np.asarray(np.minimum(first, second) - overlap**2 / (4 * fillet_mm))


@dataclass(frozen=True)
class Ellipsoid:
    centre: Vector3
    radii: Vector3
    turn_deg: float = 0  # about the head-foot axis

    def distance(self, points: Floats) -> Floats:
        """Exact at the surface and for a sphere, and close to it elsewhere."""
        cos, sin = np.cos(np.radians(self.turn_deg)), np.sin(np.radians(self.turn_deg))
        x, y, z = points - column(self.centre)
        if self.turn_deg:
            x, y = float(cos) * x + float(sin) * y, float(cos) * y - float(sin) * x
        a, b, c = self.radii
        u, v, w = (x / a) ** 2 + 1e-9, (y / b) ** 2, (z / c) ** 2
        level = np.sqrt(u + v + w)
        return np.asarray(level * (level - 1) / np.sqrt(u / a**2 + v / b**2 + w / c**2))

    def coverage(self, points: Floats, edge_mm: float) -> Floats:
        return inside(self.distance(points), edge_mm)

    def bounds(self) -> tuple[Floats, Floats]:
        across = max(self.radii[:2])
        reach = column((across, across, self.radii[2]))
        return column(self.centre) - reach, column(self.centre) + reach

    def mirrored(self) -> Self:
        x, y, z = self.centre
        return replace(self, centre=(-x, y, z), turn_deg=-self.turn_deg)


@dataclass(frozen=True)
class Rod:
    """A cylinder with round ends."""

    start: Vector3
    end: Vector3
    radius: float

    def distance(self, points: Floats) -> Floats:
        axis, offsets = column(self.end) - column(self.start), points - column(self.start)
        along = np.clip((axis * offsets).sum(axis=0) / np.sum(axis**2), 0, 1)
        return length(offsets - axis * along) - np.float32(self.radius)

    def coverage(self, points: Floats, edge_mm: float) -> Floats:
        """A rod thinner than a voxel is drawn a voxel wide, and fainter."""
        drawn = max(self.radius, edge_mm / 2)
        fraction = inside(self.distance(points) - np.float32(drawn - self.radius), edge_mm)
        return fraction * np.float32((self.radius / drawn) ** 2)

    def bounds(self) -> tuple[Floats, Floats]:
        ends, reach = (column(self.start), column(self.end)), np.float32(self.radius)
        return np.minimum(*ends) - reach, np.maximum(*ends) + reach

    def mirrored(self) -> Self:
        (x0, y0, z0), (x1, y1, z1) = self.start, self.end
        return replace(self, start=(-x0, y0, z0), end=(-x1, y1, z1))


Solid = Ellipsoid | Rod
