"""The whole way from MRD files to a map, and what the images keep of their raw file."""

import nibabel
import numpy as np

import waveqsm
from tests.sessions import ANNA, map_in, simulate_session
from waveqsm.io.images import ImageFiles, read_image


def test_a_session_as_mrd_gives_the_map_that_it_gives_as_twix(unbroken, tmp_path):
    scans = simulate_session(tmp_path / "in", raw_format="mrd")
    (done,) = waveqsm.run(scans, output=tmp_path / "out")  # the wave is the stored trajectory's
    ours, theirs = map_in(tmp_path / "out"), map_in(unbroken)
    assert np.linalg.norm(ours - theirs) < 0.05 * np.linalg.norm(theirs)
    twin = nibabel.load(unbroken / done.map.relative_to(tmp_path / "out"))
    np.testing.assert_allclose(nibabel.load(done.map).affine, twin.affine, atol=1e-3)
    assert ANNA.patient_id not in done.report.read_text()


def test_the_images_of_siemens_raw_data_keep_their_sign_when_read_again(unbroken):
    parts = (tuple(unbroken.rglob(f"*_run-1_*part-{part}_*.nii.gz")) for part in ("mag", "phase"))
    assert read_image(ImageFiles(*parts)).sign_known
