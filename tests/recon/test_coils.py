from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from recon.calibration.phase_reference import count_singularities
from recon.coils import calibrate_coils
from recon.kspace import Acquisition, DataError, Grid, Readout, Wave
from tests.recon.small_head import (
    Array,
    all_lines,
    centre_lines,
    full_readout,
    head,
    hold,
    lattice_lines,
    make_grid,
    positions_mm,
    scan,
    union,
    white_noise,
)

ARRAY = Array(8, wavelength_mm=250)
VOLUME, SLICE = make_grid((32, 30, 28)), make_grid((48, 45, 1), (200, 180, 4))


def reference(grid, array=ARRAY, width=16, **options):
    return scan(grid, centre_lines(grid, width), array, **options)


def calibrate(grid, kspace, noise="white"):
    """Calibrate for a threefold accelerated scan on `grid`, whose own samples are never read."""
    count = kspace.coil_count
    echo = hold(np.zeros((0, count, 0)), grid, full_readout(grid), lattice_lines(grid, 3, 1))
    noise = white_noise((count, 4000)) if isinstance(noise, str) else noise
    return calibrate_coils(Acquisition((echo,), kspace, noise))


def map_error(coils, grid, array=ARRAY):
    """Return the RMS share of the true coil vectors that the maps miss. A cut voxel misses all."""
    r = positions_mm(grid)
    inside = head(r) != 0
    truth, maps = coils.mixing @ array(r)[:, inside], coils.volume()[:, inside]
    missed = truth - maps * np.sum(maps.conj() * truth, axis=0)
    return np.sqrt(np.mean(np.sum(abs(missed) ** 2, axis=0) / np.sum(abs(truth) ** 2, axis=0)))


def altered(kspace, change):
    samples = change(kspace.read(np.arange(len(kspace.lines))))
    return hold(samples.astype(np.complex64), kspace.grid, kspace.readout, kspace.lines)


OTHER_VOLUME = make_grid((36, 40, 32), (240, 220, 200), (20, -30, 95), (10, -5, 8))
SLAB = make_grid((32, 30, 40), (200, 180, 80))
SHORT_READ = make_grid((28, 45, 1), (120, 180, 4))
TIGHT = make_grid((48, 40, 1), (200, 140, 4))
CASES = {
    "same grid": (VOLUME, VOLUME, {}),
    "own field of view, place and axes": (VOLUME, OTHER_VOLUME, {}),
    "slab that the head fills": (SLAB, SLAB, {"width": 24}),
    "slice": (SLICE, SLICE, {}),
    "slice from a volume": (SLICE, VOLUME, {}),
    "head longer than the readout": (SHORT_READ, SHORT_READ, {"beyond": 8}),
    "head that all but fills the phase axis": (TIGHT, TIGHT, {"width": 24}),
    "asymmetric echo": (SLICE, SLICE, {"readout": Readout(60, 12, 96, 1e-5)}),
    "no oversampling": (SLICE, SLICE, {"readout": full_readout(SLICE, 1)}),
}


@pytest.mark.parametrize("case", CASES)
def test_maps_are_within_a_percent_of_the_true_coils(case):
    grid, reference_grid, options = CASES[case]
    coils = calibrate(grid, reference(reference_grid, **options))
    assert map_error(coils, grid) < 0.01
    assert coils.warnings == ()


@pytest.mark.parametrize("count", [1, 2, 64])
def test_any_number_of_coils_is_calibrated(count):
    coils = calibrate(SLICE, reference(SLICE, Array(count)))
    assert map_error(coils, SLICE, Array(count)) < 0.01
    assert coils.count <= min(count, 16)


def test_fully_sampled_centre_serves_as_the_reference():
    echo = scan(SLICE, union(lattice_lines(SLICE, 3, 1), centre_lines(SLICE, 14)), ARRAY)
    assert map_error(calibrate_coils(Acquisition((echo,), None, None)), SLICE) < 0.01


def test_support_holds_dim_tissue_and_leaves_out_the_corners():
    def shaded(r):
        return head(r) * np.interp(r[..., 0], [20, 60], [1, 0.08])

    support = calibrate(SLICE, reference(SLICE, body=shaded)).support()
    assert support[head(positions_mm(SLICE)) != 0].all()
    assert not support[[0, 0, -1, -1], [0, -1, 0, -1]].any()


def test_unaccelerated_scan_keeps_its_whole_field_of_view():
    echo = scan(SLICE, all_lines(SLICE), ARRAY)
    assert calibrate_coils(Acquisition((echo,), None, None)).support().all()


def test_rows_are_the_trilinear_interpolation_of_the_small_grid():
    coils = calibrate(SLICE, reference(OTHER_VOLUME, width=10))
    maps, inside = coils.rows(np.array([20.5]), np.array([0]))
    x = np.arange(8, 40)
    nodes = coils.to_small_grid[:3] @ np.stack(np.broadcast_arrays(x, 20.5, 0, 1))
    plain = np.array([map_coordinates(m, nodes, order=1) for m in coils.maps.transpose(3, 0, 1, 2)])
    assert inside[0, x].all()
    np.testing.assert_allclose(maps[0][:, x], plain / np.linalg.norm(plain, axis=0), atol=1e-5)


def test_phase_has_no_singularity_where_the_first_principal_coil_has():
    array = Array(20, wavelength_mm=150)
    coils = calibrate(VOLUME, reference(VOLUME, array))
    r = positions_mm(VOLUME)
    inside, maps = head(r) != 0, np.moveaxis(coils.volume(), 0, -1)
    truth = np.moveaxis(array(r), 0, -1) @ coils.mixing.T
    assert count_singularities(truth[..., :1], inside) > 0
    assert count_singularities(np.vecdot(maps, truth)[..., None], inside) == 0


def test_a_vortex_is_counted_once_a_plane():
    x, y, _ = np.indices((6, 6, 3)) - 2.5
    assert count_singularities((x + 1j * y)[..., None], np.ones(x.shape, bool)) == 3


def test_neighbouring_slices_agree_in_phase():
    slices = [make_grid((48, 45, 1), (200, 180, 4), centre_mm=(0, 0, z)) for z in (10, 13)]
    phases = []
    for grid in slices:
        coils = calibrate(grid, reference(grid))
        truth = coils.mixing @ ARRAY(positions_mm(grid))[:, 24, 22, 0]
        phases.append(np.vdot(coils.volume()[:, 24, 22, 0], truth))
    assert abs(np.angle(phases[0] / phases[1])) < 0.15


def test_mixing_makes_correlated_noise_white():
    colouring = 1e-6 * (np.diag(np.arange(1, 9)) + white_noise((8, 8)))
    kspace = altered(reference(SLICE), lambda samples: colouring @ samples)
    coils = calibrate(SLICE, kspace, colouring @ white_noise((8, 50_000), seed=1))
    white = coils.mixing @ colouring
    assert coils.whitened
    np.testing.assert_allclose(white @ white.conj().T, np.eye(coils.count), atol=0.03)


def test_dead_channel_is_left_out_with_a_warning():
    live = (np.arange(8) != 0)[:, None]
    kspace = altered(reference(SLICE), lambda samples: live * samples)
    coils = calibrate(SLICE, kspace, live * white_noise((8, 4000)))
    assert "1 of the 8 channels" in coils.warnings[0]
    assert abs(coils.mixing[:, 0]).max() < 1e-6
    assert map_error(coils, SLICE) < 0.01


@pytest.mark.parametrize(
    "noise", [None, np.zeros((8, 999)), white_noise((8, 9)), np.full((8, 999), np.nan)]
)
def test_missing_or_useless_noise_scan_gives_maps_and_a_warning(noise):
    coils = calibrate(SLICE, reference(SLICE), noise)
    assert not coils.whitened
    assert "noise scan" in coils.warnings[0]
    assert map_error(coils, SLICE) < 0.01


def test_head_that_wraps_is_warned_of():
    grid = make_grid((48, 30, 1), (200, 110, 4))
    assert "wraps around" in calibrate(grid, reference(grid, beyond=6)).warnings[0]


def test_reference_that_misses_part_of_the_head_is_warned_of():
    assert "beyond the reference" in calibrate(VOLUME, reference(SLICE)).warnings[0]


def test_empty_slice_gives_finite_maps_and_a_warning():
    coils = calibrate(SLICE, altered(reference(SLICE), lambda samples: white_noise(samples.shape)))
    assert np.isfinite(coils.volume()).all()
    assert "only noise" in coils.warnings[0]


def wave_reference(grid, radius_per_m, width):
    """The slab is off centre, and the wave played has another polarity, gain and delay."""
    readout = full_readout(grid, 3)
    angle = 2 * np.pi * 1000 * readout.times_s
    wave = Wave(radius_per_m * np.array([1 - np.cos(angle), np.sin(angle)]), 1000)
    played = radius_per_m * np.array([0.98 * (np.cos(angle - 0.05) - 1), np.sin(angle + 0.08)])
    trajectory = np.vstack([played, [0.015, -0.025] @ played])
    kspace = reference(grid, width=width, readout=readout, wave=wave, trajectory=trajectory)
    moved = grid.affine.copy()
    moved[:3, 3] += (0, 15, -25)
    return replace(kspace, grid=Grid(grid.shape, moved))


def test_wave_encoded_reference_lines_give_the_maps():
    grid = make_grid((64, 30, 28))
    kspace = wave_reference(grid, radius_per_m=18, width=22)
    assert map_error(calibrate(kspace.grid, kspace), grid) < 0.02


def test_wave_that_carries_the_reference_off_the_centre_is_refused():
    kspace = wave_reference(VOLUME, radius_per_m=30, width=16)
    with pytest.raises(DataError, match=r"wave-encoded.* 11 lines .* 26 lines or more"):
        calibrate(kspace.grid, kspace)


def test_scan_without_reference_data_is_refused_by_name():
    echo = scan(SLICE, lattice_lines(SLICE, 2, 1), ARRAY)
    with pytest.raises(DataError, match=r"no reference scan.*--ref"):
        calibrate_coils(Acquisition((echo,), None, None))


@pytest.mark.parametrize(
    ("change", "cause"),
    [(lambda s: 0 * s, "all zero"), (lambda s: np.where(s.real > 0, np.nan, s), "not finite")],
)
def test_damaged_reference_is_refused(change, cause):
    with pytest.raises(DataError, match=cause):
        calibrate(SLICE, altered(reference(SLICE), change))


def test_reference_from_elsewhere_is_refused():
    with pytest.raises(DataError, match="do not overlap"):
        calibrate(make_grid((48, 45, 1), (200, 180, 4), centre_mm=(0, 0, 40)), reference(SLICE))


def test_other_coil_counts_are_refused_with_both_numbers():
    echo = reference(SLICE)
    with pytest.raises(DataError, match="has 4 coils and the scan has 8"):
        calibrate_coils(Acquisition((echo,), reference(SLICE, Array(4)), None))
    with pytest.raises(DataError, match="has 4 coils and the scan has 8"):
        calibrate_coils(Acquisition((echo,), None, white_noise((4, 999))))
