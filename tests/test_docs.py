"""The manual's examples: the walk-through is run, and every other one is at least understood."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from dask_jobqueue import SLURMCluster

import waveqsm
from tests.sessions import simulate_session
from waveqsm.cli import app
from waveqsm.io.protocol import load_protocol
from waveqsm.studies.scoring import score_map

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BIN = Path(sys.executable).parent


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def parse(line):
    _, name, *arguments = shlex.split(line, comments=True)
    return typer.main.get_command(app).commands[name].make_context(name, arguments).params


def test_the_first_scan_runs_as_written(tmp_path):
    page = ROOT / "docs/first-scan.md"
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"}}
    subprocess.run(["sh", "-ec", "".join(blocks(page, "sh"))], check=True, **options)
    subprocess.run([sys.executable, "-c", "".join(blocks(page, "python"))], check=True, **options)
    chi = tmp_path / "out/sub-01/anat/sub-01_Chimap.nii.gz"
    nrmse_percent, slope = score_map(chi, tmp_path / "scans/truth")
    assert nrmse_percent <= 53
    assert 0.65 <= slope <= 1.05


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse_protocols_load_and_links_lead_somewhere(page, tmp_path):
    script = "".join(blocks(page, "sh")).replace("\\\n", " ")
    for line in re.findall(r"^waveqsm .*", script, re.MULTILINE):
        assert parse(line)
    for text in blocks(page, "toml"):
        (tmp_path / "example.toml").write_text(text)
        assert load_protocol(tmp_path / "example.toml").model_fields_set
    for link in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
        assert (page.parent / link).exists()


def test_the_systemd_unit_starts_a_watcher():
    (line,) = re.findall(r"ExecStart=(.*)", (ROOT / "docs/site/waveqsm-watch.service").read_text())
    assert list(parse(line)["rule"]) == ["wave*=/etc/waveqsm/wave.toml"]


def test_the_yarra_mode_leaves_images_directly_in_the_output_folder(tmp_path):
    scans = simulate_session(tmp_path / "in", orientations=1, reference="prescan")
    script = shutil.copy(ROOT / "docs/site/waveqsm-yarra", tmp_path)
    (tmp_path / "waveqsm").symlink_to(BIN / "waveqsm")
    (tmp_path / "out").mkdir()
    (arguments,) = re.findall(r'Args="(.*)"', (ROOT / "docs/site/waveqsm.mode").read_text())
    macros = {
        "%rid": scans,
        "%rif": "ori-1.dat",
        "%rod": "out",
        "%tmp": "tmp",
        "/etc/waveqsm": scans,
    }
    for macro, value in (macros | {"wave.toml": "protocol.toml"}).items():
        arguments = arguments.replace(macro, str(value))
    subprocess.run([script, *arguments.split()], cwd=tmp_path, check=True)
    assert len(list((tmp_path / "out").glob("*.dcm"))) == 2 * 40


def test_the_slurm_example_asks_for_workers_that_offer_memory(monkeypatch):
    """No job is submitted: the example's cluster is made on loopback and never scaled."""
    scripts, start = [], SLURMCluster.__init__
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    monkeypatch.setattr(
        SLURMCluster,
        "__init__",
        lambda self, **keys: start(self, scheduler_options=loopback, **keys),
    )
    monkeypatch.setattr(SLURMCluster, "scale", lambda self, jobs: scripts.append(self.job_script()))
    monkeypatch.setattr(waveqsm, "run", lambda *_, scheduler, **keys: scripts.append(scheduler))
    exec("".join(blocks(ROOT / "docs/site.md", "python")))
    assert "--resources MEMORY=24e9" in scripts[0]
    assert scripts[1] in scripts[0]
