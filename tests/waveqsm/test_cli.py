import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress

import pytest
from typer.testing import CliRunner

import waveqsm
from inversion.methods import METHODS
from tests.sessions import COMMAND, command
from tests.simulation import simulate_tiny
from waveqsm.cli import app, main


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return simulate_tiny(tmp_path_factory.mktemp("scan"))


@pytest.fixture
def refusal(monkeypatch, capsys):
    """Run a command that must fail, and return its one line."""

    def refuse(*arguments):
        monkeypatch.setattr(sys, "argv", ["waveqsm", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        (line,) = capsys.readouterr().err.splitlines()
        assert stop.value.code == 2
        assert line.startswith("error: ")
        return line

    return refuse


@pytest.mark.parametrize("verb", ["recon", "run"])
@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("missing", "Check the path"),
        ("empty", "is empty"),
        ("cut", "truncated"),
        ("foreign", "not a Siemens twix file"),
        ("alone", "reference"),
    ],
)
def test_a_bad_file_gets_one_line_and_no_image(scan, tmp_path, refusal, verb, kind, cause):
    whole, path = scan.read_bytes(), tmp_path / "[red]bad\n.dat"
    content = {"empty": b"", "cut": whole[:-50_000], "foreign": b"%PDF" * 9999, "alone": whole}
    if kind in content:
        path.write_bytes(content[kind])
    line = refusal(verb, path, "-p", scan.with_name("protocol.toml"), "-o", tmp_path / "out")
    assert "[red]bad\\n.dat" in line
    assert cause in line
    assert not list(tmp_path.rglob("*.nii.gz"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "--method", "nid"], "no method 'nid'"),
        (["run", "--send", "archive"], "AET@host:port"),
        (["run", "-p", "nothing"], "neither a protocol file nor a preset"),
        (["watch", "--rule", "demo"], "PATTERN=PROTOCOL"),
    ],
)
def test_a_bad_option_is_refused_before_a_folder_is_made(scan, tmp_path, refusal, arguments, cause):
    assert cause in refusal(*arguments, scan.parent, "-o", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_output_that_is_a_file_is_refused(scan, refusal):
    assert "cannot be written" in refusal("run", scan, "-o", scan)


def test_echo_times_with_units_are_refused(tmp_path, refusal):
    assert "--te '4ms'" in refusal("qsm", "--te", "4ms", "-o", tmp_path)


def test_info_prints_the_same_facts_as_text_and_as_json(scan):
    facts = json.loads(CliRunner().invoke(app, ["info", str(scan), "--json"]).output)
    lines = CliRunner().invoke(app, ["info", str(scan)]).output.splitlines()
    assert facts["matrix"] == [30, 24, 24]
    assert ["matrix", "30,", "24,", "24"] in [line.split() for line in lines]


def test_the_help_names_every_method():
    words = CliRunner().invoke(app, ["invert", "--help"]).output
    words = re.sub(r"-\n *", "-", words).replace(",", " ").split()
    assert set(METHODS) <= {word.rstrip(".") for word in words}


def test_a_terminal_gets_a_progress_bar(scan, tmp_path):
    ours, theirs = pty.openpty()
    arguments = ["recon", scan, "-p", scan.with_name("protocol.toml"), "-o", tmp_path]
    environment = os.environ | {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
    process = subprocess.Popen(
        [*COMMAND, *arguments], stdout=theirs, stderr=theirs, env=environment
    )
    os.close(theirs)
    shown = b""
    with suppress(OSError):  # which is how a terminal ends
        while more := os.read(ours, 4096):
            shown += more
    os.close(ours)
    assert process.wait() == 0
    assert "━" in shown.decode()
    assert "report.html" in shown.decode()


def test_a_script_named_recon_is_reported_by_name(tmp_path):
    (tmp_path / "recon.py").write_text("print('my own reconstruction')")
    done = command("--version", cwd=tmp_path)
    assert done.returncode != 0
    assert "recon.py hides waveqsm's own package" in done.stderr.splitlines()[-1]
    assert "my own" not in done.stdout


def test_every_public_name_is_there_and_documented():
    assert all(getattr(waveqsm, name).__doc__ for name in waveqsm.__all__)


def test_a_rule_may_name_a_protocol_in_the_home_folder(tmp_path, monkeypatch, refusal):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "wave.toml").write_text('[phase]\nmask = "~edited.nii"\n')
    assert "names a mask" in refusal("watch", tmp_path, "--rule", "a*=~/wave.toml", "-o", tmp_path)
