"""AutoPSF and the whole recipe, on a head whose wave is played wrongly in known ways."""

from dataclasses import replace

import numpy as np
import pytest

from recon.kspace import Acquisition, DataError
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
    union,
)
from waveqsm.io.twix import read_scans
from waveqsm.protocol import Protocol

ARRAY, RADIUS, CYCLES = Array(12), 14.0, 4
GRID = make_grid((40, 24, 24))
READOUT = full_readout(GRID, 3)
WAVE = corkscrew(READOUT, RADIUS, CYCLES)
LINES = lattice_lines(GRID, 2, 2, 1)


def played(gain=(1, 1), delay_s=(0, 0), swapped=False, offset_m=(0, 0), readout=READOUT):
    y, z = 2 * np.pi * WAVE.frequency_hz * (readout.times_s - np.array(delay_s)[:, None])
    shapes = [np.sin(y), -np.cos(z)] if swapped else [-np.cos(y), np.sin(z)]
    k = RADIUS * np.array(gain)[:, None] * shapes
    return np.vstack([k, offset_m @ k])


def acquire(psf, wave=WAVE, lines=LINES, readout=READOUT, snr=300):
    return scan(GRID, lines, ARRAY, readout=readout, wave=wave, psf=psf, snr=snr)


@pytest.fixture(scope="module")
def run():
    reference = scan(GRID, centre_lines(GRID, 20), ARRAY)

    def reconstruct_echoes(*echoes, centre_mm=(0, 0, 0), l1_wavelet=0.0):
        grid = make_grid(GRID.shape, centre_mm=centre_mm)
        *moved, calibration = (replace(kspace, grid=grid) for kspace in (*echoes, reference))
        result = reconstruct(
            Acquisition(tuple(moved), calibration, None), l1_wavelet=l1_wavelet, progress=quiet
        )
        doubts = [text for text in result.diagnostics.warnings if "noise scan" not in text]
        return result.echoes, result.diagnostics, doubts

    return reconstruct_echoes


def magnitude_error(image):
    r = positions_mm(GRID)
    return relative_error(abs(image), abs(head(r)) * np.linalg.norm(ARRAY(r), axis=0))


@pytest.mark.parametrize(
    ("gain", "delay_s", "swapped", "offset_m", "undone"),
    [
        ((0.97, 1.03), (20e-6, -20e-6), False, (0, 0), False),
        ((-1.02, 0.98), (0, 10e-6), True, (0, 0), False),
        ((1.03, -0.97), (-15e-6, 5e-6), False, (0.04, -0.04), False),
        ((-1, -1), (0, 0), False, (0.04, 0.03), True),
    ],
)
def test_autopsf_finds_how_the_wave_was_played(run, gain, delay_s, swapped, offset_m, undone):
    psf = played(gain, delay_s, swapped, (0, 0) if undone else offset_m)
    (image,), diagnostics, doubts = run(acquire(psf), centre_mm=(0, *np.multiply(offset_m, 1000)))
    (fit,) = diagnostics.wave_fits
    assert fit.gain == pytest.approx(gain, abs=0.005)
    assert fit.delay_s == pytest.approx(delay_s, abs=1e-6)
    assert fit.swapped_axes == swapped
    assert fit.off_centre_cycles == pytest.approx(psf[2], abs=0.01)
    assert fit.residual_after < fit.residual_before / 2
    assert magnitude_error(image) < 0.05
    assert not doubts


def test_autopsf_finds_a_harmonic(run):
    psf = played()
    psf[0] += 0.02 * RADIUS * np.sin(6 * np.pi * WAVE.frequency_hz * READOUT.times_s)
    (fit,) = run(acquire(psf))[1].wave_fits
    assert (fit.psf - psf)[0].std() < 0.005 * RADIUS


def test_bipolar_echoes_keep_their_phase_difference(run):
    backward = replace(READOUT, backward=True)
    faults = {"gain": (1.03, -0.98), "delay_s": (10e-6, -10e-6)}
    second = acquire(
        played(**faults, readout=backward), corkscrew(backward, RADIUS, CYCLES), readout=backward
    )
    echoes, _, _ = run(acquire(played(**faults)), second)
    assert relative_error(echoes[1], echoes[0]) < 0.05


def test_a_helix_that_starts_on_its_line_leaves_no_phase_ramp(run):
    started = played() + np.array([[RADIUS], [0], [0]])
    (image,), (centred,) = run(acquire(started))[0], run(acquire(played()))[0]
    assert relative_error(image, centred) < 0.05


def test_reference_lines_among_the_image_lines_go_through_the_operator(run):
    kspace = acquire(played((-1.02, 1)), lines=union(LINES, centre_lines(GRID, 8)))
    (image,), diagnostics, _ = run(kspace)
    assert diagnostics.solver == "operator"
    assert magnitude_error(image) < 0.05


def test_autopsf_needs_no_lattice(run):
    lines = all_lines(GRID)[np.random.default_rng(0).random(24 * 24) < 0.5]
    _, diagnostics, doubts = run(acquire(played((-1.03, 0.97), (20e-6, 0)), lines=lines))
    (fit,) = diagnostics.wave_fits
    assert fit.gain == pytest.approx((-1.03, 0.97), abs=0.01)
    assert fit.delay_s == pytest.approx((20e-6, 0), abs=2e-6)
    assert not doubts


@pytest.mark.parametrize(
    ("psf", "wave", "message"),
    [
        (played(), None, "look wave-encoded"),
        (0 * played(), WAVE, "are Cartesian"),
        (played(), corkscrew(READOUT, RADIUS, 2 * CYCLES), "do not fit the described wave"),
        (played(), corkscrew(READOUT, RADIUS, CYCLES - 1), "do not fit the described wave"),
    ],
)
def test_a_plainly_wrong_description_is_refused(run, psf, wave, message):
    with pytest.raises(DataError, match=message):
        run(acquire(psf, wave))


@pytest.mark.parametrize(("radius", "cycles"), [(1.2 * RADIUS, CYCLES), (RADIUS, CYCLES + 0.15)])
def test_a_slightly_wrong_description_is_told(run, radius, cycles):
    _, _, (doubt,) = run(acquire(played(), corkscrew(READOUT, radius, cycles)))
    assert "not as described" in doubt


def test_noise_is_not_taken_for_a_wave(run):
    assert not run(acquire(None, None, snr=2))[2]


@pytest.mark.parametrize(
    "name", ["brain_xa61_16ch", "phantom_ve11_oblique", "phantom_7t_asymmetric_echo"]
)
def test_real_cartesian_scans_raise_no_alarm(data, name):
    (slab,) = read_scans(data / "twix" / f"{name}.dat", protocol=Protocol())[0].slabs
    result = reconstruct(slab, progress=quiet)
    assert not any("wave" in text for text in result.diagnostics.warnings)
    assert result.echoes.any()


def test_a_2d_slice_with_a_wave_is_fitted_without_doubts():
    grid = make_grid((40, 48, 1), fov_mm=(200, 180, 3))
    lines, psf = lattice_lines(grid, 2, 1), played((-1.03, 1), (15e-6, 0))
    kspace = scan(grid, lines, ARRAY, readout=READOUT, wave=WAVE, psf=psf)
    reference = scan(grid, centre_lines(grid, 24), ARRAY)
    diagnostics = reconstruct(Acquisition((kspace,), reference, None), progress=quiet).diagnostics
    assert diagnostics.wave_fits[0].gain[0] == pytest.approx(-1.03, abs=0.005)
    assert all("noise scan" in text for text in diagnostics.warnings)


@pytest.mark.parametrize("wave", [None, WAVE])
def test_a_slice_beyond_the_head_is_not_refused(wave):
    grid = make_grid((40, 48, 1), fov_mm=(200, 180, 3), centre_mm=(0, 0, 100))
    kspace = scan(grid, lattice_lines(grid, 2, 1), ARRAY, readout=READOUT, wave=wave)
    reference = scan(grid, centre_lines(grid, 24), ARRAY)
    result = reconstruct(Acquisition((kspace,), reference, None), progress=quiet)
    assert np.isfinite(result.echoes).all()
    assert not any("wave-encoded" in text for text in result.diagnostics.warnings)


def test_a_missing_wave_is_refused_without_a_lattice_too(run):
    lines = all_lines(GRID)[np.random.default_rng(0).random(24 * 24) < 0.5]
    with pytest.raises(DataError, match="look wave-encoded"):
        run(acquire(played(), None, lines))


def test_a_missing_wave_is_noticed_with_one_coil():
    kspace = scan(GRID, all_lines(GRID), Array(1), readout=READOUT, psf=1.5 * played())
    try:
        result = reconstruct(Acquisition((kspace,), None, None), progress=quiet)
        told = " ".join(result.diagnostics.warnings)
    except DataError as error:
        told = str(error)
    assert "wave-encoded" in told
