"""A protocol whose wave is a file, from the simulator to the work store."""

import shutil

import numpy as np
import pytest

import waveqsm
from tests.sessions import stages_redone, stored
from waveqsm.studies.scoring import score_magnitude

PROTOCOL = """
[wave]
trajectory_file = "wave.txt"
[simulation]
matrix = [48, 40, 40]
acceleration = [2, 2]
coils = 8
"""


def describe(folder, radius_per_m):
    time_us = np.arange(0, 5001, 10)
    angle = 2 * np.pi * 5.02 * time_us / 5000
    table = np.c_[time_us, radius_per_m * (np.cos(angle) - 1), 0.7 * radius_per_m * np.sin(angle)]
    folder.mkdir(exist_ok=True)
    np.savetxt(folder / "wave.txt", table, header="time_us k_phase_per_m k_slice_per_m")
    (folder / "p.toml").write_text(PROTOCOL)
    return folder / "p.toml"


def test_images_follow_the_trajectorys_content_and_not_its_place(tmp_path):
    session = waveqsm.simulate_scans(describe(tmp_path / "first", 12), tmp_path / "scan")
    out = tmp_path / "out"

    def redone(protocol):
        before = stored(out)
        waveqsm.reconstruct(session.scans[0], protocol=protocol, output=out)
        return stages_redone(out, before)

    assert "image" in redone(session.protocol)
    assert score_magnitude(min(out.rglob("*part-mag*.nii.gz")), session.truth) < 8
    moved = shutil.move(tmp_path / "first", tmp_path / "moved")
    assert "image" not in redone(moved / "p.toml")
    assert "image" in redone(describe(moved, 12.2))


def test_g_factors_of_a_trajectory_are_refused(tmp_path):
    with pytest.raises(waveqsm.InputError, match=r"p\.toml.*trajectory_file"):
        waveqsm.gfactor(describe(tmp_path, 12), output=tmp_path / "out")
