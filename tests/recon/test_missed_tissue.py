"""Tissue that the reference does not show must not fold into the head."""

import numpy as np
import pytest

from recon.coils import calibrate_coils
from recon.groups import fold
from recon.kspace import Acquisition
from recon.lattice import find_lattice
from recon.missed_tissue import survey_groups
from recon.recipe import reconstruct
from tests.recon.small_head import (
    Array,
    all_lines,
    centre_lines,
    corkscrew,
    full_readout,
    head,
    lattice_lines,
    make_grid,
    positions_mm,
    quiet,
    relative_error,
    scan,
)

ARRAY, GRID = Array(12), make_grid((32, 40, 40), fov_mm=(200, 200, 220))
LATTICE = lattice_lines(GRID, 2, 2, 1)
SCATTERED = all_lines(GRID)[np.random.default_rng(0).random(40 * 40) < 0.45]


def head_and_neck(r):
    """The neck's phase turns so fast that its signal lies outside the calibration lines."""
    neck = np.exp(-((np.linalg.norm((r - [0, 0, -82]) / [45, 45, 16], axis=-1)) ** 4))
    return head(r) + 0.8 * neck * (head(r) == 0) * np.exp(2j * np.pi * r[..., 1] * 17 / 200)


def magnitude_error(body, lines, wave):
    readout = full_readout(GRID, 3 if wave else 2)
    wave = corkscrew(readout, 10.0) if wave else None
    echo = scan(GRID, lines, ARRAY, readout=readout, wave=wave, body=body)
    reference = scan(GRID, centre_lines(GRID, 20), ARRAY)
    image = reconstruct(Acquisition((echo,), reference, None), progress=quiet).echoes[0]
    r = positions_mm(GRID)
    truth, inside = abs(head(r)) * np.linalg.norm(ARRAY(r), axis=0), head(r) != 0
    return relative_error(abs(image[inside]), truth[inside])


@pytest.mark.parametrize(
    ("lines", "wave"),
    [(LATTICE, False), (LATTICE, True), (SCATTERED, False)],
    ids=["Cartesian", "wave", "no lattice"],
)
def test_a_neck_that_the_reference_misses_does_not_fold_into_the_head(lines, wave):
    assert magnitude_error(head_and_neck, lines, wave) < 0.008  # 0.012 to 0.094 if cut off


@pytest.mark.parametrize("snr", [300, 8])
def test_noise_alone_does_not_widen_the_support(snr):
    echo = scan(GRID, LATTICE, ARRAY, snr=snr)
    coils = calibrate_coils(Acquisition((echo,), scan(GRID, centre_lines(GRID, 20), ARRAY), None))
    assert not coils.support().all()
    assert survey_groups(fold(echo, find_lattice(LATTICE), coils, quiet), None) is coils
