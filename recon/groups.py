"""Aliasing groups: on a lattice, R readout rows fold onto one and onto no other.

An FFT over the acquired lines gives, for each group, coil and sample j,

    folded(j) = sum_rows psf(j, y, z) sum_x coil(x, y, z) m(x, y, z) exp(2 pi i kx(j) x)

so the volume splits into small independent problems. Lines beyond the acquired ones count as zero.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from recon.coils import Coils
from recon.fast.lanes import to_lanes
from recon.kspace import Complex, DataError, Double, Float, Grid, Index, KSpace, Progress, Readout
from recon.lattice import Lattice
from recon.threads import in_parallel


@dataclass(frozen=True, eq=False)
class Group:
    """The rows of one group that cross the head, cropped to it along the readout."""

    voxels: Index  # (rows, 2): y and z on the padded matrix, from its centre
    x: slice
    maps: Float  # (rows, coils, x), in lanes
    data: Float  # (coils, samples), in lanes


@dataclass(frozen=True, eq=False)
class FoldedScan:
    """One echo as aliasing groups, on a matrix that is padded to the lattice's period."""

    data: Complex  # (groups along y, groups along z, coils, samples)
    lattice: Lattice
    grid: Grid
    readout: Readout
    coils: Coils

    @property
    def count(self) -> int:
        return int(self.data.shape[0] * self.data.shape[1])

    @property
    def matrix(self) -> tuple[int, int]:
        return self.lattice.padded(self.grid.shape[1:])

    @property
    def field_of_view_m(self) -> Double:
        return self.grid.voxel_size_mm[1:] * self.grid.shape[1:] / 1000

    def positions_m(self, voxels: Index) -> Double:
        return voxels * (self.field_of_view_m / self.matrix)

    def rows(self, numbers: Index) -> tuple[Index, Complex]:
        """Return the voxels (groups, R, 2) and maps (groups, R, coils, x) of some groups."""
        matrix, shape = np.array(self.matrix), np.array(self.grid.shape[1:])
        first = np.stack(np.unravel_index(numbers, self.data.shape[:2]), axis=1)
        voxels = first[:, None] + self.lattice.aliases(self.matrix)
        voxels = (voxels + matrix // 2) % matrix - matrix // 2
        on_grid = voxels.reshape(-1, 2) * (shape / matrix) + shape // 2
        maps, _ = self.coils.rows(*on_grid.T)
        return voxels, maps.reshape(*voxels.shape[:2], *maps.shape[1:])

    def samples(self, numbers: Index) -> Complex:
        """Return the data (groups, coils, samples) of some groups."""
        return self.data.reshape(self.count, *self.data.shape[2:])[numbers]

    def groups(self, numbers: Index) -> list[Group]:
        """Return those of the groups that cross the head."""
        groups = []
        for voxels, maps, data in zip(*self.rows(numbers), self.samples(numbers), strict=True):
            inside = maps[:, 0] != 0
            rows, x = inside.any(axis=1), np.flatnonzero(inside.any(axis=0))
            if len(x):
                crop = slice(x[0], x[-1] + 1)
                groups.append(
                    Group(voxels[rows], crop, to_lanes(maps[rows, :, crop]), to_lanes(data))
                )
        return groups

    def to_grid(self, rows: Complex, image: Complex) -> None:
        """Fill the scan's volume (x, y, z) from rows (y, z, x) with the centre at y = z = 0."""
        y, z = (np.arange(size) - size // 2 for size in self.grid.shape[1:])
        for axis, kept in enumerate(map(fft.ifftshift, (y, z))):
            if rows.shape[axis] > len(kept):
                rows = fft.ifft(rows, axis=axis, norm="forward", overwrite_x=True).take(kept, axis)
                rows = fft.fft(rows, axis=axis, norm="forward", overwrite_x=True)
        list(in_parallel(lambda j: np.copyto(image[:, j], rows[y[j], z].T), range(len(y))))


def fold(kspace: KSpace, lattice: Lattice, coils: Coils, progress: Progress) -> FoldedScan:
    """Stream the lattice's lines through the coil mixing and an FFT along both phase axes."""
    ny, nz = lattice.padded(kspace.grid.shape[1:])
    shape = ny // lattice.step_y, nz // lattice.step_z
    data = np.zeros((*shape, coils.count, kspace.readout.samples), dtype=np.complex64)
    rows = np.flatnonzero(lattice.holds(kspace.lines))
    a, b = lattice.steps(kspace.lines[rows])

    def along_z(step: int) -> None:
        plane = data[step % shape[0]]
        plane[b[a == step] % shape[1]] = coils.mixing @ kspace.read(rows[a == step])
        caipi = np.exp(-2j * np.pi * step * lattice.shear * np.arange(shape[1]) / nz)
        spectrum = fft.fft(plane, axis=0, norm="forward", overwrite_x=True)
        np.multiply(spectrum, caipi.astype(np.complex64)[:, None, None], out=plane)
        if not np.isfinite(plane[0]).all():
            raise DataError("some samples are not finite numbers. Copy it from the scanner again.")

    def along_y(z: int) -> None:
        data[:, z] = fft.fft(data[:, z].copy(), axis=0, norm="forward", overwrite_x=True)

    steps = np.unique(a).tolist()
    for done, _ in enumerate(in_parallel(along_z, steps), 1):
        progress("Reading lines", done, len(steps))
    for done, _ in enumerate(in_parallel(along_y, range(shape[1])), 1):
        progress("Folding", done, shape[1])
    if not data[0].any():
        raise DataError("its samples are all zero. Check that the coils were connected.")
    return FoldedScan(data, lattice, kspace.grid, kspace.readout, coils)
