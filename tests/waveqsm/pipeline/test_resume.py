import errno
import itertools
import os
import shutil
import subprocess
import time

import numpy as np
import pytest

import waveqsm
from tests.sessions import COMMAND, map_in, stages_redone, stored
from waveqsm.io.fingerprint import fingerprint
from waveqsm.pipeline import budget
from waveqsm.pipeline.log import HEARTBEAT_S, Log


def run(scans, folder, extra=""):
    protocol = folder.with_name(f"{folder.name}.toml")
    protocol.write_text((scans / "protocol.toml").read_text() + extra)
    return waveqsm.run(scans, protocol=protocol, output=folder)


def start(scans, folder):
    arguments = ["run", scans, "-p", scans / "protocol.toml", "-o", folder]
    return subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.DEVNULL)


def test_a_finished_run_computes_nothing_again(scans, finished):
    before = stored(finished)
    (output,) = run(scans, finished)
    assert stored(finished) == before
    assert output.map.is_file()
    assert len(output.magnitudes) == len(output.phases) == 2


def test_moved_inputs_are_recognised(scans, finished, tmp_path):
    before = stored(finished)
    run(shutil.copytree(scans, tmp_path / "moved"), finished)
    assert stored(finished) == before


@pytest.mark.parametrize(
    ("setting", "redone"),
    [
        ('[inversion]\nmethod = "tkd"', ["map", "outputs"]),
        ("[phase]\nflip_sign = true", ["field", "field", "map", "outputs", "pose"]),
        ('[inversion]\nmethod = "ndi"', []),
    ],
)
def test_a_changed_setting_redoes_only_what_depends_on_it(scans, finished, setting, redone):
    before = stored(finished)
    run(scans, finished, f"\n{setting}\n")
    assert stages_redone(finished, before) == redone


def test_a_run_takes_up_the_images_of_recon(scans, tmp_path, expected):
    folder = tmp_path / "out"
    waveqsm.reconstruct(scans / "ori-1.dat", protocol=scans / "protocol.toml", output=folder)
    before = stored(folder)
    run(scans, folder)
    assert stages_redone(folder, before).count("image") == 1
    np.testing.assert_array_equal(map_in(folder), expected)


def test_a_deleted_or_changed_output_is_written_again(scans, finished, expected):
    next(finished.rglob("*_Chimap.nii.gz")).write_bytes(b"overwritten")
    next(finished.rglob("*run-2_part-phase*.nii.gz")).unlink()
    before = stored(finished)
    (output,) = run(scans, finished)
    assert stages_redone(finished, before) == ["outputs"]
    assert all(path.is_file() for path in output.phases)
    np.testing.assert_array_equal(map_in(finished), expected)


def test_a_corrupt_store_costs_only_time(scans, finished, expected):
    random = np.random.default_rng(1)
    for number, path in enumerate(sorted((finished / "work").glob("*.h5"))):
        content = bytearray(path.read_bytes())
        content[random.integers(512, len(content))] ^= 1
        path.write_bytes(content[: len(content) // 2] if number % 2 else content)
    run(scans, finished)
    np.testing.assert_array_equal(map_in(finished), expected)


def test_a_run_that_is_killed_again_and_again_ends_with_the_same_map(scans, tmp_path, expected):
    raw = {path: fingerprint(path) for path in scans.glob("*.dat")}
    folder = tmp_path / "out"
    for sign in ("work/image-*", "work/field-*", "sub-01/anat/*"):
        process = start(scans, folder)
        while process.poll() is None and not any(folder.glob(sign)):
            time.sleep(0.005)
        process.kill()
        process.wait()
    before = stored(folder)
    run(scans, folder)
    assert "image" not in stages_redone(folder, before)
    assert not list(folder.rglob(".partial-*"))
    assert raw == {path: fingerprint(path) for path in raw}
    np.testing.assert_array_equal(map_in(folder), expected)


def test_two_runs_on_one_folder_share_the_work(scans, tmp_path, expected):
    processes = [start(scans, tmp_path / "out") for _ in range(2)]
    assert [process.wait(600) for process in processes] == [0, 0]
    assert (tmp_path / "out/logs/waveqsm.log").read_text().count("sub-01 inversion:") == 1
    np.testing.assert_array_equal(map_in(tmp_path / "out"), expected)


@pytest.mark.parametrize("files_that_fit", [0, 1, 9])
def test_a_full_disk_loses_nothing(scans, finished, expected, monkeypatch, files_that_fit):
    for path in [*finished.glob("work/map-*"), *finished.glob("work/outputs-*")]:
        path.unlink()
    before, writes = stored(finished), itertools.count()

    def fsync(descriptor):
        if next(writes) >= files_that_fit:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(waveqsm.InputError, match="No space left on device"):
            run(scans, finished)
    assert not list(finished.rglob(".partial-*"))
    np.testing.assert_array_equal(map_in(finished), expected)
    run(scans, finished)
    assert stages_redone(finished, before) == ["map", "outputs"]


def test_too_little_disk_is_refused_before_any_work(scans, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=2**20)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(waveqsm.InputError, match=r"about [\d.]+ MiB of disk, and 1.0 MiB is free"):
        run(scans, tmp_path / "out")
    assert not stored(tmp_path / "out")


def test_too_little_memory_is_refused_before_any_work(scans, tmp_path, monkeypatch):
    monkeypatch.setattr(budget, "_memory_limits", lambda: [2**40, 2**27])
    with pytest.raises(waveqsm.InputError, match=r"of memory, and 128.0 MiB is available"):
        run(scans, tmp_path / "out")
    assert not stored(tmp_path / "out")


def test_a_step_that_reports_nothing_is_logged_all_the_same(tmp_path, monkeypatch):
    assert HEARTBEAT_S < 60
    monkeypatch.setattr("waveqsm.pipeline.log.HEARTBEAT_S", 0.01)
    log = tmp_path / "log"
    book = Log(log, lambda *step: None)
    book.progress("Unfolding", 3, 10)
    with book.heartbeat():
        while not (log.exists() and log.read_text().count("\n") >= 2):
            time.sleep(0.01)
    assert log.read_text().count("Unfolding: 3 of 10") >= 2
