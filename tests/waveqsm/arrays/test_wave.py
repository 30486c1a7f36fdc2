import nibabel
import numpy as np
import pytest
import sigpy

import waveqsm
from tests.inversion.sources import difference
from tests.simulation import WAVE, simulate_tiny
from waveqsm import InputError, arrays
from waveqsm.studies.scoring import score_magnitude


def read(path, wave=WAVE):
    reference = path.with_name("ori-1_ref.dat")
    return arrays.read_raw(path, reference=reference, protocol={"wave": wave})


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    errors = {"gain": (0.97, 1.02), "delay_us": (8, -5)}
    folder = tmp_path_factory.mktemp("scan")
    return simulate_tiny(folder, echo_times_ms=(6, 12), gradients=errors)


@pytest.fixture(scope="module")
def scan(path):
    return read(path)


@pytest.fixture(scope="module")
def images(scan):
    return arrays.reconstruct(scan)


def test_sigpy_solves_the_problem_of_a_scan_from_an_independent_simulator(data, tmp_path):
    folder = data / "wave/sample"
    scan = read(folder / "ori-1.dat", {"amplitude_mT_m": 4, "cycles": 7})
    A, y = arrays.wave_problem(scan)
    image = sigpy.app.LinearLeastSquares(A, y, max_iter=12, show_pbar=False).run()
    nibabel.Nifti1Image(abs(image), scan.affine).to_filename(tmp_path / "sigpy.nii")
    ours = arrays.reconstruct(scan)
    nibabel.Nifti1Image(abs(ours.echoes[0]), ours.affine).to_filename(tmp_path / "ours.nii")
    theirs, own = (
        score_magnitude(tmp_path / f"{n}.nii", folder / "truth") for n in ("sigpy", "ours")
    )
    assert theirs < 1.1 * own
    assert difference(image, ours.echoes[0]) < 0.06


def test_the_images_are_those_of_the_command(path, images, tmp_path):
    folder = path.parent
    waveqsm.reconstruct(
        path, reference=folder / "ori-1_ref.dat", protocol=folder / "protocol.toml", output=tmp_path
    )
    written = nibabel.load(next(tmp_path.rglob("*echo-2_part-mag*.nii.gz")))
    np.testing.assert_allclose(written.affine, images.affine, atol=1e-4)
    assert difference(abs(images.echoes[1]), written.get_fdata()) < 1e-5
    assert (images.te_ms, images.b0_t) == (pytest.approx((6, 12)), pytest.approx(3, abs=0.01))


def test_autopsf_finds_the_gradients_errors(scan):
    psf = arrays.fit_psf(scan, echo=0)
    assert psf.gain == pytest.approx((0.97, 1.02), abs=0.01)
    assert psf.trajectory.shape == (3, len(scan.times_s(0)))


def test_given_maps_and_waves_take_the_place_of_ours(scan, images):
    maps = arrays.coil_maps(scan)
    assert maps.shape == (scan.samples(0).shape[1], *scan.shape)
    waves = [arrays.fit_psf(scan, echo=0), arrays.fit_psf(scan, echo=1).trajectory]
    gain = 2j * np.linspace(1, 2, scan.shape[1])[:, None]
    given = arrays.reconstruct(scan, maps=np.asfortranarray(gain * maps), psf=waves)
    assert difference(gain * given.echoes, images.echoes) < 0.02


def test_the_operator_explains_the_samples_with_given_maps_too(scan, images):
    A, y = arrays.wave_problem(scan, echo=1, maps=3 * arrays.coil_maps(scan))
    image = images.echoes[1] / 3
    assert difference(A(image), y) < 0.1
    assert difference(A.N(image), A.H(A(image))) < 1e-4


def test_a_cartesian_scan_has_an_operator_and_no_psf(tmp_path):
    scan = read(simulate_tiny(tmp_path, wave=None), wave=None)
    A, y = arrays.wave_problem(scan)
    assert difference(A(arrays.reconstruct(scan).echoes[0]), y) < 0.1
    with pytest.raises(InputError, match="described as Cartesian"):
        arrays.fit_psf(scan)


def test_a_trajectory_in_radians_is_refused(scan):
    trajectory = 2 * np.pi * arrays.fit_psf(scan, echo=0).trajectory
    with pytest.raises(InputError, match=r"unexplained.*1/m"):
        arrays.wave_problem(scan, echo=0, psf=trajectory)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda scan: arrays.fit_psf(scan), "echo is None, and the scan has 2"),
        (lambda scan: arrays.reconstruct("scan.dat"), "read_raw"),
        (lambda scan: arrays.reconstruct(scan, maps=np.ones((*scan.shape, 8))), "coils, x, y, z"),
        (lambda scan: arrays.reconstruct(scan, psf=np.zeros((3, 90))), "one for each"),
        (lambda scan: arrays.wave_problem(scan, echo=0, psf=np.zeros((90, 3))), r"\(3, 90\)"),
        (lambda scan: arrays.read_raw("scan.dat", protocol={"wave": {"cycle": 7}}), "mean cycles"),
        (lambda scan: arrays.read_raw("missing.dat"), "missing.dat"),
    ],
)
def test_bad_input_is_refused_by_name(scan, call, message):
    with pytest.raises(InputError, match=message):
        call(scan)


def test_the_g_factor_of_two_coils_is_its_closed_form():
    """Aliases whose coil vectors are 30 degrees apart have g = 1 / sin(30 degrees)."""
    maps = np.zeros((2, 4, 4, 4))
    maps[0, :, :2], maps[0, :, 2:], maps[1, :, 2:] = 5, np.cos(np.pi / 6), np.sin(np.pi / 6)
    sampling = {"voxel_size_mm": (2, 2, 2), "caipi_shift": 0, "psf": None}
    np.testing.assert_allclose(arrays.g_factor(maps, acceleration=(2, 1), **sampling), 2, rtol=1e-4)
    with pytest.raises(InputError, match=r"grid of \(6, 4\)"):
        arrays.g_factor(maps, acceleration=(3, 1), **sampling)
