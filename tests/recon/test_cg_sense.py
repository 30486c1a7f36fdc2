from types import SimpleNamespace

import numpy as np
import pytest

from recon.cg_sense import solve_irregular
from recon.kspace import DataError, Readout
from tests.recon.small_head import (
    Array,
    all_lines,
    centre_lines,
    corkscrew,
    full_readout,
    head,
    hold,
    lattice_lines,
    make_grid,
    positions_mm,
    quiet,
    relative_error,
    scan,
    true_coils,
    union,
    white_noise,
)

ARRAY, GRID = Array(8, wavelength_mm=250), make_grid((24, 27, 22))
COILS = true_coils(GRID, ARRAY)
TRUTH = head(positions_mm(GRID)) * np.linalg.norm(ARRAY(positions_mm(GRID)), axis=0)
LINES = all_lines(GRID)
RADIUS = np.linalg.norm(LINES / (13.5, 11), axis=1)
INTEGRATED = union(lattice_lines(GRID, 2, 2, 1), centre_lines(GRID, 8))
RANDOM = LINES[np.random.default_rng(0).random(len(LINES)) < 0.3 / (RADIUS + 0.1)]


def solve(lines, *, wave=False, readout=None, l1_wavelet=0.0, snr=1e4):
    readout = readout or full_readout(GRID)
    k_per_m = corkscrew(readout, 8).k_per_m
    trajectory = np.vstack([k_per_m, 0.02 * k_per_m[0]]) if wave else None
    kspace = scan(GRID, lines, ARRAY, readout=readout, trajectory=trajectory, snr=snr)
    return solve_irregular(kspace, COILS, trajectory, l1_wavelet=l1_wavelet, progress=quiet)


@pytest.mark.parametrize("wave", [False, True])
@pytest.mark.parametrize("lines", [INTEGRATED, RANDOM], ids=["integrated", "variable density"])
def test_lines_off_a_lattice_give_the_complex_image_to_scale(lines, wave):
    image = solve(lines, wave=wave).image
    assert image.dtype == np.complex64
    assert relative_error(image, TRUTH) < 0.02


@pytest.mark.parametrize("wave", [False, True])
@pytest.mark.parametrize("case", ["partial Fourier", "elliptical", "asymmetric echo"])
def test_missing_edges_of_kspace_do_no_worse_than_zero_filling_and_keep_the_phase(case, wave):
    kept = {"partial Fourier": LINES[:, 0] >= -7, "elliptical": RADIUS <= 1}
    kept = kept.get(case, RADIUS >= 0).reshape(GRID.shape[1:])
    missing = 8 * (case == "asymmetric echo")
    lines = INTEGRATED[kept[*(INTEGRATED + np.array([13, 11])).T]]
    image = solve(lines, wave=wave, readout=Readout(48 - missing, 24 - missing, 48, 1e-4)).image

    spectrum = np.fft.fftshift(np.fft.ifftn(TRUTH)) * kept
    spectrum[: missing // 2] = 0
    zero_filled = np.fft.fftn(np.fft.ifftshift(spectrum))
    inside = TRUTH != 0
    assert relative_error(image, TRUTH) < relative_error(zero_filled, TRUTH)
    assert np.std(np.angle(image[inside] / TRUTH[inside])) < 0.06 < np.std(np.angle(TRUTH[inside]))


@pytest.mark.parametrize("offset_m", [0, 0.05])
def test_oversampling_that_the_wave_leaves_empty_is_dropped_without_loss(offset_m):
    readout = full_readout(GRID, 8)
    k_per_m = corkscrew(readout, 8).k_per_m
    trajectory = np.vstack([k_per_m, offset_m * k_per_m[0]])
    kspace = scan(GRID, RANDOM, ARRAY, readout=readout, trajectory=trajectory, snr=1e4)
    solution = solve_irregular(kspace, COILS, trajectory, progress=quiet)
    assert len(solution.misfit.data) <= readout.samples / 2
    assert relative_error(solution.image, TRUTH) < 0.02


def test_wavelets_lower_the_error_of_a_noisy_scan():
    plain, sparse = (solve(RANDOM[::2], snr=15, l1_wavelet=value).image for value in (0, 0.03))
    assert relative_error(sparse, TRUTH) < 0.6 * relative_error(plain, TRUTH)


def test_wavelet_weight_does_not_depend_on_the_datas_scale():
    grid = make_grid((32, 30, 1))
    kspace = scan(grid, lattice_lines(grid, 2, 1), ARRAY, snr=10)
    small = hold(1e-7 * kspace.read(np.s_[:]), grid, kspace.readout, kspace.lines)
    one, other = (
        solve_irregular(k, true_coils(grid, ARRAY), None, l1_wavelet=0.03, progress=quiet).image
        for k in (kspace, small)
    )
    assert relative_error(1e7 * other, one) < 1e-3


@pytest.mark.parametrize("trajectory", [None, np.zeros((3, 48))])
def test_white_noise_is_not_taken_for_unexplained_signal(trajectory):
    noise = hold(white_noise((len(INTEGRATED), 8, 48)), GRID, full_readout(GRID), INTEGRATED)
    solution = solve_irregular(noise, COILS, trajectory, progress=quiet)
    spare = 1 - np.count_nonzero(solution.image) / (len(INTEGRATED) * 8 * len(solution.misfit.data))
    assert solution.misfit.relative == pytest.approx(np.sqrt(spare), rel=0.02)
    assert solution.misfit.unexplained == 0


def test_problem_beyond_the_memory_is_refused_with_the_numbers(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=2**20))
    with pytest.raises(DataError, match=r"24x27x22 voxels, 8 virtual coils.* GiB are free"):
        solve(INTEGRATED)


def test_samples_that_are_not_numbers_are_refused():
    samples = np.full((len(INTEGRATED), 8, 48), np.nan, np.complex64)
    with pytest.raises(DataError, match="not finite"):
        solve_irregular(
            hold(samples, GRID, full_readout(GRID), INTEGRATED), COILS, None, progress=quiet
        )
