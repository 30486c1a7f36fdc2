"""The manual's examples: the walk-through is run, and every other one is at least understood."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pydantic
import pydicom
import pytest
import typer
from dask_jobqueue import SLURMCluster

import waveqsm
from tests.sessions import simulate_session
from waveqsm.cli import app
from waveqsm.io.protocol import load_protocol
from waveqsm.protocol import Protocol
from waveqsm.studies.scoring import score_map

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
OUTPUTS = ROOT / "docs/outputs.md"
BIN = Path(sys.executable).parent


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def links(page, text=None):
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text or page.read_text())
    return [(page.parent / file if file else page, anchor) for file, anchor in found]


def sections(page):
    """Return the text under each heading, by the anchor that GitHub gives it."""
    _, *parts = re.split(r"^#+ (.*)", page.read_text(), flags=re.MULTILINE)
    anchors = (re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in parts[::2])
    return dict(zip(anchors, parts[1::2], strict=True))


def options_by_command():
    return {
        name: [one for one in command.params if one.param_type_name == "option"]
        for name, command in typer.main.get_command(app).commands.items()
    }


def protocol_tables(model, name=""):
    keys = []
    for key, field in model.model_fields.items():
        kind = (*get_args(field.annotation), field.annotation)[0]
        if isinstance(kind, type) and issubclass(kind, pydantic.BaseModel):
            yield from protocol_tables(kind, f"{name}.{key}".lstrip("."))
        else:
            keys.append(key)
    if name:
        yield pytest.param(name, keys, id=name)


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
    table = re.findall(r"^\|.*\|(.*)\|(.*)\|$", sections(OUTPUTS)["the-maps-sidecar"], re.MULTILINE)
    sidecars = chi.with_name("sub-01_Chimap.json"), tmp_path / "tkd.json"
    for cells, sidecar in zip(zip(*table, strict=True), sidecars, strict=True):
        documented = set(re.findall(r"`([A-Z]\w+)`", "".join(cells)))
        assert "Settings" in documented
        assert documented <= json.loads(sidecar.read_text()).keys()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse_protocols_load_and_links_lead_somewhere(page, tmp_path):
    script = "".join(blocks(page, "sh")).replace("\\\n", " ")
    for line in re.findall(r"^waveqsm .*", script, re.MULTILINE):
        assert parse(line)
    for text in blocks(page, "toml"):
        (tmp_path / "example.toml").write_text(text)
        assert load_protocol(tmp_path / "example.toml").model_fields_set
    for file, anchor in links(page):
        assert file.exists()
        assert not anchor or anchor in sections(file), f"{file.name}#{anchor}"


def test_the_table_of_commands_has_each_command_with_its_function_and_flags():
    text = (ROOT / "docs/commands.md").read_text()
    rows = re.findall(r"^\| `([a-z-]+)[^|]*\| `(\w+)` \|.*\| (.*) \|$", text, re.MULTILINE)
    listed = {
        name: {flag: bool(bold) for bold, flag in re.findall(r"(\*\*)?`(--[\w-]+)`", flags)}
        for name, _, flags in rows
    }
    assert listed == {
        name: {max(option.opts, key=len): option.required for option in options}
        for name, options in options_by_command().items()
    }
    assert {function for _, function, _ in rows} <= set(waveqsm.__all__)


def test_the_table_of_flags_explains_each_flag_once():
    cells = re.findall(r"^\| (`-[^|]*)", sections(ROOT / "docs/commands.md")["flags"], re.MULTILINE)
    real = {flag for each in options_by_command().values() for one in each for flag in one.opts}
    assert sorted(re.findall(r"`(.*?)`", "".join(cells))) == sorted(real)


@pytest.mark.parametrize(("table", "keys"), list(protocol_tables(Protocol)))
def test_the_list_of_protocol_tables_leads_to_every_key(table, keys):
    page = ROOT / "docs/protocols.md"
    (row,) = (line for line in page.read_text().splitlines() if line.startswith(f"| `[{table}]`"))
    assert set(re.findall(r"`(\w+)`", row)) <= set(keys)
    explained = "".join(sections(file)[anchor] for file, anchor in links(page, row))
    assert [key for key in keys if not re.search(rf"`{key}`|^ *{key} =", explained, re.M)] == []


def test_the_systemd_unit_starts_a_watcher():
    (line,) = re.findall(r"ExecStart=(.*)", (ROOT / "docs/site/waveqsm-watch.service").read_text())
    assert list(parse(line)["rule"]) == ["wave*=/etc/waveqsm/wave.toml"]


@pytest.mark.parametrize(("typed", "filed"), [("-A 123$x", "-A 123$x"), ("0", "")])
def test_the_yarra_mode_leaves_numbered_images_directly_in_the_output_folder(
    tmp_path, typed, filed
):
    """Yarra fills in its macros, and Qt splits the line at spaces outside quotation marks."""
    scans = simulate_session(tmp_path / "in box", orientations=1, reference="prescan")
    script = shutil.copy(ROOT / "docs/site/waveqsm-yarra", tmp_path)
    (tmp_path / "waveqsm").symlink_to(BIN / "waveqsm")
    (tmp_path / "out box").mkdir()
    (arguments,) = re.findall(r'Args="(.*)"', (ROOT / "docs/site/waveqsm.mode").read_text())
    macros = {
        "%rif": "ori-1.dat",
        "%rid": scans,
        "%rod": "out box",
        "%tmp": "tmp box",
        "%vacc": typed,
        "%hq": '"',
        "/etc/waveqsm": scans,
    }
    for macro, value in (macros | {"wave.toml": "protocol.toml"}).items():
        arguments = arguments.replace(macro, str(value))
    subprocess.run([script, *shlex.split(arguments)], cwd=tmp_path, check=True)
    images = list((tmp_path / "out box").glob("*.dcm"))
    assert len(images) == 2 * 40
    assert {pydicom.dcmread(image).AccessionNumber for image in images} == {filed}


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
