"""A few of the sweep's variations at 3 mm, from twix file to map. benchmarks/sweep.py has more."""

import pytest

import waveqsm
from tests.simulation import MAPPABLE, simulate_tiny
from waveqsm.studies.scoring import score_magnitude, score_map

CASES = {
    "tilted, off-centre, other polarity": {
        "slab_tilt_deg": (-15, 8, 5),
        "offset_mm": (25, -20, 30),
        "gradients": {"gain": (-1.02, 0.98), "delay_us": (12, -8)},
    },
    "sagittal, odd matrix, 3x2, swapped axes": {
        "slab": "sagittal",
        "matrix": (61, 67, 55),
        "fov_mm": (183, 201, 165),
        "acceleration": (3, 2),
        "coils": 12,
        "gradients": {"swapped_axes": True},
    },
}


@pytest.mark.parametrize("case", CASES)
def test_slab_lattice_and_gradient_faults_do_not_spoil_the_map(tmp_path, case):
    simulate_tiny(tmp_path, **MAPPABLE | CASES[case])
    (output,) = waveqsm.run(tmp_path, protocol=tmp_path / "protocol.toml", output=tmp_path / "out")
    nrmse_percent, slope = score_map(output.map, tmp_path / "truth")
    assert nrmse_percent <= 69  # the bound for one orientation, as on the challenge's brain
    assert slope >= 0.65
    assert score_magnitude(output.magnitudes[0], tmp_path / "truth") <= 4.5
