import numpy as np
import pytest

from tests.waveqsm.phase.heads import head
from waveqsm.phase.coils import combine_coils
from waveqsm.simulate.coils import head_array


def singularities(image, mask):
    """Count the loops of four voxels in the mask round which the phase makes a whole turn."""
    count = 0
    for axes in ((0, 1), (0, 2), (1, 2)):
        shifts = ((0, 0), (1, 0), (1, 1), (0, 1))
        loop = [np.roll(np.where(mask, image, np.nan), shift, axes) for shift in shifts]
        turn = sum(np.angle(loop[corner] * loop[corner - 1].conj()) for corner in range(4))
        count += np.count_nonzero(abs(turn) > np.pi)
    return count


def test_single_coils_have_singularities_at_7_t():
    brain = head().tissues.brain
    maps = head_array(16, 7.0).sensitivities(brain.shape, head().affine)
    assert any(singularities(single, brain) for single in maps)


@pytest.mark.parametrize(("coils", "tesla"), [(8, 3.0), (16, 7.0)])
def test_combined_coils_have_no_singularity_and_keep_signal_and_field(coils, tesla):
    tissues, brain = head().tissues, head().tissues.brain
    maps = head_array(coils, tesla).sensitivities(brain.shape, head().affine)
    gained = 20 * head().tissue_ppm
    echoes = tissues.magnitude * np.exp(1j * np.stack([0 * gained, gained]))
    combined = combine_coils((maps[:, None] * echoes).astype(np.complex64), (3, 3, 3))

    assert singularities(combined[0], brain) == 0
    best = tissues.magnitude * np.linalg.norm(maps, axis=0)
    assert np.percentile(abs(combined[0][brain]) / best[brain], 1) > 0.97
    assert (
        abs(np.angle(combined[1] * combined[0].conj() * np.exp(-1j * gained))[brain]).max() < 1e-3
    )
