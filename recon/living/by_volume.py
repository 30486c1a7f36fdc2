"""The small problem for any set of lines, by conjugate gradients on its whole volume."""

import numpy as np
from scipy import fft
from scipy.sparse import linalg

from recon.coils import Coils
from recon.kspace import Complex
from recon.living.centre import DAMPING, Centre
from recon.phasor import phasor
from recon.threads import in_parallel

ITERATIONS = 15


class VolumeModel:
    """A `CentreModel`. Its image is (y, z, x), with y = z = 0 first, as the FFT has it."""

    def __init__(self, centre: Centre, coils: Coils) -> None:
        grid, (wy, wz, c) = centre.grid, centre.trajectory[:, centre.window]
        maps = centre.coils(coils).volume().transpose(0, 2, 3, 1)
        self._maps = np.ascontiguousarray(fft.ifftshift(maps, axes=(1, 2)))
        x, y, z = (np.arange(size) - size // 2 for size in grid.shape)
        y, z = fft.ifftshift(y)[:, None, None], fft.ifftshift(z)[:, None]
        _, dy, dz = grid.voxel_size_mm / 1000
        self._psf = phasor((2 * np.pi * (wy * dy * y + wz * dz * z + c)).astype(np.float32))
        self._along_readout = centre.along_readout() / np.float32(len(c) * len(centre.rows)) ** 0.5
        self._places = tuple((centre.lines % grid.shape[1:]).T)
        middle_mm = grid.affine[2] @ [*np.array(grid.shape) // 2, 1]
        up_x, up_y, up_z = grid.affine[2, :3]
        self.heights_m = ((up_x * x + up_y * y + up_z * z + middle_mm) / 1000).astype(np.float32)

    def encode(self, image: Complex) -> Complex:
        def through(coil: Complex) -> Complex:
            hybrid = (coil * image) @ self._along_readout * self._psf
            kspace = fft.ifft2(hybrid, axes=(0, 1), norm="forward", overwrite_x=True)
            return np.asarray(kspace[self._places])

        return np.stack(list(in_parallel(through, list(self._maps))), axis=1)

    def solve(self, samples: Complex) -> Complex:
        def normal(flat: Complex) -> Complex:
            again = self._adjoint(self.encode(flat.reshape(self.heights_m.shape)))
            return again.ravel() + np.float32(DAMPING) * flat

        operator = linalg.LinearOperator(2 * (self.heights_m.size,), normal, dtype=np.complex64)
        flat, _ = linalg.cg(operator, self._adjoint(samples).ravel(), maxiter=ITERATIONS)
        return np.asarray(flat.reshape(self.heights_m.shape))

    def _adjoint(self, samples: Complex) -> Complex:
        def back(coil: int) -> Complex:
            kspace = np.zeros_like(self._psf)
            kspace[self._places] = samples[:, coil].conj()
            hybrid = fft.ifft2(kspace, axes=(0, 1), norm="forward", overwrite_x=True) * self._psf
            return np.asarray(hybrid @ self._along_readout.T * self._maps[coil])

        return np.asarray(sum(in_parallel(back, range(len(self._maps))))).conj()
