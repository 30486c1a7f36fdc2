"""Fat that leaves a wave scan's field of view."""

import numpy as np
import pytest

from recon.kspace import Grid
from recon.living.correction import Corrections
from recon.recipe import reconstruct
from tests.simulation import WAVE, simulate_tiny
from waveqsm.io.protocol import load_protocol
from waveqsm.io.raw import read_scans
from waveqsm.pipeline.fat_margin import cuts_scalp, solve_with_room_for_fat, with_fat_margin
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
    rows = (brain | scalp | neck)[:, ::2, ::2].reshape(60, -1).T
    assert cuts_scalp(rows.astype(np.complex64), GRID) is is_cut


def test_the_margin_holds_fats_shift_and_moves_no_voxel(tmp_path):
    protocol = Protocol.model_validate({"wave": WAVE})
    (scan,) = read_scans(simulate_tiny(tmp_path, reference="prescan"), protocol=protocol)
    wide = with_fat_margin(scan)
    before, after = (one.slabs[0].echoes[0].grid for one in (scan, wide))
    assert after.shape == (34, 24, 24)  # 434 Hz at 222 Hz a voxel
    assert after.affine @ [17, 12, 12, 1] == pytest.approx(before.affine @ [15, 12, 12, 1])
    assert stack_affine(wide) == pytest.approx(stack_affine(scan))
    assert wide.kept[0] == slice(2, 32)


@pytest.mark.parametrize(("subject", "is_cut"), [("sample", False), ("living", True)])
def test_an_independent_simulators_cut_scalp_shows_before_the_solution(data, subject, is_cut):
    home = data / "wave" / "sample"
    (scan,) = read_scans(
        data / "wave" / subject / "ori-1.dat",
        reference=home / "ori-1_ref.dat",
        protocol=load_protocol(home / "protocol.toml"),
    )
    tried = []

    def stop_at_the_solution(step, done, total):
        if step == "Solving":
            raise InterruptedError

    def solve(slab, looks=()):
        tried.append(slab.echoes[0].grid.shape[0])
        if not looks:
            raise InterruptedError
        uncorrected = Corrections(field=False, movement=False)
        reconstruct(slab, corrections=uncorrected, looks=looks, progress=stop_at_the_solution)

    with pytest.raises(InterruptedError):
        solve_with_room_for_fat(scan, solve, may_widen=True)
    assert (tried[-1] > tried[0]) is is_cut
