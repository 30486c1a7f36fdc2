import shutil
import subprocess
import time
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import waveqsm
from tests.pacs import Pacs
from tests.sessions import ANNA, BORIS, COMMAND, map_in, simulate_session, stored
from tests.simulation import simulate_tiny
from waveqsm.io.fingerprint import digest
from waveqsm.model.identity import Identity
from waveqsm.pipeline.log import Log
from waveqsm.protocol import Protocol
from waveqsm.site.inbox import Arrival, Inbox
from waveqsm.site.ledger import MAX_CRASHES, Ledger
from waveqsm.site.studies import studies

SLICES = 40


@pytest.fixture
def inbox(tmp_path):
    (tmp_path / "inbox").mkdir()
    return tmp_path / "inbox"


def text_of(path):
    return path.read_text() if path.exists() else ""


def test_a_bad_day_delivers_every_good_map_once(scans, expected, inbox, tmp_path):
    """Files come slowly, out of order and broken; the PACS is down; the watcher is killed."""
    boris = simulate_session(tmp_path / "boris", identity=BORIS, seed=3, orientations=1)
    out, pacs = tmp_path / "out", Pacs(tmp_path / "pacs")
    arguments = ["watch", inbox, "-o", out, "--rule", f"GRE*={scans / 'protocol.toml'}"]
    words = [*COMMAND, *arguments, "--send", pacs.destination, "--settle-s", "0.2"]
    watcher = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def wait_for(phrase, count=1):
        deadline = time.monotonic() + 300
        while text_of(out / "logs/waveqsm.log").count(phrase) < count:
            assert watcher.poll() is None
            assert time.monotonic() < deadline, text_of(out / "logs/waveqsm.log")
            time.sleep(0.05)

    try:
        (inbox / "notes.dat").write_text("not a scan\n" * 100)
        shutil.copy(scans / "ori-2.dat", inbox / "a2.dat")
        wait_for("notes.dat is not a Siemens twix file")
        wait_for("a2.dat")  # refused for now, as it has no reference
        shutil.copy(boris / "ori-1_ref.dat", inbox / "b1_ref.dat")
        shutil.copy(scans / "ori-2_ref.dat", inbox / "a2_ref.dat")
        wait_for("map from 1 of")

        content = (boris / "ori-1.dat").read_bytes()
        with (inbox / "b1.dat").open("wb", buffering=0) as slow:
            slow.write(content[: len(content) // 2])
            wait_for("b1.dat is truncated")
            slow.write(content[len(content) // 2 :])
        wait_for("sub-02 run-1 reconstruction")
        watcher.kill()
        watcher.wait()

        watcher = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        wait_for("sub-02: map from 1 of")
        pacs.start()
        shutil.copy(scans / "ori-1_ref.dat", inbox / "a1_ref.dat")
        shutil.copy(scans / "ori-1.dat", inbox / "a1.dat")
        wait_for(": sent ", count=6)
        watcher.terminate()
        assert watcher.wait(60) == 0

        rules = {"GRE*": scans / "protocol.toml"}
        waveqsm.watch(inbox, rules=rules, send=pacs.destination, settle_s=0, once=True, output=out)
        received = pacs.received()
    finally:
        watcher.kill()
        pacs.stop()

    assert len({image.SOPInstanceUID for image in received}) == len(received)
    maps = Counter(
        (image.PatientID, image.SeriesDescription.split()[-2])
        for image in received
        if "magnitude" not in image.SeriesDescription
    )
    anna, other = ANNA.patient_id, BORIS.patient_id
    assert maps == {(anna, "1"): SLICES, (anna, "2"): SLICES, (other, "1"): SLICES}
    np.testing.assert_array_equal(map_in(out), expected)
    page = (out / "report.html").read_text()
    assert "notes.dat" in page
    assert "b1.dat" not in page


def test_a_bad_orientation_costs_only_itself(scans, inbox, finished):
    for path in scans.glob("*.dat"):
        shutil.copy(path, inbox)
    simulate_tiny(inbox / "third", identity=ANNA, wave={"amplitude_mT_m": 4, "cycles": 3})
    options = {"protocol": scans / "protocol.toml", "settle_s": 0, "once": True}
    waveqsm.watch(inbox, output=finished, **options)
    assert "map from 2 of" in (finished / "logs/waveqsm.log").read_text()
    assert "wave" in (finished / "report.html").read_text()

    before = stored(finished)
    (inbox / "ori-2.dat").unlink()
    waveqsm.watch(inbox, output=finished, **options)
    assert stored(finished) == before  # clearing the inbox brings no poorer map


def test_a_scan_that_no_rule_takes_is_listed_as_text(inbox, tmp_path):
    simulate_tiny(inbox, scan_name="../<script>x</script>")
    waveqsm.watch(inbox, rules={"wave*": "demo"}, settle_s=0, once=True, output=tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    assert "no rule takes" in page
    assert "&lt;script&gt;x" in page


@pytest.mark.parametrize(
    ("first", "second", "maps"),
    [
        (ANNA, ANNA, 1),
        (ANNA, replace(ANNA, patient_id="PID-778800"), 2),
        (ANNA, replace(ANNA, patient_name="Quixotte^Twin"), 2),
        (replace(ANNA, study_uid="1.2.3.4.5"), replace(ANNA, study_uid="1.2.3.4.6"), 2),
        (Identity("xxxxxxxx", "xxxx"), Identity("xxxxxxxx", "xxxx"), 2),
    ],
)
def test_only_scans_known_to_be_of_one_subject_and_study_are_joined(inbox, first, second, maps):
    for number, identity in enumerate((first, second)):
        identity = replace(identity, patient_position="HFS")
        simulate_tiny(inbox / str(number), identity=identity, first_measurement_id=10 + 10 * number)
    files = Inbox(inbox, 0, Log(inbox / "log", print))
    files.look()
    found = [jobs for _, jobs in studies(files, {"*": Protocol()})]
    assert len(found) == maps
    assert all(job.pair.is_by_name for jobs in found for job in jobs)


def test_a_scan_that_keeps_killing_the_watcher_is_given_up(tmp_path):
    path, key = tmp_path / "ledger.json", digest("scan")
    unfinished = []
    for _ in range(MAX_CRASHES):
        unfinished.append(Ledger(path).attempt(key, path))
        unfinished[-1].__enter__()
    with pytest.raises(waveqsm.InputError, match="died 5 times"), Ledger(path).attempt(key, path):
        pass


def test_a_protocol_that_is_changed_back_maps_again(tmp_path):
    ledger = Ledger(tmp_path / "ledger.json")
    ledger.close(["scan-first", "other-first"])
    ledger.close(["scan-second"])
    keys = ("scan-first", "scan-second", "other-first")
    assert [ledger.is_open(key) for key in keys] == [True, False, False]


def test_a_copy_that_keeps_the_files_date_is_a_new_arrival(inbox):
    scan, files = simulate_tiny(inbox / ".scanner"), Inbox(inbox, 0, Log(inbox / "log", print))
    signatures = set()
    for _ in range(2):
        copy = shutil.copy2(scan, inbox / "scan.dat")
        files.look()
        signatures.add(files.files[copy].signature)
        time.sleep(0.02)  # a tick of the file system's clock
    assert len(signatures) == 2


def test_a_study_is_never_mapped_without_a_scan_that_is_waiting(inbox):
    for number in (1, 2):
        simulate_tiny(inbox / str(number), identity=ANNA, first_measurement_id=10 * number)
    (inbox / "1/ori-1_ref.dat").unlink()
    files = Inbox(inbox, 0, Log(inbox / "log", print))
    files.look()
    assert [len(jobs) for _, jobs in studies(files, {})] == [2]
    files.files[inbox / "arriving.dat"] = Arrival("", 0)
    assert not list(studies(files, {}))


def test_weights_that_are_replaced_or_restored_make_a_new_job(inbox, tmp_path):
    simulate_tiny(inbox / "1")
    files, weights = Inbox(inbox, 0, Log(inbox / "log", print)), tmp_path / "w.safetensors"
    files.look()
    rules = {"*": Protocol().replacing("inversion", method="vandi", weights=weights)}
    keys = []
    for content in (b"first", b"second", b"first", b"first"):
        keys += [job.key for _, jobs in studies(files, rules) for job in jobs]
        weights.write_bytes(content)
    missing, first, second, again = keys
    assert len({missing, first, second}) == 3
    assert again == first
