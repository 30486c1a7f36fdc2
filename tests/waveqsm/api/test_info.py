import json

import pytest

from tests.waveqsm.io.twix.files import Editable, simulated
from waveqsm.api.info import info


def test_the_sample_is_described_with_or_without_its_wave(data):
    folder = data / "wave" / "sample"
    found = info(folder / "ori-1.dat")
    assert (found.matrix, found.voxel_size_mm, found.coils) == ((100, 90, 84), (2, 2, 2), 12)
    assert (found.acceleration, found.caipi_shift, found.readout_oversampling) == ((3, 3), 1, 3)
    assert found.b0_direction[2] == pytest.approx(0.9903)  # tilted by 8 degrees
    assert found.wave is None
    wave = info(str(folder / "ori-1.dat"), protocol=folder / "protocol.toml").wave
    assert (wave.amplitude_mT_m, wave.cycles, wave.source) == ((4, 4), 7, "protocol")
    assert info(folder / "ori-1_ref.dat").acceleration == (1, 1)


def test_the_json_names_no_patient(data):
    text = json.dumps(info(data / "wave" / "sample" / "ori-1.dat").as_dict())
    assert json.loads(text)["name"] == "gre_wave"
    assert "virtual" not in text.lower()


def test_the_headers_wave_keys_and_wip_entries_are_shown(tmp_path):
    keys = {"WaveReadoutKspaceRadius_1_mm": 0.02}
    file = Editable.of(simulated()).parameters(keys).entries({"sWipMemBlock.adFree[2]": 6.5})
    found = info(file.save(tmp_path / "a.dat"))
    assert (found.header_wave_keys, found.wip_entries) == (keys, {"sWipMemBlock.adFree[2]": 6.5})
    assert "no full wave description" in found.warnings[0]
