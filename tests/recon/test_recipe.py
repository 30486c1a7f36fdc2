"""AutoPSF and the whole recipe, on a head whose wave is played wrongly in known ways."""

from dataclasses import replace

import numpy as np
import pytest

from recon.autopsf.fit import fit_psf
from recon.autopsf.probes import group_probes
from recon.groups import fold
from recon.kspace import Acquisition, DataError, Readout
from recon.lattice import find_lattice
from recon.recipe import reconstruct
from recon.unfold import unfold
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
    true_coils,
    union,
)
from waveqsm.io.kspace.waves import nominal_wave
from waveqsm.io.raw import read_scans
from waveqsm.protocol import Protocol
from waveqsm.protocol.wave import WaveSettings
from waveqsm.qc.assessment import of_reconstruction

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


def acquire(trajectory, wave=WAVE, lines=LINES, readout=READOUT, snr=300):
    return scan(GRID, lines, ARRAY, readout=readout, wave=wave, trajectory=trajectory, snr=snr)


def warnings_of(result):
    return of_reconstruction(result.diagnostics).all_warnings


@pytest.fixture(scope="module")
def run():
    reference = scan(GRID, centre_lines(GRID, 20), ARRAY)

    def reconstruct_echoes(*echoes, centre_mm=(0, 0, 0), l1_wavelet=0.0):
        grid = make_grid(GRID.shape, centre_mm=centre_mm)
        *moved, calibration = (replace(kspace, grid=grid) for kspace in (*echoes, reference))
        result = reconstruct(
            Acquisition(tuple(moved), calibration, None), l1_wavelet=l1_wavelet, progress=quiet
        )
        doubts = [text for text in warnings_of(result) if "noise scan" not in text]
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
    trajectory = played(gain, delay_s, swapped, (0, 0) if undone else offset_m)
    (image,), diagnostics, doubts = run(
        acquire(trajectory), centre_mm=(0, *np.multiply(offset_m, 1000))
    )
    (fit,) = diagnostics.wave_fits
    assert fit.gain == pytest.approx(gain, abs=0.005)
    assert fit.delay_s == pytest.approx(delay_s, abs=1e-6)
    assert fit.swapped_axes == swapped
    assert fit.off_centre_cycles == pytest.approx(trajectory[2], abs=0.01)
    assert fit.residual_after < fit.residual_before / 2
    assert magnitude_error(image) < 0.05
    assert not doubts


def test_autopsf_finds_a_harmonic(run):
    trajectory = played()
    trajectory[0] += 0.02 * RADIUS * np.sin(6 * np.pi * WAVE.frequency_hz * READOUT.times_s)
    (fit,) = run(acquire(trajectory))[1].wave_fits
    assert (fit.trajectory - trajectory)[0].std() < 0.005 * RADIUS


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
    ("trajectory", "wave", "message"),
    [
        (played(), None, "look wave-encoded"),
        (0 * played(), WAVE, "are Cartesian"),
        (played(), corkscrew(READOUT, RADIUS, 2 * CYCLES), "do not fit the described wave"),
    ],
)
def test_a_plainly_wrong_description_is_refused(run, trajectory, wave, message):
    with pytest.raises(DataError, match=message):
        run(acquire(trajectory, wave))


@pytest.mark.parametrize(
    ("radius", "cycles"), [(1.2 * RADIUS, CYCLES), (RADIUS, CYCLES + 0.15), (RADIUS, CYCLES - 1)]
)
def test_a_wrong_description_is_put_right_and_told(run, radius, cycles):
    (image,), diagnostics, (doubt,) = run(acquire(played(), corkscrew(READOUT, radius, cycles)))
    assert "not as described" in doubt
    assert cycles * diagnostics.wave_fits[0].frequency_ratio == pytest.approx(CYCLES, abs=0.005)
    assert magnitude_error(image) < 0.05


def test_a_frequency_error_is_no_gain_delay_or_distortion(run):
    described = corkscrew(READOUT, RADIUS * 1.008, CYCLES / 1.008)  # the same gradient amplitude
    _, diagnostics, doubts = run(acquire(played(), described))
    (fit,) = diagnostics.wave_fits
    assert fit.frequency_ratio == pytest.approx(1.008, abs=5e-4)
    assert fit.gain == pytest.approx((1, 1), abs=0.003)
    assert fit.delay_s == pytest.approx((0, 0), abs=2e-6)
    assert fit.distortion < 0.01  # the drift of phase alone is 0.06
    assert not doubts


@pytest.mark.parametrize("shares", [(1, 0.4), (0, 1), (1, 0.01)])
def test_axes_of_unequal_amplitude_raise_no_doubt(run, shares):
    wave = replace(WAVE, k_per_m=np.array(shares)[:, None] * WAVE.k_per_m)
    (image,), diagnostics, doubts = run(acquire(played(np.multiply(shares, -1.02)), wave))
    assert not diagnostics.wave_fits[0].swapped_axes
    assert magnitude_error(image) < 0.05
    assert not doubts


@pytest.mark.parametrize("stated", [1, 1.1, 0.9])
def test_a_wave_measured_on_a_scanner_is_fitted_from_its_protocol(data, stated):
    """Its phase at the slab's centre is the measured one too, of which the grid gives no hint."""
    measured = np.load(data / "wave" / "measured_wave.npz")
    (wy, cy), (wz, cz) = measured["phase_axis"], measured["slice_axis"]
    trajectory = np.stack([1e3 * wy, 1e3 * wz, cy + cz]) / (2 * np.pi)
    grid, readout = make_grid((48, 24, 24)), Readout(768, 384, 768, 5.07e-3 / 768)
    wave = nominal_wave(WaveSettings(amplitude_mT_m=9.26 * stated, cycles=15), readout)
    kspace = scan(
        grid, lattice_lines(grid, 3, 2, 1), ARRAY, readout=readout, wave=wave, trajectory=trajectory
    )
    coils = true_coils(grid, ARRAY)
    folded = fold(kspace, find_lattice(kspace.lines), coils, quiet)
    fit, doubts = fit_psf(group_probes(folded), wave, quiet)

    def error(trajectory):
        image = np.empty(grid.shape, np.complex64)
        unfold(folded, trajectory, image, quiet)
        return relative_error(abs(image), abs(head(positions_mm(grid))))

    assert error(fit.trajectory) < 1.1 * error(trajectory)
    assert 15 * fit.frequency_ratio == pytest.approx(15.025, abs=0.01)
    assert ["gains of" in text for text in doubts] == ([] if stated == 1 else [True])


def test_noise_is_not_taken_for_a_wave(run):
    assert not run(acquire(None, None, snr=2))[2]


@pytest.mark.parametrize(
    "name", ["brain_xa61_16ch", "phantom_ve11_oblique", "phantom_7t_asymmetric_echo"]
)
def test_real_cartesian_scans_raise_no_alarm(data, name):
    (slab,) = read_scans(data / "twix" / f"{name}.dat", protocol=Protocol())[0].slabs
    result = reconstruct(slab, progress=quiet)
    assert not any("wave" in text for text in warnings_of(result))
    assert result.echoes.any()


def test_a_2d_slice_with_a_wave_is_fitted_without_doubts():
    grid = make_grid((40, 48, 1), fov_mm=(200, 180, 3))
    lines, trajectory = lattice_lines(grid, 2, 1), played((-1.03, 1), (15e-6, 0))
    kspace = scan(grid, lines, ARRAY, readout=READOUT, wave=WAVE, trajectory=trajectory)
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
    assert not any("wave-encoded" in text for text in warnings_of(result))


def test_a_missing_wave_is_refused_without_a_lattice_too(run):
    lines = all_lines(GRID)[np.random.default_rng(0).random(24 * 24) < 0.5]
    with pytest.raises(DataError, match="look wave-encoded"):
        run(acquire(played(), None, lines))


def test_a_missing_wave_is_noticed_with_one_coil():
    kspace = scan(GRID, all_lines(GRID), Array(1), readout=READOUT, trajectory=1.5 * played())
    try:
        result = reconstruct(Acquisition((kspace,), None, None), progress=quiet)
        told = " ".join(warnings_of(result))
    except DataError as error:
        told = str(error)
    assert "wave-encoded" in told
