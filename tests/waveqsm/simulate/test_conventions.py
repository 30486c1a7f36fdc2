"""Signs, axes and scales of the files, as other programs and another simulator see them."""

import json

import mapvbvd
import numpy as np
import pytest
from scipy import ndimage

from tests.simulation import simulate_tiny
from tests.waveqsm.simulate import peer
from waveqsm.io.nifti import write_volume
from waveqsm.model.volume import Volume
from waveqsm.simulate.geometry import SlabGeometry, grid_points

FULL = {"wave": None, "acceleration": (1, 1), "reference": "integrated", "coils": 4}


@pytest.mark.parametrize("slab", ["transverse", "sagittal", "coronal"])
def test_a_forward_fft_along_the_quaternions_axes_gives_the_truth(tmp_path, slab):
    place = {"slab": slab, "slab_tilt_deg": (14, -9, 20), "offset_mm": (20, -30, 12)}
    size = {"matrix": (29, 27, 25), "fov_mm": (210, 210, 200), "echo_times_ms": (2.5,)}
    image, affine = peer.magnitude(simulate_tiny(tmp_path, **FULL, **place, **size))
    truth = peer.on_grid(tmp_path / "truth" / "magnitude.nii.gz", image.shape, affine)
    assert peer.correlation(image, truth) > 0.97
    assert all(peer.correlation(np.flip(image, axis), truth) < 0.93 for axis in range(3))


def test_the_independent_samples_head_comes_out_where_its_own_simulator_put_it(tmp_path, data):
    sample = data / "wave" / "sample"
    maps = {f"{name}_file": sample / "truth" / f"{name}.nii.gz" for name in ("chi", "magnitude")}
    slab = {"matrix": (48, 24, 24), "fov_mm": (200, 180, 168), "slab_tilt_deg": (8, 0, 0)}
    path = simulate_tiny(tmp_path, **FULL | {"coils": 16}, **maps, **slab)
    ours, our_affine = peer.magnitude(path)
    theirs, their_affine = peer.magnitude(sample / "ori-1_ref.dat")
    assert our_affine == pytest.approx(their_affine, abs=1e-3)
    match = peer.correlation(ours, theirs)
    assert match > 0.9
    for axis in range(3):
        assert peer.correlation(np.roll(np.flip(ours, axis), 1, axis), theirs) < match


def test_phase_rises_along_b0_from_a_paramagnetic_sphere_by_the_dipole_law(tmp_path):
    shape = (64, 64, 64)
    affine = SlabGeometry(np.full(3, 128.0), np.eye(3), np.zeros(3)).affine(shape)
    r = np.linalg.norm(grid_points(affine, *map(np.arange, shape)), axis=0)
    write_volume(tmp_path / "chi.nii", Volume(0.5 * np.clip(8 - r / 2, 0, 1), affine))
    write_volume(tmp_path / "magnitude.nii", Volume(np.clip(9 - r / 6, 0, 1), affine))
    maps = {"chi_file": tmp_path / "chi.nii", "magnitude_file": tmp_path / "magnitude.nii"}
    slab = {"matrix": (32, 32, 32), "fov_mm": (128, 128, 128), "slab_tilt_deg": (30, 0, 0)}
    path = simulate_tiny(tmp_path, **FULL, **maps, **slab, echo_times_ms=(5, 15), bipolar=True)

    (first, affine), (second, _) = (peer.coil_images(path, echo) for echo in (0, 1))
    measured = np.angle((second * first.conj()).sum(axis=0))
    points = grid_points(affine, *map(np.arange, measured.shape))
    r = np.maximum(np.linalg.norm(points, axis=0), 1)
    field_ppm = 0.5 / 3 * (15 / r) ** 3 * (3 * (points[2] / r) ** 2 - 1)
    law, shell = 2 * np.pi * 42.577 * 3 * field_ppm * 0.010, (r > 22) & (r < 36)
    assert np.linalg.norm((measured - law)[shell]) < 0.06 * np.linalg.norm(law[shell])


def test_the_brain_has_the_snr_that_was_asked_for_by_the_noise_scans_measure(tmp_path):
    path = simulate_tiny(tmp_path, **FULL, snr=40, echo_times_ms=(2.5,))
    noise = np.hstack([line.data for line in peer.measurements(path)[0]["mdb"]])
    images, affine = peer.coil_images(path)
    samples, dwell_s = 90 * 24 * 24, 4.5e-3 / 90
    covariance = noise @ noise.conj().T / noise.shape[1] * samples * 5e-6 / dwell_s
    whitened = np.einsum("dc,c...->d...", np.linalg.inv(np.linalg.cholesky(covariance)), images)
    brain = peer.on_grid(tmp_path / "truth" / "brain.nii.gz", images.shape[1:], affine) > 0.5
    assert np.linalg.norm(whitened, axis=0)[brain].mean() == pytest.approx(40, rel=0.05)
    assert np.abs(whitened[:, :2, :2]).std() == pytest.approx(np.sqrt(1 - np.pi / 4), rel=0.2)


def test_the_head_turns_by_its_pose_and_the_coils_stay(tmp_path):
    turns = {"head_rotations_deg": ((0, 0, 0), (0, 0, 25)), "fov_mm": (210, 210, 168)}
    simulate_tiny(tmp_path, **FULL, **turns, echo_times_ms=(2.5,))
    (first, affine), (second, _) = (peer.coil_images(tmp_path / f"ori-{n}.dat") for n in (1, 2))
    pose = np.array(json.loads((tmp_path / "truth" / "poses.json").read_text())[1])
    before, after = (np.linalg.norm(images, axis=0) for images in (first, second))
    back = ndimage.affine_transform(after, np.linalg.inv(affine) @ pose @ affine)
    assert peer.correlation(before, back) > peer.correlation(before, after) + 0.03
    share_before, share_after = np.abs(first[0]) / before, np.abs(second[0]) / after
    turned = ndimage.affine_transform(share_after, np.linalg.inv(affine) @ pose @ affine)
    middle = np.s_[10:20, 8:16, 12:17]
    assert (share_before - share_after)[middle].std() < 0.3 * (share_before - turned)[middle].std()


@pytest.mark.parametrize("software", ["VB", "VE"])
def test_pymapvbvd_and_twixtools_read_the_same_lines_among_all_others(tmp_path, software):
    clutter = {"sync_packets": True, "extra_lines": True, "adjustment_scans": True}
    path = simulate_tiny(tmp_path, software=software, reference="prescan", **clutter)
    twix = mapvbvd.mapVBVD(str(path), quiet=True)
    twix = twix[-1] if isinstance(twix, list) else twix
    twix.image.flagRemoveOS = False
    theirs = twix.image.unsorted()
    ours = np.stack([line.data for line in peer.image_lines(path)])
    assert ours.shape == (144, 8, 90)
    assert np.array_equal(theirs.transpose(2, 1, 0), ours)
    assert twix.refscan.NAcq == 16 * 16
    assert twix.hdr.MeasYaps["sKSpace", "lBaseResolution"] == 30
