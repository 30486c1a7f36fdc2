"""Breathing and movement, put into the small head by plain sums, are found and taken out."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from recon.coils import calibrate_coils
from recon.kspace import Acquisition, Navigator
from recon.living.correction import Corrections, Corrector
from recon.recipe import reconstruct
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
    quiet,
    relative_error,
    scan,
)
from tests.simulation import simulate_tiny
from waveqsm.io.raw import read_scans
from waveqsm.protocol import Protocol

GRID, ARRAY = make_grid((28, 36, 32)), Array(8)
READOUT = full_readout(GRID, 3)
LINES = lattice_lines(GRID, 2, 2, 1)
SCAN_S, ECHO_S = 24.0, 0.02
GRADIENT_PER_M = -8.0  # over the offset
OFF = Corrections(field=False, movement=False)


def breath_hz(times_s):
    return 3 * np.sin(2 * np.pi * times_s / 3.7 + 0.6 * np.sin(times_s / 2))


@cache
def reference():
    return scan(GRID, centre_lines(GRID, 20), ARRAY)


def samples_of(body, lines, wave):
    kspace = scan(GRID, lines, ARRAY, readout=READOUT, wave=wave, body=body, snr=1000)
    return kspace.read(np.arange(len(lines)))


def acquire(lines=LINES, *, wave=None, echo_s=ECHO_S, breath=breath_hz):
    """Each line sees the field of its moment. Lines are interpolated between three exact fields."""
    times_s = np.linspace(0, SCAN_S, len(lines))
    hz = breath(times_s)[:, None, None]

    def in_field(level_hz):
        rad_per_mm = 2e-3 * np.pi * level_hz * GRADIENT_PER_M * echo_s
        return samples_of(lambda r: head(r) * np.exp(1j * rad_per_mm * r[..., 2]), lines, wave)

    low, middle, high = map(in_field, (-3, 0, 3))
    samples = middle + hz / 6 * (high - low) + hz**2 / 18 * (high + low - 2 * middle)
    samples *= np.exp(2j * np.pi * hz * (echo_s + READOUT.times_s - READOUT.times_s.mean()))
    kspace = hold(samples.astype(np.complex64), GRID, READOUT, lines, wave)
    return replace(kspace, line_times_s=100 + times_s, echo_time_s=echo_s)


def still(lines=LINES, **how):
    return acquire(lines, breath=np.zeros_like, **how)


def solve(*echoes, navigator=None, **how):
    return reconstruct(Acquisition(echoes, reference(), None, navigator), progress=quiet, **how)


def ghosts(result, clean, echo=0):
    return relative_error(abs(result.echoes[echo]), abs(clean.echoes[0]))


def assert_is_the_breath(trace):
    true = breath_hz(trace.times_s)
    assert np.corrcoef(trace.offset_hz, true)[0, 1] > 0.9
    assert np.polyfit(true, trace.offset_hz, 1)[0] == pytest.approx(1, abs=0.25)
    slope = np.polyfit(true, trace.gradient_hz_per_m, 1)[0]
    assert slope == pytest.approx(GRADIENT_PER_M, rel=0.4)


@pytest.mark.parametrize(
    ("lines", "wave"),
    [(LINES, corkscrew(READOUT, 12)), (np.random.default_rng(0).permutation(LINES), None)],
    ids=["wave in order", "Cartesian at random"],
)
def test_breathing_is_found_and_its_ghosts_go(lines, wave):
    kspace, clean = acquire(lines, wave=wave), solve(still(lines, wave=wave), corrections=OFF)
    result = solve(kspace)
    assert_is_the_breath(result.diagnostics.field_trace)
    assert result.diagnostics.movement is None
    assert ghosts(result, clean) < 0.4 * ghosts(solve(kspace, corrections=OFF), clean)


def test_breathing_is_corrected_off_the_lattice():
    lines = all_lines(make_grid((28, 36, 16)))
    kspace = acquire(lines[np.random.default_rng(0).random(len(lines)) < 0.5])
    acquisition = Acquisition((kspace,), reference(), None)
    corrector = Corrector(acquisition, Corrections(movement=False), quiet)
    corrected = corrector.corrected_lines(kspace, None, calibrate_coils(acquisition), None)
    rows = np.arange(len(kspace.lines))
    clean, before, after = (each.read(rows) for each in (still(kspace.lines), kspace, corrected))

    def spread(samples):  # of the lines' phases, whose mean is no fault
        return np.angle((clean.conj() * samples).sum(axis=(1, 2))).std()

    assert spread(after) < 0.5 * spread(before)


def test_a_still_scan_is_left_exactly_as_it_is():
    result = solve(kspace := still())
    assert (result.diagnostics.field_trace, result.diagnostics.movement) == (None, None)
    np.testing.assert_array_equal(result.echoes, solve(kspace, corrections=OFF).echoes)


@pytest.mark.parametrize("slices", [16, 24])
def test_the_ends_of_a_still_slab_pass_for_neither_breathing_nor_movement(tmp_path, slices):
    slab = {"matrix": (48, 45, slices), "fov_mm": (220, 200, 3 * slices), "acceleration": (3, 1)}
    path = simulate_tiny(tmp_path, wave=None, reference="prescan", **slab)
    (raw,) = read_scans(path, protocol=Protocol())
    found = reconstruct(raw.slabs[0], progress=quiet).diagnostics
    assert (found.field_trace, found.movement) == (None, None)


def test_echoes_share_one_trace():
    echoes, clean = (acquire(echo_s=0.008), acquire()), solve(still(), corrections=OFF)
    on, off = solve(*echoes), solve(*echoes, corrections=OFF)
    for echo in (0, 1):
        assert ghosts(on, clean, echo) < 0.5 * ghosts(off, clean, echo)


@pytest.mark.parametrize("rad_per_hz", [0.2, 0], ids=["true", "blind"])
def test_a_navigator_of_any_echo_time_starts_the_fit_and_cannot_spoil_it(rad_per_hz):
    times_s, rows_read = np.linspace(0, SCAN_S, 200), []
    lines = np.exp(1j * rad_per_hz * breath_hz(times_s))[:, None, None] * np.ones((8, 16))
    navigator = Navigator(100 + times_s, lambda rows: rows_read.extend(rows) or lines[rows])
    assert_is_the_breath(solve(acquire(), navigator=navigator).diagnostics.field_trace)
    assert len(set(rows_read)) > 190


def test_without_times_nothing_is_guessed():
    for unknown in ("line_times_s", "echo_time_s"):
        assert solve(replace(acquire(), **{unknown: None})).diagnostics.field_trace is None


def test_a_shift_is_dated_measured_and_undone():
    def soft(r):  # a sharp edge would move by whole voxels, or not at all
        bumps = 1 + 0.3 * np.cos(r[..., 0] / 5) * np.cos(r[..., 1] / 4) * np.cos(r[..., 2] / 4)
        return bumps / (1 + np.exp(14 * (np.linalg.norm(r / [76, 64, 58], axis=-1) - 1)))

    wave, shift_mm = corkscrew(READOUT, 12), np.array([0, 2.0, -2.0])
    before, after = (samples_of(lambda r, d=d: soft(r - d), LINES, wave) for d in (0, shift_mm))
    timed = still(wave=wave)
    later = timed.line_times_s[:, None, None] >= 100 + 0.55 * SCAN_S
    kspace = replace(timed, read=np.where(later, after, before).__getitem__)
    waves = [np.vstack([wave.k_per_m, np.zeros(READOUT.samples)])]  # too soft a body for AutoPSF
    clean = solve(replace(timed, read=before.__getitem__), waves=waves, corrections=OFF)
    on = solve(kspace, waves=waves)
    told = solve(kspace, waves=waves, corrections=Corrections(movement=False))
    moved = on.diagnostics.movement
    assert moved.time_s == pytest.approx(0.55 * SCAN_S, abs=0.05 * SCAN_S)
    read, phase, partition = moved.shift_mm
    assert (read, partition) == pytest.approx((0, -2), abs=0.4)
    assert 0.8 < phase < 2.4  # across the seam, which here is a row of one ky, less of it shows
    assert (moved.corrected, told.diagnostics.movement.corrected) == (True, False)
    assert ghosts(on, clean) < 0.6 * ghosts(told, clean)
