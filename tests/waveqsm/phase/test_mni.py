from dataclasses import replace

import numpy as np
import pytest

from tests.waveqsm.phase.mni_heads import aal, dice, warped_head
from waveqsm.io.atlas import read_atlas
from waveqsm.io.template import read_template
from waveqsm.phase.mni.deformation import folds
from waveqsm.phase.mni.warp import carry_labels, fit_warp
from waveqsm.qc.assessment import of_atlas
from waveqsm.qc.atlas import atlas_warnings
from waveqsm.qc.verdicts import Level


@pytest.fixture(scope="module")
def atlas():
    return read_atlas(aal())


def restored(field, mapped, change, affine):
    """Return both with `change` applied to every volume."""
    names = "mask", "brain_mask", "magnitude", "r2star_per_s"
    return (
        replace(field, affine=affine, **{name: change(getattr(field, name)) for name in names}),
        replace(mapped, affine=affine, chi_ppm=change(mapped.chi_ppm), mask=change(mapped.mask)),
    )


def test_the_deep_nuclei_follow_a_known_warp_in_left_handed_sagittal_storage(atlas):
    field, mapped, truth = warped_head(atlas)
    affine = field.affine[:, [2, 1, 0, 3]]
    field, mapped = restored(field, mapped, np.transpose, affine)
    warp = fit_warp(field, mapped, read_template())
    assert min(dice(carry_labels(atlas, warp, field.brain_mask, affine), truth.T).values()) >= 0.8
    assert of_atlas(atlas, warp).all_warnings == ()


def test_a_head_whose_front_is_labelled_back_fails_and_the_fit_repeats(atlas):
    field, mapped, _ = warped_head(atlas, voxel_mm=4.0)
    field, mapped = restored(field, mapped, lambda volume: volume[:, ::-1], field.affine)
    warp, again = (fit_warp(field, mapped, read_template()) for _ in range(2))
    measures = of_atlas(atlas, warp).measures
    assert max(check.level(value) for check, value in measures.items()) == Level.FAIL
    assert np.array_equal(warp.matrix, again.matrix)
    assert np.array_equal(warp.displacement_mm, again.displacement_mm)


def test_a_mirrored_atlas_is_noticed_by_its_names(atlas):
    (warning,) = atlas_warnings(replace(atlas, affine=np.diag([-1, 1, 1, 1]) @ atlas.affine))
    assert "108 of 108 regions" in warning


@pytest.mark.parametrize(("slope", "folded"), [(-0.9, False), (-1.1, True)])
def test_a_deformation_folds_once_it_reverses_an_axis(slope, folded):
    displacement = 2 * np.indices((4, 4, 4), np.float32) * np.reshape([0, slope, 0], (3, 1, 1, 1))
    assert folds(displacement, np.ones((4, 4, 4), bool), (2, 2, 2)) == folded
