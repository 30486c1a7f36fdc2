"""The voxels that the whole-volume solver works on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from recon.calibration.acs import Mask
from recon.coils import Coils
from recon.kspace import Complex, DataError, Double, Grid, Index
from recon.threads import in_parallel


@dataclass(frozen=True, eq=False)
class Region:
    """Some voxels of a grid, and the box around them. Its images are (y, z, x), on that box."""

    grid: Grid
    corner: Index  # y, z and x of the box's first voxel
    inside: Mask

    @classmethod
    def of(cls, coils: Coils, grid: Grid) -> "Region":
        """Return the coils' support. The box starts on a knot of their maps."""
        _, ny, nz = grid.shape
        no_maps, z = replace(coils, maps=coils.maps[..., :0]), np.arange(nz, dtype=float)
        inside = np.stack(list(in_parallel(lambda y: no_maps.knots(0 * z + y, z)[1], range(ny))))
        rows = np.asarray(inside.any(axis=2))
        if not rows.any():
            raise DataError(
                "the reference scan shows no object in its field of view. "
                "Check that the two belong together."
            )
        used = [np.flatnonzero(one) for one in (rows.any(1), rows.any(0), inside.any((0, 1)))]
        corner = np.array([one[0] for one in used])
        corner[2] -= corner[2] % coils.knot_step
        box = tuple(slice(start, one[-1] + 1) for start, one in zip(corner, used, strict=True))
        return cls(grid, corner, inside[box].copy())

    @cached_property
    def rows(self) -> Index:
        """The y and z in the box, (n, 2), of the readout rows that hold any voxel."""
        return np.argwhere(self.inside.any(axis=2))

    def from_centre(self, axis: int) -> Index:
        """Return the box's positions along one of its axes, in voxels from the grid's centre."""
        first = self.corner[axis] - self.grid.shape[(axis + 1) % 3] // 2
        return np.asarray(first + np.arange(self.inside.shape[axis]))

    def positions_m(self, axis: int) -> Double:
        return np.asarray(self.from_centre(axis) * self.grid.voxel_size_mm[(axis + 1) % 3] / 1000)

    def to_grid(self, image: Complex) -> Complex:
        """Return the image on the whole grid, as (x, y, z)."""
        whole, (y, z, x) = np.zeros(self.grid.shape, np.complex64), self.corner
        ny, nz, nx = image.shape
        box = whole[x : x + nx, y : y + ny, z : z + nz]
        list(in_parallel(lambda j: np.copyto(box[:, j], image[j].T), range(ny)))
        return whole
