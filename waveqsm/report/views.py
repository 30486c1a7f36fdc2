"""How a grid is laid on the screen, whatever its storage order.

Pictures follow the scanner console: the patient's right is on the left of axial and coronal
slices, and the nose is on the left of sagittal ones. Slices are the grid's own, never resampled.
"""

from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waveqsm.model.volume import Affine, Mask, voxel_size_mm

Box = tuple[range, ...]  # voxel indices along each storage axis

PLANES = {"axial": (2, 1, 0), "coronal": (1, 2, 0), "sagittal": (0, 2, 1)}  # through, down, across
ENDS = ("RL", "AP", "SI")  # the positive and the negative end of each world axis
MIN_ROWS = 8  # a thinner cut through a stack of slices shows nothing


@dataclass(frozen=True, eq=False)
class View:
    """The slices of one plane. Triples are (through the slices, down, across)."""

    plane: str
    storage_axes: tuple[int, ...]
    indices: Box  # each runs from the positive end of its world axis: R, A or S
    affine: Affine

    @property
    def marks(self) -> dict[str, str]:
        _, down, across = (ENDS[axis] for axis in PLANES[self.plane])
        return {"top": down[0], "bottom": down[1], "left": across[0], "right": across[1]}

    @property
    def size_mm(self) -> tuple[float, float]:
        """Width and height."""
        spacing = voxel_size_mm(self.affine)
        _, down, across = self.storage_axes
        return len(self.indices[2]) * spacing[across], len(self.indices[1]) * spacing[down]

    def cut(self, data: NDArray[Any], index: int) -> NDArray[Any]:
        """Return slice `index` of (..., x, y, z) as (..., rows, columns)."""
        upright = np.moveaxis(data, [axis - 3 for axis in self.storage_axes], (-3, -2, -1))
        rows, columns = (
            slice(span.start, span.stop if span.stop >= 0 else None, span.step)
            for span in self.indices[1:]
        )
        return upright[..., index, rows, columns]

    def points_mm(self, index: int) -> NDArray[np.float64]:
        """Return where the pixels of a slice lie: (rows, columns, 3), RAS."""
        through, down, across = self.affine[:3, self.storage_axes].T
        rows, columns = np.outer(self.indices[1], down), np.outer(self.indices[2], across)
        return np.asarray(self.affine[:3, 3] + index * through + rows[:, None] + columns)

    def location(self, index: int) -> str:
        """Return a slice's distance from the origin, along its normal: "S 12.0 mm"."""
        through, down, across = self.affine[:3, self.storage_axes].T
        world_axis, normal = PLANES[self.plane][0], np.cross(down, across)
        normal /= np.copysign(np.linalg.norm(normal), normal[world_axis])
        offset_mm = float(normal @ (self.affine[:3, 3] + index * through))
        return f"{ENDS[world_axis][offset_mm < 0]} {abs(offset_mm):.1f} mm"


def views_of(box: Box, affine: Affine) -> list[View]:
    """Return the planes worth showing: all three for a volume, one for a slice or a thin stack."""
    storage_axis = _nearest_storage_axes(affine)
    spans = [
        box[axis][:: -1 if affine[world, axis] > 0 else 1]
        for world, axis in enumerate(storage_axis)
    ]
    views = [
        View(plane, tuple(storage_axis[a] for a in axes), tuple(spans[a] for a in axes), affine)
        for plane, axes in PLANES.items()
    ]
    enough = min(MIN_ROWS, max(map(_narrowest_side, views)))
    return [view for view in views if _narrowest_side(view) >= enough]


def whole(shape: tuple[int, ...]) -> Box:
    return tuple(range(size) for size in shape[-3:])


def around(mask: Mask, affine: Affine, margin_mm: float = 0) -> Box:
    """Return the smallest box that holds the mask and a margin; the whole grid for no mask."""
    if not mask.any():
        return whole(mask.shape)
    box = []
    for axis, spacing_mm in enumerate(voxel_size_mm(affine)):
        filled = np.flatnonzero(mask.any(axis=tuple({0, 1, 2} - {axis})))
        margin = round(margin_mm / spacing_mm)
        box.append(range(mask.shape[axis])[max(filled[0] - margin, 0) : filled[-1] + margin + 1])
    return tuple(box)


def tilt_degrees(affine: Affine) -> float:
    """Return the largest angle between a storage axis and the world axis that it is shown as."""
    cosines = _cosines(affine)[(0, 1, 2), _nearest_storage_axes(affine)]
    return float(np.degrees(np.arccos(min(cosines.min(), 1))))


def _nearest_storage_axes(affine: Affine) -> tuple[int, ...]:
    cosines = _cosines(affine)
    return max(permutations(range(3)), key=lambda axes: float(cosines[(0, 1, 2), axes].prod()))


def _cosines(affine: Affine) -> NDArray[np.float64]:
    return np.asarray(np.abs(affine[:3, :3]) / voxel_size_mm(affine))


def _narrowest_side(view: View) -> int:
    return min(len(span) for span in view.indices[1:])
