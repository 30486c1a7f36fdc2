"""The clean scan, which every other kind is held to."""

import numpy as np

from tests.waveqsm.io.twix.files import coil_images, error, first_echo, simulated

NOISE = 2e-3  # what two scans differ by


def clean():
    return first_echo(simulated())


def assert_clean(kspace, tolerance=NOISE):
    assert kspace.grid.shape == clean().grid.shape
    np.testing.assert_allclose(kspace.grid.affine, clean().grid.affine, atol=1e-4)
    assert error(coil_images(kspace), coil_images(clean())) < tolerance


def shared_lines(kspace, whole):
    """Return the samples of `whole` on the lines of `kspace`."""
    rows = {tuple(line): row for row, line in enumerate(whole.lines.tolist())}
    return whole.read(np.array([rows[tuple(line)] for line in kspace.lines.tolist()]))
