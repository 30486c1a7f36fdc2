import numpy as np
import pytest

from waveqsm.protocol.simulation import SimulationSettings
from waveqsm.simulate.sampling import all_lines, is_imaged

COUNTS = (120, 90)


def imaged(**keys):
    settings = SimulationSettings(**keys)
    lines = all_lines(COUNTS, settings.partial_fourier)
    return lines[is_imaged(lines, COUNTS, settings)]


@pytest.mark.parametrize(
    ("keys", "share"),
    [
        ({}, 1),
        ({"variable_density": True}, 1),
        ({"elliptical": True}, np.pi / 4),
        ({"partial_fourier": (0.75, 0.8)}, 0.6),
    ],
)
def test_each_pattern_keeps_its_share_of_the_lines_and_the_centre(keys, share):
    lines = imaged(acceleration=(3, 2), **keys)
    assert len(lines) == pytest.approx(share * 120 * 90 / 6, rel=0.02)
    assert [0, 0] in lines.tolist()


def test_the_caipi_shift_moves_each_sampled_partition_by_so_many_lines():
    lines = imaged(acceleration=(5, 3), caipi_shift=2)
    assert [set(lines[lines[:, 1] == kz, 0] % 5) for kz in (-3, 0, 3, 6)] == [{3}, {0}, {2}, {4}]
