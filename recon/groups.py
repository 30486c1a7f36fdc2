"""Aliasing groups: on a lattice, R readout rows fold onto one and onto no other.

An FFT over the acquired lines gives, for each group, coil and sample j,

    folded(j) = sum_rows psf(j, y, z) sum_x coil(x, y, z) m(x, y, z) exp(2 pi i kx(j) x)

so the volume splits into small independent problems. Lines beyond the acquired ones count as zero.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from recon.calibration.whiten_compress import group_compression
from recon.coils import Coils
from recon.fast.lanes import to_lanes
from recon.fast.maps import between_knots
from recon.kspace import Complex, DataError, Double, Float, Grid, Index, KSpace, Progress, Readout
from recon.lattice import Lattice
from recon.threads import in_parallel

CACHE_BYTES = 4 << 20  # of lines that a thread reads before it mixes them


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
        voxels = self._voxels(numbers)
        maps, _ = self.coils.rows(*self.on_grid(voxels.reshape(-1, 2)).T)
        return voxels, maps.reshape(*voxels.shape[:2], *maps.shape[1:])

    def on_grid(self, voxels: Index) -> Double:
        """Return where rows of the padded matrix lie, as y and z indices of the scan's grid."""
        shape = np.array(self.grid.shape[1:])
        return np.asarray(voxels * (shape / self.matrix) + shape // 2)

    def samples(self, numbers: Index | int) -> Complex:
        """Return the data (groups, coils, samples) of some groups."""
        return self.data.reshape(self.count, *self.data.shape[2:])[numbers]

    def groups(self, numbers: Index, *, compressed: bool = False) -> Iterator[Group]:
        """Yield those of the groups that cross the head.

        A `compressed` group has virtual coils of its own, if fewer blocks of lanes then serve it.
        """
        voxels = self._voxels(numbers)
        knots, inside = (
            array.reshape(*voxels.shape[:2], *array.shape[1:])
            for array in self.coils.knots(*self.on_grid(voxels.reshape(-1, 2)).T)
        )
        step = self.coils.knot_step
        for group in np.flatnonzero(inside.any(axis=(1, 2))):
            rows, x = inside[group].any(axis=1), np.flatnonzero(inside[group].any(axis=0))
            maps, support = knots[group, rows], inside[group, rows]
            data = self.samples(int(numbers[group]))
            if compressed:
                vectors = maps[..., :-1].mT[support[:, ::step]]
                if (own := group_compression(vectors, len(maps))) is not None:
                    maps, data = own @ maps, own @ data
            crop = slice(int(x[0]), int(x[-1]) + 1)
            lanes = between_knots(maps, step, crop, support)
            yield Group(voxels[group, rows], crop, lanes, to_lanes(data))

    def without_data(self) -> "FoldedScan":
        return replace(self, data=self.data[..., :0].copy())

    def _voxels(self, numbers: Index) -> Index:
        matrix = np.array(self.matrix)
        first = np.stack(np.unravel_index(numbers, self.data.shape[:2]), axis=1)
        voxels = first[:, None] + self.lattice.aliases(self.matrix)
        return np.asarray((voxels + matrix // 2) % matrix - matrix // 2)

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
    lines_at_once = 1 + CACHE_BYTES // (8 * kspace.coil_count * kspace.readout.samples)

    def along_z(step: int) -> None:
        plane = data[step % shape[0]]
        own = np.flatnonzero(a == step)
        for some in np.array_split(own, -(-len(own) // lines_at_once)):
            for place, line in zip(b[some] % shape[1], kspace.read(rows[some]), strict=True):
                np.matmul(coils.mixing, line, out=plane[place])
        caipi = np.exp(-2j * np.pi * step * lattice.shear * np.arange(shape[1]) / nz)
        spectrum = fft.fft(plane, axis=0, norm="forward", overwrite_x=True)
        np.multiply(spectrum, caipi.astype(np.complex64)[:, None, None], out=plane)
        if not np.isfinite(plane[0]).all():
            raise DataError("some samples are not finite numbers. Copy it from the scanner again.")

    def along_y(z: int) -> None:
        for coil in data[:, z].swapaxes(0, 1):  # a compact copy stays in the cache
            coil[...] = fft.fft(coil.copy(), axis=0, norm="forward", overwrite_x=True)

    steps = np.unique(a).tolist()
    for done, _ in enumerate(in_parallel(along_z, steps), 1):
        progress("Reading lines", done, len(steps))
    for done, _ in enumerate(in_parallel(along_y, range(shape[1])), 1):
        progress("Folding", done, shape[1])
    if not data[0].any():
        raise DataError("its samples are all zero. Check that the coils were connected.")
    return FoldedScan(data, lattice, kspace.grid, kspace.readout, coils)
