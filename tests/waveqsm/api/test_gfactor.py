import numpy as np
import pytest

from waveqsm.api.gfactor import gfactor
from waveqsm.io.nifti import read_volume
from waveqsm.model.errors import InputError

WAVE = "[wave]\namplitude_mT_m = 3.0\ncycles = 4.2\n"
SCAN = "[simulation]\nmatrix = [24, 20, 18]\ncoils = 12\n"


def compare(folder, text):
    (folder / "protocol.toml").write_text(text)
    return gfactor(folder / "protocol.toml", folder / "out")


def test_the_wave_amplifies_noise_least(tmp_path):
    result = compare(tmp_path, WAVE + SCAN)
    wave, caipi, sense = result.schemes
    assert [wave.name, caipi.name, sense.name] == ["Wave-CAIPI", "2D-CAIPI", "SENSE"]
    assert 1 < wave.mean < 0.7 * min(caipi.mean, sense.mean)
    assert wave.maximum <= read_volume(wave.path).data.max() < caipi.maximum
    assert result.figure.read_bytes().startswith(b"\x89PNG")
    assert "cycles are rounded to 4" in result.notes[-1]


def test_unaccelerated_cartesian_scan_has_one_map_of_ones(tmp_path):
    (sense,) = compare(tmp_path, SCAN + "acceleration = [1, 1]\n").schemes
    g = read_volume(sense.path).data
    np.testing.assert_allclose(g[g > 0], 1, atol=1e-4)


def test_variable_density_is_refused_and_nothing_is_written(tmp_path):
    with pytest.raises(InputError, match=r"protocol\.toml.*variable_density"):
        compare(tmp_path, SCAN + "variable_density = true\n")
    assert not (tmp_path / "out").exists()
