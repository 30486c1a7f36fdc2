"""Grids and poses. Points are RAS in mm, with the three coordinates on the first axis."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from waveqsm.model.volume import Affine

Shape = tuple[int, int, int]
Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Complex = NDArray[np.complex64]
Index = NDArray[np.intp]

# Columns: read, phase and slice. On the scanner, (phase, read, slice) is right-handed.
SLAB_AXES = {
    "transverse": np.array([[0.0, -1, 0], [-1, 0, 0], [0, 0, 1]]),
    "sagittal": np.array([[0.0, 0, -1], [0, -1, 0], [1, 0, 0]]),
    "coronal": np.array([[0.0, -1, 0], [0, 0, -1], [-1, 0, 0]]),
}


def rotation(vector_deg: ArrayLike) -> Doubles:
    """Return the right-handed rotation about a vector, by its length in degrees."""
    return np.asarray(Rotation.from_rotvec(vector_deg, degrees=True).as_matrix())


def pose(rotation_deg: ArrayLike = (0, 0, 0), offset_mm: ArrayLike = (0, 0, 0)) -> Affine:
    """Return the matrix that turns the head about its centre and then moves it."""
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = rotation(rotation_deg), offset_mm
    return matrix


def grid_points(affine: Affine, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> Floats:
    """Return the (3, x, y, z) positions of the voxels with these indices."""
    matrix = affine.astype(np.float32)
    i, j, k = np.ix_(*(np.asarray(index, np.float32) for index in (x, y, z)))
    return np.stack([(row[3] + row[0] * i + row[1] * j) + row[2] * k for row in matrix[:3]])


@dataclass(frozen=True, eq=False)
class SlabGeometry:
    """A field of view, whatever its matrix. Axes are (read, phase, slice)."""

    size_mm: Doubles
    axes: Doubles  # unit columns
    centre_mm: Doubles

    def affine(self, shape: Shape) -> Affine:
        """Return the affine of a matrix that fills the slab, with voxel N // 2 at its centre."""
        affine = np.eye(4)
        affine[:3, :3] = self.axes * self.size_mm / shape
        affine[:3, 3] = self.centre_mm - affine[:3, :3] @ (np.array(shape) // 2)
        return affine

    def resized(self, size_mm: ArrayLike) -> Self:
        return type(self)(np.asarray(size_mm, np.float64), self.axes, self.centre_mm)
