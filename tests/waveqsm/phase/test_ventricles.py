from dataclasses import replace

import numpy as np
import pytest

from tests.waveqsm.phase.heads import head, positions, scan
from waveqsm.model.errors import PhaseError
from waveqsm.model.volume import TissueField
from waveqsm.phase.ventricles import find_ventricles
from waveqsm.simulate.anatomy import FLUID


def field_of(model, tesla):
    image, brain = scan(model, (5, 25), tesla, bias=tesla / 7), model.tissues.brain
    first, last = abs(image.echoes)
    r2star = (np.log(first / last) / 0.02).clip(0) * brain
    return TissueField(0 * first, brain, brain, first, first, r2star, model.affine, 1.0)


@pytest.mark.parametrize("tesla", [3, 7])
def test_the_ventricles_are_fluid_on_both_sides_and_no_sulcus(tesla):
    model = head((2, 2, 2), (144, 180, 144))
    field = field_of(model, tesla)
    found = find_ventricles(field, field.mask)
    x, _, z = 100 * positions(found.shape, model.affine)[:, found]
    assert model.tissues.r2star_per_s[found].mean() == pytest.approx(FLUID.r2star_per_s, abs=1)
    assert 0.3 < (x > 0).mean() < 0.7
    assert abs(x).max() < 30
    assert z.max() < 26


def test_without_fluid_or_without_r2star_none_are_made_up():
    field = field_of(head((2, 2, 2), (144, 180, 144)), 3)
    noise = np.random.default_rng(0).normal(20, 4, field.mask.shape).astype(np.float32)
    for r2star, reason in [(noise, "0.0 mL of fluid"), (None, "two echoes")]:
        with pytest.raises(PhaseError, match=reason):
            find_ventricles(replace(field, r2star_per_s=r2star), field.mask)
