"""Fat that leaves a wave scan's field of view."""

import numpy as np
import pytest

from recon.kspace import Grid
from tests.simulation import WAVE, simulate_tiny
from waveqsm.io.raw import read_scans
from waveqsm.pipeline.fat_margin import cuts_scalp, with_fat_margin
from waveqsm.pipeline.reconstruction import stack_affine
from waveqsm.protocol import Protocol

GRID = Grid((60, 60, 60), np.diag([3.0, 3, 3, 1]))


@pytest.mark.parametrize(
    ("shift_mm", "with_neck", "is_cut"), [(0, False, False), (-12, False, True), (0, True, False)]
)
def test_a_cut_scalp_is_told_from_a_whole_one_and_from_a_neck(shift_mm, with_neck, is_cut):
    x, y, z = 3.0 * (np.indices(GRID.shape) - 30)
    brain = np.sqrt(x**2 + y**2 + z**2) < 66
    scalp = abs(np.sqrt((x - shift_mm) ** 2 + y**2 + z**2) - 80) < 4
    neck = (np.hypot(y, z) < 50) & (x < 0) & with_neck
    assert cuts_scalp((brain | scalp | neck).astype(np.complex64), GRID) is is_cut


def test_the_margin_holds_fats_shift_and_moves_no_voxel(tmp_path):
    protocol = Protocol.model_validate({"wave": WAVE})
    (scan,) = read_scans(simulate_tiny(tmp_path, reference="prescan"), protocol=protocol)
    wide = with_fat_margin(scan)
    before, after = (one.slabs[0].echoes[0].grid for one in (scan, wide))
    assert after.shape == (34, 24, 24)  # 434 Hz at 222 Hz a voxel
    assert after.affine @ [17, 12, 12, 1] == pytest.approx(before.affine @ [15, 12, 12, 1])
    assert stack_affine(wide) == pytest.approx(stack_affine(scan))
    assert wide.kept[0] == slice(2, 32)
