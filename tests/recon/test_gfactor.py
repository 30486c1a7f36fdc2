import numpy as np
import pytest

from recon.gfactor import g_factor
from recon.lattice import Lattice
from tests.recon.replicas import replica_g_factor
from tests.recon.small_head import (
    Array,
    corkscrew,
    encode,
    full_readout,
    lattice_lines,
    make_grid,
    quiet,
    true_coils,
)

GRID, LATTICE = make_grid((12, 12, 6)), Lattice(3, 2, 1)
READOUT, LINES = full_readout(GRID, 3), lattice_lines(GRID, 3, 2, 1)
COILS = true_coils(GRID, Array(5, wavelength_mm=400))
INSIDE = COILS.support()


def psf_of(cycles):
    if cycles is None:
        return None
    return np.vstack([corkscrew(READOUT, 2.5, cycles).k_per_m, np.zeros(READOUT.samples)])


@pytest.mark.parametrize("cycles", [None, 3, 2.5])
def test_g_factor_is_that_of_the_whole_encoding_matrix(cycles):
    maps, columns = COILS.volume(), []
    for voxel in np.argwhere(INSIDE):
        one = maps[:, *(slice(index, index + 1) for index in voxel)]
        columns.append(
            encode(one, GRID, READOUT, LINES, psf_of(cycles), list(voxel[:, None])).ravel()
        )
    matrix = np.array(columns, np.complex128).T
    normal = matrix.conj().T @ matrix
    exact = np.sqrt(np.diag(np.linalg.inv(normal)) * np.diag(normal)).real

    g = g_factor(COILS, GRID, READOUT, LATTICE, psf_of(cycles), quiet)
    np.testing.assert_allclose(g[INSIDE], exact, rtol=1e-3)
    assert exact.max() > 1.3
    assert not g[~INSIDE].any()


@pytest.mark.parametrize("cycles", [None, 3])
def test_g_factor_agrees_with_noise_replicas_through_the_solver(cycles):
    g = g_factor(COILS, GRID, READOUT, LATTICE, psf_of(cycles), quiet)
    replicas = replica_g_factor(COILS, GRID, READOUT, LATTICE, LINES, psf_of(cycles), 200)
    ratio = replicas[INSIDE] / g[INSIDE]
    assert np.sqrt(np.mean((ratio - 1) ** 2)) < 0.05  # 200 replicas scatter by 3.5%
    assert ratio.mean() == pytest.approx(1, abs=0.015)


def test_full_sampling_has_a_g_factor_of_one():
    g = g_factor(COILS, GRID, READOUT, Lattice(1, 1, 0), psf_of(3), quiet)
    np.testing.assert_allclose(g[INSIDE], 1, atol=1e-4)
