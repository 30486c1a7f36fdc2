"""The scripts in examples/ and the first calls of docs/arrays.md, run as a user would run them."""

import re
import runpy
from pathlib import Path

import pytest

from tests.inversion.sources import balls, difference, solve
from tests.simulation import MAPPABLE, simulate_tiny
from waveqsm.studies.scoring import score_magnitude, score_map

ROOT = Path(__file__).parents[1]
FILES = ["ori-1.dat", "ori-1_ref.dat", "protocol.toml"]


@pytest.fixture
def run(monkeypatch, tmp_path):
    def run(name, *arguments):
        monkeypatch.setattr("sys.argv", [name, *arguments])
        return runpy.run_path(str(ROOT / "examples" / name))

    monkeypatch.chdir(tmp_path)
    return run


def test_the_manuals_first_calls_run_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulate_tiny(tmp_path, wave={"amplitude_mT_m": 4, "cycles": 7}).rename("scan.dat")
    Path("ori-1_ref.dat").rename("ref.dat")
    problem, _ = balls([(0, 0, 1)], voxel_size_mm=(1, 1, 1))
    (given,) = problem.orientations
    names = {"field_ppm": given.field_ppm, "mask": problem.mask, "magnitude": given.weight}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/arrays.md").read_text(), re.S)[1], names)
    assert tuple(names["A"].oshape) == names["y"].shape
    assert difference(names["chi"], solve(problem).chi_ppm) < 1e-3


def test_five_calls_give_a_map(run, tmp_path):
    simulate_tiny(tmp_path, **MAPPABLE)
    run("qsm_in_five_calls.py", *FILES, "chi.nii")
    nrmse_percent, slope = score_map(tmp_path / "chi.nii", tmp_path / "truth")
    assert nrmse_percent < 68
    assert 0.65 < slope < 1.1


def test_total_variation_gives_an_image(run, tmp_path, capsys):
    simulate_tiny(tmp_path)
    run("own_regulariser.py", *FILES, "magnitude.nii")
    out = capsys.readouterr().out
    assert float(re.search(r"([\d.]+)%", out)[1]) < 10
    assert score_magnitude(tmp_path / "magnitude.nii", tmp_path / "truth") < 8


def test_every_wave_beats_none_and_a_slew_limited_one_is_weaker(run, capsys):
    run("design_a_wave.py")
    none, *waves = map(float, re.findall(r"mean g ([\d.]+)", capsys.readouterr().out))
    assert 1 < waves[0] < waves[1] < waves[2] < none
