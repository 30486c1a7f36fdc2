"""The g-factor as an experimenter finds it: reconstruct noise many times (Robson et al., 2008)."""

import numpy as np

from recon.groups import fold
from recon.unfold import unfold
from tests.recon.small_head import hold, quiet, white_noise


def replica_g_factor(coils, grid, readout, lattice, lines, trajectory, count):
    power, image = np.zeros(grid.shape), np.zeros(grid.shape, np.complex64)
    for seed in range(count):
        noise = hold(
            white_noise((len(lines), coils.count, readout.samples), seed), grid, readout, lines
        )
        unfold(fold(noise, lattice, coils, quiet), trajectory, image, quiet)
        power += abs(image) ** 2 / count
    return np.sqrt(power * len(lines) * readout.samples)  # with g = 1, noise is 1 / sqrt(samples)
