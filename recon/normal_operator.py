"""A^H A of `recon.operator.wave_operator`, fused: one coil a thread, in place, without shifts."""

import numpy as np
from scipy import fft
from sigpy import linop

from recon.kspace import Complex, Double, Grid, Index, Readout
from recon.operator import point_spread
from recon.threads import in_parallel

SLAB_BYTES = 1 << 19  # of kx planes at a time, to stay in the cache


class NormalOperator(linop.Linop):  # type: ignore[misc]
    """Takes the arguments of `wave_operator`."""

    def __init__(
        self, maps: Complex, grid: Grid, readout: Readout, lines: Index, trajectory: Double | None
    ) -> None:
        self.maps = maps
        self.sampled = np.zeros(grid.shape[1:], dtype=np.complex64)
        self.sampled[*(lines % grid.shape[1:]).T] = 1
        self.spread: Complex | None = None  # a whole Cartesian readout cancels in A^H A
        if trajectory is not None or readout.samples < readout.length:
            self.spread = fft.ifftshift(point_spread(grid, readout, trajectory), axes=0)
        super().__init__(grid.shape, grid.shape)

    def _apply(self, image: Complex) -> Complex:
        def through_coil(coil: Complex) -> Complex:
            return coil.conj() * self._through_kspace(coil * image)

        total = np.zeros_like(image)
        for part in in_parallel(through_coil, list(self.maps)):
            total += part
        return total

    def _adjoint_linop(self) -> linop.Linop:
        return self

    def _through_kspace(self, image: Complex) -> Complex:
        planes = 1 + SLAB_BYTES // image[0].nbytes
        if self.spread is None:
            for start in range(0, len(image), planes):
                image[start : start + planes] = self._keep_lines(image[start : start + planes])
            return image
        hybrid = fft.ifft(image, n=len(self.spread), axis=0)
        for start in range(0, len(hybrid), planes):
            slab, spread = hybrid[start : start + planes], self.spread[start : start + planes]
            np.multiply(self._keep_lines(slab * spread), spread.conj(), out=slab)
        return np.asarray(fft.fft(hybrid, axis=0, overwrite_x=True)[: len(image)])

    def _keep_lines(self, slab: Complex) -> Complex:
        kspace = fft.ifft2(slab, overwrite_x=True)
        kspace *= self.sampled
        return np.asarray(fft.fft2(kspace, overwrite_x=True))
