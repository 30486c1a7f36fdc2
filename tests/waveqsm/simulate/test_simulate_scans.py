import json

import numpy as np
import pytest

from tests.simulation import TINY, WAVE
from waveqsm.api.simulate import simulate_scans
from waveqsm.io.nifti import write_volume
from waveqsm.io.protocol import load_protocol, write_protocol
from waveqsm.model.errors import InputError
from waveqsm.model.volume import Volume
from waveqsm.protocol import Protocol
from waveqsm.simulate import receiver
from waveqsm.simulate.quirks import Quirks
from waveqsm.simulate.session import plan_session

SMALLEST = TINY | {"matrix": (12, 10, 10), "coils": 2, "reference_lines": 8}


def protocol_file(folder, name="scan.toml", **keys):
    tables = {"wave": WAVE, "simulation": SMALLEST | keys}
    write_protocol(folder / name, Protocol.model_validate(tables))
    return folder / name


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def test_a_session_is_its_scans_protocol_and_truth_and_replaces_an_earlier_one(tmp_path):
    protocol, output = protocol_file(tmp_path), tmp_path / "out"
    first = simulate_scans(protocol, output, orientations=2)
    assert [path.name for path in first.scans] == ["ori-1.dat", "ori-2.dat"]
    assert len(json.loads((first.truth / "poses.json").read_text())) == 2
    (output / "notes.txt").write_text("mine")
    simulate_scans(first.protocol, output)
    names = {"ori-1.dat", "ori-1_ref.dat", "protocol.toml", "truth", "notes.txt"}
    assert {path.name for path in output.iterdir()} == names
    assert load_protocol(first.protocol).wave == load_protocol(protocol).wave


def test_the_seed_alone_decides_the_files_wherever_the_samples_wait(tmp_path, monkeypatch):
    simulate_scans(protocol_file(tmp_path), tmp_path / "a")
    monkeypatch.setattr(receiver, "SPOOL_IN_MEMORY_BYTES", 1)
    simulate_scans(protocol_file(tmp_path), tmp_path / "b")
    simulate_scans(protocol_file(tmp_path, seed=1), tmp_path / "c")
    a, b, c = (contents(tmp_path / name) for name in "abc")
    assert a == b
    assert a["ori-1.dat"] != c["ori-1.dat"]


def test_an_interruption_leaves_nothing_new_and_keeps_what_was_there(tmp_path):
    def interrupt(step, done, total):
        if step == "Writing ori-1.dat":
            raise KeyboardInterrupt

    protocol, output = protocol_file(tmp_path), tmp_path / "out"
    with pytest.raises(KeyboardInterrupt):
        simulate_scans(protocol, output, progress=interrupt)
    assert not output.exists()
    before = contents(simulate_scans(protocol, output).folder)
    with pytest.raises(KeyboardInterrupt):
        simulate_scans(protocol_file(tmp_path, seed=1), output, progress=interrupt)
    assert contents(output) == before


def test_a_killed_runs_files_are_cleared_and_a_running_ones_are_not(tmp_path):
    def start_another(step, done, total):
        with pytest.raises(InputError, match="another simulation"):
            simulate_scans(protocol, output)

    protocol, output = protocol_file(tmp_path), tmp_path / "out"
    (output / ".partial-simulation").mkdir(parents=True)
    (output / ".partial-simulation" / "ori-2.dat").write_text("half")
    assert len(simulate_scans(protocol, output, progress=start_another).scans) == 1
    assert not list(output.glob(".*"))


def test_raw_files_from_elsewhere_are_never_overwritten(tmp_path):
    (tmp_path / "ori-1.dat").write_text("a volunteer")
    with pytest.raises(InputError, match=r"ori-1\.dat would be overwritten"):
        simulate_scans(protocol_file(tmp_path), tmp_path)
    assert (tmp_path / "ori-1.dat").read_text() == "a volunteer"


def test_an_output_that_is_a_file_and_a_count_of_zero_are_refused(tmp_path):
    protocol = protocol_file(tmp_path)
    with pytest.raises(InputError, match="cannot be written"):
        simulate_scans(protocol, protocol)
    with pytest.raises(InputError, match="0 orientations"):
        simulate_scans(protocol, tmp_path / "out", orientations=0)


@pytest.mark.parametrize(
    ("chi", "cause"),
    [(np.zeros((8, 8, 8)), "zero"), (np.full((8, 8, 8), 90), "ppm"), (np.ones((8, 8, 8, 2)), "3D")],
)
def test_a_users_map_that_cannot_be_a_head_is_refused_by_name(tmp_path, chi, cause):
    write_volume(tmp_path / "chi.nii", Volume(chi, np.eye(4)))
    write_volume(tmp_path / "mag.nii", Volume(np.ones((8, 8, 8)), np.eye(4)))
    protocol = protocol_file(tmp_path, chi_file="chi.nii", magnitude_file="mag.nii")
    with pytest.raises(InputError, match=rf"chi\.nii .*{cause}"):
        simulate_scans(protocol, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [("echo_times_ms = [5, 7]", "no room for readouts"), ('chi_file = "a.nii"', "go together")],
)
def test_keys_that_contradict_each_other_are_refused(tmp_path, keys, cause):
    (tmp_path / "bad.toml").write_text(f"[simulation]\n{keys}\n")
    with pytest.raises(InputError, match=rf"bad\.toml.*{cause}"):
        simulate_scans(tmp_path / "bad.toml", tmp_path / "out")


@pytest.mark.parametrize(
    ("name", "voxel_mm", "lines", "echo_time_s"),
    [("7t-wave-0.5mm", 0.5, 480 * 360 / 15, 0.019), ("3t-gre-1mm", 1, 224 * 192 / 4, 0.025)],
)
def test_the_presets_are_the_papers_scans(name, voxel_mm, lines, echo_time_s):
    protocol = load_protocol(name)
    echo = plan_session(protocol, protocol.simulation, Quirks())[""].first_echo
    assert echo.grid.slab.size_mm / echo.grid.scan_matrix == pytest.approx([voxel_mm] * 3)
    assert (len(echo.lines), echo.echo_time_s) == pytest.approx((lines, echo_time_s))
    assert 1 / (echo.samples * echo.dwell_s) == pytest.approx(100, rel=1e-3)
