"""AutoPSF without a lattice, where the wave carries the centre of k-space far across the lines."""

import numpy as np
import pytest

from recon.autopsf.centre_probe import REACH, longer_probe
from recon.encoding import find_encoding
from tests.recon.small_head import (
    Array,
    all_lines,
    corkscrew,
    full_readout,
    head,
    make_grid,
    quiet,
    scan,
    true_coils,
)


def test_the_probe_follows_a_wave_that_starts_on_its_line_and_shows_its_gain():
    grid, array = make_grid((96, 96, 1)), Array(8)
    readout = full_readout(grid, 6)
    wave = corkscrew(readout, 80.0, cycles=3)
    trajectory = np.vstack([wave.k_per_m - wave.k_per_m[:, :1], np.zeros(readout.samples)]) * 1.02
    assert trajectory[0].max() * grid.field_of_view_m[1] > 2 * REACH

    def soft(r):
        return head(r) * np.exp(-((np.linalg.norm(r, axis=-1) / 50) ** 4))

    kspace = scan(
        grid, all_lines(grid), array, readout=readout, wave=wave, trajectory=trajectory, body=soft
    )
    coils = true_coils(grid, array)
    probes = longer_probe(kspace, wave, coils, trajectory)
    assert probes.items[0].data.shape[-1] <= 2 * REACH + 1
    assert probes.data_power().sum() > 0.95 * np.sum(abs(kspace.read(np.s_[:])) ** 2)
    fit = find_encoding(kspace, coils, None, None, quiet).fit
    assert fit.gain[0] == pytest.approx(1.02, abs=0.005)
    assert fit.frequency_ratio == pytest.approx(1, abs=0.002)
