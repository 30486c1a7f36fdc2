import numpy as np
import pytest
from qsm_ci.qsm_eval import score_arrays
from skimage.metrics import structural_similarity

import waveqsm
from tests.inversion.sources import balls, solve
from waveqsm.io.nifti import write_volume
from waveqsm.model.volume import Volume

PROBLEM, TRUTH = balls()
# Room on two sides to crop, and none on a third, where the windows leave the image.
CHI, TRUTH, MASK = (
    np.pad(volume, ((14, 0), (0, 12), (0, 0)))[..., 4:]
    for volume in (solve(PROBLEM).chi_ppm + 0.003, TRUTH, PROBLEM.mask)
)
AFFINE = np.diag([1.5, 1.5, 1.5, 1])


def compare(folder, chi=CHI, reference=TRUTH, mask=MASK, affine=AFFINE):
    write_volume(folder / "map.nii", Volume(chi, affine))
    write_volume(folder / "reference.nii", Volume(reference, AFFINE))
    write_volume(folder / "mask.nii", Volume(mask, AFFINE))
    return waveqsm.compare(folder / "map.nii", folder / "reference.nii", mask=folder / "mask.nii")


def test_scores_agree_with_the_qsm_ci_scorer(tmp_path):
    ours, (theirs, _) = (
        compare(tmp_path),
        score_arrays(np.float64(CHI), np.float64(TRUTH), MASK, "chi"),
    )
    assert ours.nrmse_percent == pytest.approx(theirs["nrmse"], rel=1e-6)
    assert ours.hfen == pytest.approx(theirs["hfen"], rel=1e-6)
    assert ours.xsim == pytest.approx(theirs["xsim"], rel=1e-6)


def test_ssim_agrees_with_scikit_image_and_slope_with_numpy(tmp_path):
    _, similarity = structural_similarity(
        np.float64(CHI * MASK),
        np.float64(TRUTH * MASK),
        data_range=float(np.ptp(TRUTH[MASK])),
        gaussian_weights=True,
        use_sample_covariance=False,
        full=True,
    )
    scores = compare(tmp_path)
    assert scores.ssim == pytest.approx(similarity[MASK].mean(), rel=1e-6)
    assert scores.slope == pytest.approx(np.polyfit(TRUTH[MASK], CHI[MASK], 1)[0], rel=1e-5)


def test_storage_order_and_nans_outside_the_mask_do_not_matter(tmp_path):
    sagittal = np.where(MASK, CHI, np.nan).transpose(1, 2, 0)
    assert compare(tmp_path, sagittal, affine=AFFINE[:, [1, 2, 0, 3]]) == compare(tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"chi": CHI[1:]}, "map.nii does not match .*reference.nii"),
        ({"chi": CHI * np.nan}, "map.nii is NaN"),
        ({"reference": 0 * TRUTH}, "reference.nii is constant"),
        ({"mask": MASK & False}, "mask.nii is an empty mask"),
    ],
)
def test_what_cannot_be_scored_is_refused(tmp_path, change, message):
    with pytest.raises(waveqsm.InputError, match=message):
        compare(tmp_path, **change)
