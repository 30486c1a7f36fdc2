"""The small problem on a lattice. Each aliasing group is factorised once, and then solved exactly.

Groups whose rows lie at the same offsets from their first share all of A but the coil maps and the
first row's PSF, so a batch of them is encoded by one matrix product.
"""

from dataclasses import dataclass

import numpy as np

from recon.cholesky import invert_root
from recon.coils import Coils
from recon.groups import FoldedScan
from recon.kspace import Complex, Double, Index
from recon.lattice import Lattice
from recon.living.centre import DAMPING, Centre
from recon.living.folding import Folding
from recon.phasor import of_cycles
from recon.threads import in_parallel

BATCH = 64  # groups


@dataclass(frozen=True, eq=False)
class _Batch:
    numbers: Index
    first_psf: Complex  # (groups, 1, samples)
    waves: Complex  # (elements, samples): the PSF relative to the first row's, times exp(i kx x)
    maps: Complex  # (groups, coils, elements)
    inverse_root: Complex  # (groups, elements, elements): 1 / L, where L L^H = A^H A + damping
    heights_m: Double  # of its groups' elements, above the grid's middle

    def solve(self, data: Complex) -> Complex:
        demodulated = data[self.numbers].conj() * self.first_psf
        by_coil = demodulated.reshape(-1, data.shape[2]) @ self.waves.T
        adjoint = (by_coil.reshape(self.maps.shape) * self.maps).sum(axis=1).conj()
        half = self.inverse_root @ adjoint[..., None]
        return np.asarray((half.conj().mT @ self.inverse_root).conj().ravel())

    def encode(self, image: Complex, data: Complex) -> None:
        by_coil = self.maps * image.reshape(len(self.numbers), 1, -1)
        samples = by_coil.reshape(-1, len(self.waves)) @ self.waves
        data[self.numbers] = samples.reshape(-1, *data.shape[1:]) * self.first_psf


class GroupsModel:
    """A `CentreModel`. Its image lists, group by group, the nodes in the support."""

    def __init__(self, centre: Centre, lattice: Lattice, coils: Coils) -> None:
        grid, window = centre.grid, centre.window
        self._folding = Folding(lattice, lattice.padded(grid.shape[1:]), centre.lines)
        self._shape = (*self._folding.shape, coils.count, window.stop - window.start)
        no_data = np.empty((*self._shape[:3], 0), np.complex64)
        scan = FoldedScan(no_data, lattice, grid, centre.kspace.readout, centre.coils(coils))
        voxels, maps = scan.rows(np.arange(scan.count))
        inside = maps[:, :, 0] != 0
        k_per_m = centre.trajectory[:2, window] + (lattice.origin / scan.field_of_view_m)[:, None]
        along_readout = centre.along_readout() / np.float32(self._shape[3] ** 0.5)
        node_m = (np.arange(grid.shape[0]) - grid.shape[0] // 2) * grid.voxel_size_mm[0] / 1000
        upward = grid.affine[2, :3] / grid.voxel_size_mm
        middle_m = grid.affine[2] @ [*np.array(grid.shape) // 2, 1] / 1000

        def factorise(numbers: Index) -> _Batch:
            row, node = np.nonzero(inside[numbers].any(axis=0))
            at_m = scan.positions_m(voxels[numbers])
            first_psf = of_cycles(at_m[:, :1] @ k_per_m + centre.trajectory[2, window])
            waves = of_cycles((at_m[0] - at_m[0, 0]) @ k_per_m)[row] * along_readout[node]
            own = np.ascontiguousarray(maps[numbers][:, row, :, node].transpose(1, 2, 0))
            heights_m = (at_m[:, row] @ upward[1:] + node_m[node] * upward[0]).ravel()
            return _Batch(numbers, first_psf, waves, own, _inverse_root(own, waves), heights_m)

        alike = _alike(voxels - voxels[:, :1], inside.any(axis=2))
        self._batches = list(in_parallel(factorise, alike))
        heights = [batch.heights_m for batch in self._batches]
        self._starts = np.cumsum([len(each) for each in heights[:-1]], dtype=np.intp)
        self.heights_m = (np.concatenate(heights) + middle_m).astype(np.float32)

    def solve(self, samples: Complex) -> Complex:
        data = self._folding.fold(samples).reshape(-1, *self._shape[2:])
        return np.concatenate(list(in_parallel(lambda batch: batch.solve(data), self._batches)))

    def encode(self, image: Complex) -> Complex:
        data = np.zeros(self._shape, np.complex64)
        by_group = data.reshape(-1, *self._shape[2:])
        parts = list(zip(self._batches, np.split(image, self._starts), strict=True))
        list(in_parallel(lambda part: part[0].encode(part[1], by_group), parts))
        return self._folding.unfold(data)


def _alike(offsets: Index, crossing: Index) -> list[Index]:
    """Return batches of groups with the same rows in the head, at the same offsets."""
    traits = np.c_[(offsets * crossing[..., None]).reshape(len(offsets), -1), crossing]
    _, kinds = np.unique(traits, axis=0, return_inverse=True)
    sets = (np.flatnonzero(kinds == kind) for kind in np.unique(kinds[crossing.any(axis=1)]))
    return [part for each in sets for part in np.array_split(each, -(-len(each) // BATCH))]


def _inverse_root(maps: Complex, waves: Complex) -> Complex:
    normal = maps.conj().mT @ maps
    normal *= waves.conj() @ waves.T
    normal += np.float32(DAMPING) * np.eye(len(waves), dtype=np.float32)
    return invert_root(normal)
