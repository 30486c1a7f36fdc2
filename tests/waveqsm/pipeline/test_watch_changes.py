"""What makes the watcher map a scan again, what does not, and its status with --once."""

import json
import shutil
from dataclasses import replace
from types import SimpleNamespace

import pytest

import waveqsm
from tests.pacs import Pacs
from tests.sessions import command
from tests.simulation import simulate_tiny
from waveqsm.io.fingerprint import digest
from waveqsm.io.weights import SHIPPED
from waveqsm.pipeline.log import Log
from waveqsm.protocol import Protocol
from waveqsm.site.inbox import Inbox
from waveqsm.site.studies import studies
from waveqsm.site.watcher import Watcher


@pytest.fixture
def inbox(tmp_path):
    (tmp_path / "inbox").mkdir()
    return tmp_path / "inbox"


@pytest.fixture
def watch(inbox, tmp_path, monkeypatch):
    """Go round once without the stages, and return the number of maps."""
    mapped, admit = [], Watcher._admit
    monkeypatch.setattr(
        Watcher, "_admit", lambda self, job, _: (job,) if job.protocol else admit(self, job, [])
    )
    monkeypatch.setattr(Watcher, "_publish", lambda self, subject: mapped.append(subject))

    def once(**options):
        mapped.clear()
        waveqsm.watch(inbox, settle_s=0, once=True, output=tmp_path / "out", **options)
        return len(mapped)

    return once


def look(inbox):
    files = Inbox(inbox, 0, Log(inbox / ".log", print))
    files.look()
    return files


def test_a_scan_is_mapped_again_for_its_own_seq_file_only(data, inbox, watch):
    shutil.copy(data / "twix/phantom_3echo.dat", inbox / "scan.dat")
    text, own = (data / "twix/phantom_3echo.seq").read_text(), inbox / "SCAN.seq"
    assert [watch(), watch()] == [1, 0]
    for change, maps in [
        (lambda: own.write_text(text), 1),
        (lambda: own.write_text(text), 0),
        (lambda: (inbox / "another.seq").write_text(text), 0),
        (lambda: own.write_text(text + "# edited"), 1),
        (own.unlink, 0),
    ]:
        change()
        assert [watch(), watch()] == [maps, 0]


def test_a_scan_waits_while_its_seq_file_is_being_copied(data, inbox):
    shutil.copy(data / "twix/phantom_3echo.dat", inbox)
    own = inbox / "phantom_3echo.seq"
    own.write_text("[VERSION]")
    files = look(inbox)
    assert list(studies(files, {}))
    files.files[own] = replace(files.files[own], content=None)
    assert not list(studies(files, {}))


@pytest.mark.parametrize("kind", ["trajectory", "sequence", "mask", "shipped weights"])
def test_any_file_that_a_protocol_brings_in_makes_a_new_job(inbox, tmp_path, monkeypatch, kind):
    simulate_tiny(inbox / "1")
    files, path = look(inbox), tmp_path / "file"
    tables = {
        "trajectory": {"wave": {"trajectory_file": path}},
        "sequence": {"sequence": {"file": path}},
        "mask": {"phase": {"mask": path}},
        "shipped weights": {"inversion": {"method": "vandi"}},
    }
    monkeypatch.setitem(SHIPPED, "vandi", path)
    rules, keys = {"*": Protocol.model_validate(tables[kind])}, []
    for content in ("first", "second", "first"):
        path.write_text(content)
        keys += [job.key for _, jobs in studies(files, rules) for job in jobs]
    assert keys[0] == keys[2] != keys[1]


def test_an_earlier_release_s_ledger_repeats_nothing_until_a_file_changes(
    data, inbox, tmp_path, watch
):
    for suffix in (".dat", ".seq"):
        shutil.copy(data / f"twix/phantom_3echo{suffix}", inbox)
    status = (inbox / "phantom_3echo.dat").stat()
    signature = digest(
        ["phantom_3echo.dat"], status.st_size, [status.st_mtime_ns, status.st_ctime_ns]
    )
    ledger = {"format_version": 1, "mapped": [f"{digest([signature])}-{digest('{}')}"]}
    (tmp_path / "out").mkdir()
    (tmp_path / "out/.watch.json").write_text(json.dumps(ledger | {"faults": {}, "crashes": {}}))
    assert watch() == 0
    (inbox / "phantom_3echo.seq").write_text("another sequence")
    assert watch() == 1


def test_a_bad_file_fails_the_status_only_if_asked_and_while_it_is_there(inbox, tmp_path, watch):
    simulate_tiny(inbox / "1")
    assert watch(strict=True, rules={"another name": "demo"}) == 0
    (inbox / "notes.dat").write_text("not a scan\n" * 100)
    assert watch() == 1
    done = command("watch", inbox, "-o", tmp_path / "out", "--once", "--strict", "--settle-s", 0)
    assert done.returncode == 2
    assert "notes.dat is not a Siemens twix file" in done.stderr.splitlines()[-1]
    (inbox / "notes.dat").unlink()
    assert watch(strict=True) == 0


def test_a_pacs_that_is_down_has_its_own_status(scans, finished, tmp_path):
    options = {"protocol": scans / "protocol.toml", "settle_s": 0, "once": True, "strict": True}
    never_started = Pacs(tmp_path / "pacs")
    with pytest.raises(waveqsm.PacsError):
        waveqsm.watch(scans, send=never_started.destination, output=finished, **options)


def test_a_map_that_fails_a_check_fails_a_strict_watcher(inbox, tmp_path, monkeypatch):
    simulate_tiny(inbox / "1")
    done = SimpleNamespace(runs=(1,)), SimpleNamespace(label="sub-01", verdict="fail")
    monkeypatch.setattr(Watcher, "_admit", lambda *_: ())
    monkeypatch.setattr("waveqsm.site.watcher.process", lambda *_, to_map: [done])
    with pytest.raises(waveqsm.VerdictError, match="sub-01 failed a check"):
        waveqsm.watch(inbox, settle_s=0, once=True, strict=True, output=tmp_path / "out")
