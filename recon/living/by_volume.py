"""The small problem for any set of lines, by conjugate gradients on its whole volume."""

from dataclasses import replace
from itertools import islice

import numpy as np

from recon.coils import Coils
from recon.density import Preconditioner
from recon.descent import descend
from recon.fast.volume import VolumeCoils, VolumeOperator
from recon.kspace import Complex, Grid, Readout
from recon.living.centre import DAMPING, Centre
from recon.region import Region

ITERATIONS = 10


class VolumeModel:
    """A `CentreModel`. Its image is (y, z, x), on the box around the support."""

    def __init__(self, centre: Centre, coils: Coils) -> None:
        grid, window, stored = centre.grid, centre.window, centre.kspace.readout
        nodes = stored.length * centre.kspace.grid.voxel_size_mm[0] / grid.voxel_size_mm[0]
        stretch = np.diag([nodes / round(nodes), 1, 1, 1])  # so that whole nodes span the readout
        stretch[0, 3] = grid.shape[0] // 2 * (1 - stretch[0, 0])
        grid, coils = Grid(grid.shape, grid.affine @ stretch), centre.coils(coils)
        coils = replace(coils, to_small_grid=coils.to_small_grid @ stretch)
        band = Readout(window.stop - window.start, stored.centre - window.start, round(nodes), 0)

        region, trajectory = Region.of(coils, grid), centre.trajectory[:, window]
        shared = VolumeCoils(coils, region, band, centre.lines, coils.count)
        self._operator = VolumeOperator(shared, trajectory)
        self._precondition = Preconditioner(region, band, centre.lines, trajectory)
        self._shape = coils.count, len(centre.rows), band.samples
        y, z, x = np.ix_(*map(region.from_centre, range(3)))
        middle_mm = grid.affine[2] @ [*np.array(grid.shape) // 2, 1]
        up_x, up_y, up_z = grid.affine[2, :3]
        self.heights_m = ((up_x * x + up_y * y + up_z * z + middle_mm) / 1000).astype(np.float32)

    def encode(self, image: Complex) -> Complex:
        samples = np.zeros(self._shape, np.complex64)
        self._operator.add_encoded(image, samples)
        return samples.swapaxes(0, 1)

    def solve(self, samples: Complex) -> Complex:
        operator = self._operator
        adjoint = operator.adjoint(samples.swapaxes(0, 1))
        iterates = descend(operator.normal, self._precondition, adjoint, DAMPING, operator.region)
        image = np.zeros_like(adjoint)
        for iterate in islice(iterates, ITERATIONS):
            image = iterate.image
        return image
