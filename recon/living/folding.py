"""Between lines and aliasing groups."""

import numpy as np
from scipy import fft

from recon.kspace import Complex, Index
from recon.lattice import Lattice
from recon.phasor import of_cycles


class Folding:
    """The FFT of `recon.groups.fold` between lines and groups, and its inverse."""

    def __init__(self, lattice: Lattice, matrix: tuple[int, int], lines: Index) -> None:
        self.shape = matrix[0] // lattice.step_y, matrix[1] // lattice.step_z
        a, b = lattice.steps(lines)
        self.places = a % self.shape[0], b % self.shape[1]
        steps = np.zeros(self.shape[0])
        steps[self.places[0]] = a
        cycles = -lattice.shear * np.outer(steps, np.arange(self.shape[1])) / matrix[1]
        self._caipi = of_cycles(cycles)[:, :, None, None]

    def fold(self, samples: Complex) -> Complex:
        data = np.zeros((*self.shape, *samples.shape[1:]), np.complex64)
        data[self.places] = samples
        data = fft.fft(data, axis=1, norm="forward", overwrite_x=True)
        data *= self._caipi
        return np.asarray(fft.fft(data, axis=0, norm="forward", overwrite_x=True))

    def unfold(self, data: Complex) -> Complex:
        """Return the lines. `data` is overwritten."""
        data = fft.ifft(data, axis=0, norm="forward", overwrite_x=True)
        data *= self._caipi.conj()
        return np.asarray(fft.ifft(data, axis=1, norm="forward", overwrite_x=True)[self.places])
