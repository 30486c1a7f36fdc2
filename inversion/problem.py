"""What every inversion is given, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from inversion.learned.model import Model

FloatVolume = NDArray[np.float32]
Mask = NDArray[np.bool_]
Vector3 = tuple[float, float, float]

Progress = Callable[[str, int, int], None]
"""Called with a step's name, the work done and the work in all."""

Settings = Mapping[str, float]


class DataError(ValueError):
    """The data cannot be inverted. The text gives the cause and the remedy."""


@dataclass(frozen=True, eq=False)
class Orientation:
    """One orientation, on the common grid."""

    field_ppm: FloatVolume
    weight: FloatVolume  # magnitude on any scale; zero where this orientation has no data
    b0_direction: Vector3  # unit vector, voxel axes
    radians_per_ppm: float  # 2 pi gamma B0 TE 1e-6
    share: float = 1.0  # a factor on its squared misfit: under 1 if it is worse than the others


@dataclass(frozen=True, eq=False)
class Problem:
    orientations: tuple[Orientation, ...]
    mask: Mask
    voxel_size_mm: Vector3
    model: Model | None = None  # for a learned method


@dataclass(frozen=True, eq=False)
class Solution:
    chi_ppm: FloatVolume  # zero outside the mask
    costs: tuple[float, ...]  # one an iteration; none for a direct method
    settings: Settings  # every value that the method used, by name
    warnings: tuple[str, ...] = ()
