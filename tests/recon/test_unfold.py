import numpy as np
import pytest
from sigpy.app import LinearLeastSquares

from recon.groups import fold
from recon.kspace import DataError, Readout
from recon.lattice import find_lattice
from recon.operator import sample_scale, wave_operator
from recon.unfold import DAMPING, unfold
from tests.recon.small_head import (
    RADII_MM,
    Array,
    all_lines,
    corkscrew,
    full_readout,
    hold,
    make_grid,
    positions_mm,
    quiet,
    relative_error,
    scan,
    true_coils,
)

ARRAY = Array(12)


def caipi(grid, ry, rz, shift=0, origin=(0, 0)):
    ky, kz = (all_lines(grid) - origin).T
    return all_lines(grid)[(kz % rz == 0) & ((ky - shift * (kz // rz)) % ry == 0)]


def wave_trajectory(readout):
    k = corkscrew(readout, 12).k_per_m
    return np.vstack([k, 0.02 * k[0]])


def unfolded(kspace, trajectory):
    image = np.empty(kspace.grid.shape, dtype=np.complex64)
    folded = fold(kspace, find_lattice(kspace.lines), true_coils(kspace.grid, ARRAY), quiet)
    unfold(folded, trajectory, image, quiet)
    return image


def smooth_body(r):
    """Lopsided, so that a mirror shows, and with no detail that a k-space edge could cut."""
    bump = np.maximum(1 - np.sum((r / RADII_MM) ** 2, axis=-1), 0) ** 3
    return bump * (1 + r @ [0.004, 0.008, -0.006]) * np.exp(1j * r @ [0.01, -0.02, 0.015])


@pytest.mark.parametrize("has_wave", [True, False])
def test_groups_give_the_image_of_the_sigpy_operator_chain(has_wave):
    grid = make_grid((16, 16, 12))
    readout, lines = full_readout(grid, 3), caipi(grid, 2, 2, 1, origin=(1, 0))
    trajectory = wave_trajectory(readout) if has_wave else None
    kspace = scan(grid, lines, ARRAY, readout=readout, trajectory=trajectory, snr=20)
    operator = wave_operator(true_coils(grid, ARRAY).volume(), grid, readout, lines, trajectory)
    samples = kspace.read(np.arange(len(lines))) / np.float32(sample_scale(grid, readout))
    plain = LinearLeastSquares(operator, samples, lamda=DAMPING / 4, max_iter=50, show_pbar=False)
    assert relative_error(unfolded(kspace, trajectory), (1 + DAMPING) * plain.run()) < 5e-3


@pytest.mark.parametrize("has_wave", [True, False])
@pytest.mark.parametrize(
    ("shape", "pattern", "missing_samples", "first_line"),
    [
        ((24, 24, 24), (1, 1), 0, -99),
        ((24, 24, 24), (3, 2, 1, (2, 1)), 0, -99),
        ((25, 29, 23), (2, 2, 1, (1, 1)), 0, -99),
        ((24, 31, 1), (3, 1), 0, -99),
        ((32, 24, 24), (2, 2), 20, -99),
        ((24, 40, 24), (2, 2, 1), 0, -10),
    ],
    ids=["full", "offset", "odd matrix", "2D", "asymmetric echo", "partial Fourier"],
)
def test_the_complex_image_comes_back_unscaled(
    shape, pattern, missing_samples, first_line, has_wave
):
    grid, length = make_grid(shape), 3 * shape[0]
    readout = Readout(length - missing_samples, length // 2 - missing_samples, length, 5e-5)
    lines, trajectory = caipi(grid, *pattern), wave_trajectory(readout) if has_wave else None
    lines = lines[lines[:, 0] >= first_line]
    kspace = scan(
        grid, lines, ARRAY, readout=readout, trajectory=trajectory, snr=1e6, body=smooth_body
    )
    r = positions_mm(grid)
    truth = smooth_body(r) * np.linalg.norm(ARRAY(r), axis=0)
    assert relative_error(unfolded(kspace, trajectory), truth) < 0.02


def test_a_sample_that_is_not_a_number_is_refused():
    grid = make_grid((8, 8, 8))
    samples = np.ones((64, ARRAY.count, 16), dtype=np.complex64)
    samples[37, 3, 5] = np.nan
    with pytest.raises(DataError, match="not finite"):
        unfolded(hold(samples, grid, full_readout(grid), all_lines(grid)), None)
