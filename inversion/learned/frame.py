"""The order and direction of the axes in which a network sees a head."""

from dataclasses import dataclass, replace
from types import EllipsisType

import numpy as np
from numpy.typing import NDArray

from inversion.grid import Voxel
from inversion.learned.start import NdiStart
from inversion.problem import Vector3


@dataclass(frozen=True)
class NetworkFrame:
    order: tuple[int, ...]  # the stored axis that becomes each axis of the frame
    signs: tuple[int, ...]  # -1 where that axis is reversed

    @classmethod
    def of(cls, start: NdiStart) -> "NetworkFrame":
        """Return a frame that the data choose, so that the storage order has no bearing on a map.

        B0 is nearest the last axis. The map's energy sets the order and signs of the rest.
        """
        energy, offsets, spreads = np.square(start.chi_ppm), [], []
        for others in ((1, 2), (0, 2), (0, 1)):
            profile = energy.sum(axis=others, dtype=np.float64)
            position = np.arange(profile.size) - (profile.size - 1) / 2
            offsets.append(profile @ position)
            spreads.append(profile @ position**2)
        along_b0 = np.square(start.b0_directions).sum(axis=0).round(4)
        last = max(range(3), key=lambda axis: (along_b0[axis], spreads[axis]))
        order = (*sorted({0, 1, 2} - {last}, key=spreads.__getitem__), last)
        return cls(order, tuple(-1 if offsets[axis] < 0 else 1 for axis in order))

    @classmethod
    def random(cls, start: NdiStart, random: np.random.Generator) -> "NetworkFrame":
        """Return any of the 16 frames that have B0 nearest the last axis."""
        last = int(np.square(start.b0_directions).sum(axis=0).argmax())
        order = (*random.permutation(sorted({0, 1, 2} - {last})).tolist(), last)
        return cls(order, tuple(random.choice((-1, 1), 3).tolist()))

    def view(self, start: NdiStart) -> NdiStart:
        return replace(
            start,
            chi_ppm=self.enter(start.chi_ppm),
            residuals_ppm=self.enter(start.residuals_ppm),
            weights=self.enter(start.weights),
            b0_directions=tuple(self._vector(b, self.signs) for b in start.b0_directions),
            voxel_size_mm=self._vector(start.voxel_size_mm, (1, 1, 1)),
        )

    def enter(self, volumes: NDArray[Voxel]) -> NDArray[Voxel]:
        """Reorder and reverse the last three axes to lie in the frame."""
        return np.moveaxis(volumes, [axis - 3 for axis in self.order], (-3, -2, -1))[self._steps]

    def leave(self, volume: NDArray[Voxel]) -> NDArray[Voxel]:
        return np.moveaxis(volume[self._steps], (0, 1, 2), self.order)

    @property
    def _steps(self) -> tuple[EllipsisType | slice, ...]:
        return (..., *(slice(None, None, sign) for sign in self.signs))

    def _vector(self, vector: Vector3, signs: tuple[int, ...]) -> Vector3:
        x, y, z = (vector[axis] * sign for axis, sign in zip(self.order, signs, strict=True))
        return x, y, z
