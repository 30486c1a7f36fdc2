"""Coil maps on a real scan: 16 coils, 128 x 128, fully sampled."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from recon.calibration.phase_reference import count_singularities
from recon.coils import calibrate_coils
from recon.recipe import reconstruct
from tests.recon.small_head import quiet, relative_error
from waveqsm.io.raw import read_scans
from waveqsm.protocol import Protocol


@pytest.fixture(scope="module")
def brain(data):
    """The acquisition, its image, the coils' root sum of squares and the head."""
    (scan,) = read_scans(data / "twix" / "brain_xa61_16ch.dat", protocol=Protocol())
    (acquisition,) = scan.slabs
    (echo,) = acquisition.echoes
    lines = echo.read(np.argsort(echo.lines[:, 0])).transpose(1, 2, 0)
    rss = np.fft.fftshift(np.linalg.norm(np.fft.fft2(lines, norm="forward"), axis=0))
    head = ndimage.binary_fill_holes(rss > 0.1 * rss.max())[..., None]
    return acquisition, reconstruct(acquisition, progress=quiet).echoes[0], rss[..., None], head


def every_second_line(acquisition):
    (echo,) = acquisition.echoes
    ky = echo.lines[:, 0]
    kept = np.flatnonzero((ky % 2 == 0) | ((ky >= -12) & (ky < 12)))
    fewer = replace(echo, lines=echo.lines[kept], read=lambda rows: echo.read(kept[rows]))
    return replace(acquisition, echoes=(fewer,))


def test_magnitude_is_the_coils_root_sum_of_squares(brain):
    _, image, rss, head = brain
    assert relative_error(abs(image[head]), rss[head]) < 0.03


def test_phase_has_no_singularity_in_the_brain(brain):
    _, image, _, head = brain
    inner = ndimage.binary_erosion(head[..., 0], iterations=10)[..., None]
    smooth = ndimage.gaussian_filter(image, 1)  # a vessel's own flow phase is no fault of the maps
    assert inner.sum() > 2500
    assert count_singularities(smooth[..., None], inner) == 0


def test_every_second_line_and_24_central_ones_give_the_same_complex_image(brain):
    acquisition, image, _, head = brain
    half = every_second_line(acquisition)
    assert calibrate_coils(half).support()[head].all()
    assert relative_error(reconstruct(half, progress=quiet).echoes[0][head], image[head]) < 0.05
