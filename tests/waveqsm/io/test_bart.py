"""The files for BART, judged by `bart wave` itself."""

import shutil
import subprocess

import nibabel
import numpy as np
import pytest

import waveqsm
from tests.simulation import simulate_tiny
from waveqsm.io.bart import NAMES, read_cfl


def exported(folder, **settings):
    scan = simulate_tiny(folder / "scan", offset_mm=(5, -9, 12), **settings)
    protocol = scan.with_name("protocol.toml")
    return waveqsm.reconstruct(
        scan, protocol=protocol, output=folder / "out", export_bart=folder / "bart"
    )


@pytest.mark.skipif(not shutil.which("bart"), reason="needs BART")
@pytest.mark.parametrize(
    "settings",
    [{}, {"matrix": (29, 27, 21), "acceleration": (3, 1), "reflected": True}],
    ids=["even", "odd"],
)
def test_bart_wave_gives_our_image_with_its_phase(tmp_path, settings):
    done = exported(tmp_path, gradients={"gain": (0.95, 1.04), "delay_us": (9, -6)}, **settings)
    command = ["bart", "wave", "-i", "30", "-e", "1", *NAMES, "image"]
    subprocess.run(command, cwd=tmp_path / "bart", check=True, capture_output=True)
    theirs = read_cfl(tmp_path / "bart/image")
    magnitude, phase = (nibabel.load(p[0]).get_fdata() for p in (done.magnitudes, done.phases))
    ours = magnitude * np.exp(1j * phase)
    theirs *= np.linalg.norm(ours) / np.linalg.norm(theirs)  # BART normalises k-space
    assert np.linalg.norm(theirs - ours) < 0.02 * np.linalg.norm(ours)


def test_each_echo_gets_a_folder_and_a_cartesian_scan_a_wave_of_ones(tmp_path):
    exported(tmp_path, wave=None, echo_times_ms=(6, 12))
    assert sorted(path.name for path in (tmp_path / "bart").iterdir()) == ["echo-1", "echo-2"]
    maps, wave, kspace = (read_cfl(tmp_path / "bart/echo-2" / name) for name in NAMES)
    assert (maps.shape, kspace.shape) == ((30, 24, 24, 8), (90, 24, 24, 8))
    np.testing.assert_array_equal(wave, np.ones((90, 24, 24)))
