"""The periodic grid that an inversion works on: the mask's box, padded against wrap-around."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, count
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from inversion.problem import FloatVolume, Mask, Vector3

Voxel = TypeVar("Voxel", bound=np.generic)
Frequencies = tuple[FloatVolume, ...]

MARGIN = 0.1
"""The least gap between the mask and its periodic copy, as a fraction of its longest side."""

ADULT_MM = 165.0
"""The length of an adult's brain, for which every default length in mm is stated."""


@dataclass(frozen=True, eq=False)
class MaskGrid:
    """It depends on the mask alone, so the field of view has no bearing on the map.

    A volume's `values` are its voxels inside the mask, as a vector in C order.
    """

    shape: tuple[int, ...]
    voxel_size_mm: Vector3
    inside: Mask  # the mask within its bounding box, which lies in the grid's first corner

    @classmethod
    def around(cls, mask: Mask, voxel_size_mm: Vector3) -> "MaskGrid":
        inside = np.ascontiguousarray(mask[bounding_box(mask)])
        margin_mm = MARGIN * max(np.multiply(inside.shape, voxel_size_mm))
        shape = tuple(
            fast_size(length + math.ceil(round(margin_mm / step, 3)))
            for length, step in zip(inside.shape, voxel_size_mm, strict=True)
        )
        return cls(shape, voxel_size_mm, inside)

    @property
    def half_shape(self) -> tuple[int, int, int]:
        """The shape of a real FFT's half spectrum."""
        return self.shape[0], self.shape[1], self.shape[2] // 2 + 1

    @cached_property
    def scale(self) -> float:
        return head_scale(self.inside, self.voxel_size_mm)

    @property
    def detail_scale(self) -> float:
        """`scale` for the priors on gradients. A small mask of coarse voxels counts as a crop."""
        return min(max(self.scale, *self.voxel_size_mm), 1.0)  # an adult's voxel is 1 mm

    @property
    def voxel_count(self) -> int:
        return self._plane_starts[-1]

    def values_in(self, planes: slice) -> slice:
        """Return where the voxels of these planes of the first axis lie among the values."""
        return slice(self._plane_starts[planes.start], self._plane_starts[planes.stop])

    def rows_in(self, planes: slice) -> slice:
        """Return the span of the second axis that holds the mask's voxels in these planes."""
        rows = np.flatnonzero(self._rows[planes].any(axis=0))
        return slice(int(rows[0]), int(rows[-1]) + 1) if rows.size else slice(0, 0)

    @property
    def is_whole(self) -> bool:
        return self.voxel_count == math.prod(self.shape)

    @cached_property
    def _rows(self) -> Mask:
        return np.asarray(self.inside.any(axis=2))

    @cached_property
    def _plane_starts(self) -> list[int]:
        return [0, *accumulate(int(np.count_nonzero(plane)) for plane in self.inside)]

    def frequencies(self) -> Frequencies:
        return half_spectrum_frequencies(self.shape, self.voxel_size_mm)

    def volume(self, values: FloatVolume) -> FloatVolume:
        """Return the whole grid, zero outside the mask."""
        volume = np.zeros(self.shape, np.float32)
        volume[tuple(map(slice, self.inside.shape))][self.inside] = values
        return volume

    def values(self, volume: NDArray[Voxel]) -> NDArray[Voxel]:
        return volume[tuple(map(slice, self.inside.shape))][self.inside]

    def unmasked(self) -> "MaskGrid":
        """Return this grid with every voxel inside."""
        return MaskGrid(self.shape, self.voxel_size_mm, np.ones(self.shape, bool))


def half_spectrum_frequencies(shape: tuple[int, ...], voxel_size_mm: Vector3) -> Frequencies:
    """Return kx, ky and kz in cycles/mm, shaped to broadcast over a real FFT's half spectrum.

    An axis of even size has a Nyquist frequency, which is negative on the last axis too.
    """
    kx, ky, kz = (k.astype(np.float32) for k in map(np.fft.fftfreq, shape, voxel_size_mm))
    return np.ix_(kx, ky, kz[: shape[2] // 2 + 1])


def bounding_box(mask: Mask, margin: int = 0) -> tuple[slice, ...]:
    """Return the smallest box that holds a mask, widened by `margin` voxels where there is room."""
    spans = (np.flatnonzero(mask.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1)))
    return tuple(
        slice(max(int(span[0]) - margin, 0), min(int(span[-1]) + 1 + margin, size))
        for span, size in zip(spans, mask.shape, strict=True)
    )


def head_scale(mask: Mask, voxel_size_mm: Vector3) -> float:
    """Return this brain's length over an adult's. Default lengths are multiplied by it."""
    return float(max(np.multiply(mask[bounding_box(mask)].shape, voxel_size_mm))) / ADULT_MM


def fast_size(least: int) -> int:
    """Return the first even size from `least` on that has no prime factor above 7."""
    return next(n for n in count(least) if n % 2 == 0 and pow(2 * 3 * 5 * 7, n, n) == 0)


def unmask(values: FloatVolume, mask: Mask) -> FloatVolume:
    """Return the volume that holds `values` in the mask and zero elsewhere."""
    volume = np.zeros(mask.shape, np.float32)
    volume[mask] = values
    return volume
