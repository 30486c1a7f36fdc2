"""The small problem for any set of lines, by conjugate gradients on its whole volume."""

from dataclasses import replace
from itertools import islice

import numpy as np

from recon.coils import Coils
from recon.density import Preconditioner
from recon.descent import descend
from recon.fast.fft import fast_length
from recon.fast.volume import VolumeCoils, VolumeOperator
from recon.kspace import Complex, Grid, Readout
from recon.living.centre import DAMPING, Centre
from recon.region import Region

ITERATIONS = 20  # what ten leave of a dense centre can pass for breathing
TOLERANCE = 3e-4
MARGIN = 6  # steps of 1 / field of view: about the reach of a coil map's spectrum


class VolumeModel:
    """A `CentreModel`. Its image is (y, z, x), on the box around the support."""

    def __init__(self, centre: Centre, coils: Coils) -> None:
        window, stored = centre.window, centre.kspace.readout
        grid, coils, length = _with_room(centre, coils)
        band = Readout(window.stop - window.start, stored.centre - window.start, length, 0)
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
            if iterate.residual < TOLERANCE:
                break
        return image


def _with_room(centre: Centre, coils: Coils) -> tuple[Grid, Coils, int]:
    """Return the model's grid, the coils on it, and the whole number of nodes in the readout.

    The grid is finer than the centre's, to explain what the coils carry in from beyond the lines.
    """
    grid, full = centre.grid, centre.kspace.grid
    nodes = centre.kspace.readout.length * full.voxel_size_mm[0] / grid.voxel_size_mm[0]
    ny, nz = (min(fast_length(grid.shape[i] + 2 * MARGIN), full.shape[i]) for i in (1, 2))
    shape = grid.shape[0], ny, nz
    steps = np.array([nodes / round(nodes), grid.shape[1] / ny, grid.shape[2] / nz])
    to_centre = np.diag([*steps, 1.0])
    to_centre[:3, 3] = np.array(grid.shape) // 2 - np.array(shape) // 2 * steps
    coils = centre.coils(coils)
    coils = replace(coils, to_small_grid=coils.to_small_grid @ to_centre, shape=shape)
    return Grid(shape, grid.affine @ to_centre), coils, round(nodes)
