"""Many subjects in one run: the table, the choice of subjects, and failures that stay apart."""

import csv
import os
import re
import shutil
import time
from dataclasses import replace
from functools import partial

import pytest

import waveqsm
from tests.sessions import ANNA, BORIS, command, stored
from tests.simulation import simulate_tiny
from tests.studies import BREAKS, maps_in, write_study, write_subject
from waveqsm.cli.options import settings as typed
from waveqsm.io.protocol import with_settings
from waveqsm.io.tables import write_table
from waveqsm.model.errors import NoRoomError
from waveqsm.model.identity import Identity
from waveqsm.model.progress import silent
from waveqsm.pipeline import budget, stages
from waveqsm.pipeline.folder import Folder
from waveqsm.pipeline.study import Study
from waveqsm.pipeline.tasks import Cost, Task
from waveqsm.pipeline.workers import local_workers
from waveqsm.protocol import Protocol
from waveqsm.qc import chi_map


def table(folder, name="summary.tsv"):
    with (folder / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def errors(folder):
    return [row["participant_id"] for row in table(folder) if row["verdict"] == "error"]


def everything_in(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("Quixotte"), 5, broken=(1, 3, 4))


@pytest.fixture(scope="module")
def mapped(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mapped")
    with pytest.raises(waveqsm.InputError, match=r"sub-1.*sub-3.*sub-4"):
        waveqsm.run(study, output=folder)
    return folder


@pytest.fixture
def again(mapped, tmp_path):
    return shutil.copytree(mapped, tmp_path / "again")


def test_each_broken_subject_is_a_row_and_the_others_are_mapped(mapped):
    rows = table(mapped)
    assert list(rows[0])[:4] == ["participant_id", "session_id", "verdict", "reasons"]
    assert [row["participant_id"] for row in rows] == [f"sub-{n}" for n in range(1, 6)]
    assert errors(mapped) == ["sub-1", "sub-3", "sub-4"]
    for row, cause in zip((rows[0], rows[2], rows[3]), BREAKS.values(), strict=True):
        assert re.search(cause, row["reasons"])
        assert row["brain_volume_ml"] == row["session_id"] == "n/a"
    assert list(maps_in(mapped)) == ["sub-2", "sub-5"]
    assert float(rows[1]["brain_volume_ml"]) == pytest.approx(4.19e-3 * 56 * 66 * 50, rel=0.15)
    assert "Quixotte" not in (mapped / "report.html").read_text() + str(rows)


def test_two_jobs_give_the_same_maps_and_table(study, mapped, tmp_path):
    done = command("run", study, "--jobs", "2", "-o", tmp_path)
    assert done.returncode == 2, done.stderr
    assert "There is memory" not in done.stdout
    assert maps_in(tmp_path) == maps_in(mapped)
    assert table(tmp_path) == table(mapped)


def test_jobs_stay_within_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(budget, "available_memory", lambda: 10e9)
    work = [[Task("", tmp_path, id, (), Cost(gb * 1e9, 0))] for gb in (1, 5, 1, 4, 3)]
    study = Study(Folder(tmp_path, silent), ())
    assert [study.affordable_jobs(work, asked) for asked in (1, 2, 8)] == [1, 2, 2]


def end_the_process(progress):
    os._exit(9)


def test_a_worker_that_dies_or_raises_costs_one_task(tmp_path):
    def task(compute):
        return [Task("stage", tmp_path / "result.h5", compute, (), Cost(0, 0))]

    log = Folder(tmp_path, silent).log
    with local_workers(1) as run:
        with pytest.raises(NoRoomError, match="status 9"):
            run(task(end_the_process), log)
        with pytest.raises(TypeError, match="has no len"):
            run(task(len), log)
        run(task(callable), log)
    assert (tmp_path / "result.h5").exists()


def test_a_fault_of_ours_in_one_subject_stops_no_other(study, again, monkeypatch):
    def make_map(first, *rest):
        return 1 / 0 if "sub-2" in first.path.name else real(first, *rest)

    real, before = stages.make_map, maps_in(again)
    monkeypatch.setattr(stages, "make_map", make_map)
    with pytest.raises(ZeroDivisionError):
        waveqsm.run(study, participant_labels=["2", "sub-5"], method="tkd", output=again)
    assert "ZeroDivisionError" in table(again)[1]["reasons"]
    assert maps_in(again)["sub-5"] != before["sub-5"]
    waveqsm.run(study, participant_labels="2", output=again)
    assert errors(again) == ["sub-1", "sub-3", "sub-4"]  # rows of earlier runs stay


def test_an_unknown_label_is_refused_with_the_choices(study, tmp_path):
    with pytest.raises(waveqsm.InputError, match=r"no sub-02.*sub-1, sub-2"):
        waveqsm.run(study, participant_labels="02", output=tmp_path)


def test_a_label_does_not_hide_why_the_input_has_no_subjects(tmp_path):
    (tmp_path / "in").mkdir()
    with pytest.raises(waveqsm.InputError, match="holds no"):
        waveqsm.run(tmp_path / "in", participant_labels="1", output=tmp_path / "out")


def test_joining_scans_that_name_nobody_is_said(tmp_path):
    poses = ((0, 0, 0), (16, 0, 0))
    scan = simulate_tiny(tmp_path, raw_format="mrd", identity=Identity(), head_rotations_deg=poses)
    (planned,) = waveqsm.run(scan.parent, dry_run=True, output=tmp_path / "out")
    assert "neither patient nor study" in planned.notes[-1]


def test_a_dry_run_writes_nothing_and_knows_what_is_done(study, again, tmp_path):
    before = everything_in(tmp_path)
    dry = partial(waveqsm.run, study, participant_labels="2", dry_run=True)
    (new,), (done,) = dry(output=tmp_path / "new"), dry(output=again)
    (other,) = dry(output=again, settings={"inversion.method": "tkd"})
    assert re.search(r"reading.*inversion.* s and .*iB of disk", " ".join(new.notes))
    assert "is up to date" in done.notes
    assert other.notes[1].startswith("would run inversion, output files")
    with pytest.raises(waveqsm.InputError, match="not fetched"):
        waveqsm.run(study, dry_run=True, output=again)
    assert everything_in(tmp_path) == before


def test_only_a_strict_run_fails_on_a_verdict(tmp_path):
    write_subject(tmp_path / "in", "sub-1", gain=12)
    strong = partial(waveqsm.run, tmp_path / "in", output=tmp_path / "out")
    assert [output.verdict for output in strong()] == ["fail"]
    assert command("run", tmp_path / "in", "--strict", "-o", tmp_path / "out").returncode == 4


def test_a_new_check_gets_a_column_and_regions_are_gathered(study, again, monkeypatch):
    def answer(mapped):
        return 42.0

    monkeypatch.setattr(chi_map, "CHECKS", (replace(chi_map.chi_sd_ppm, measure=answer),))
    (again / "sub-2_report.html").unlink()
    (again / "sub-5/anat/sub-5_regions.tsv").write_text("label\tname\tmean_ppm\n3\t=A1\t-0.02\n")
    waveqsm.run(study, participant_labels="2", output=again)
    assert [row["answer"] for row in table(again)] == ["n/a", "42", "n/a", "n/a", "n/a"]
    (region,) = table(again, "regions.tsv")
    assert list(region.values()) == ["sub-5", "n/a", "3", "'=A1", "-0.02"]


def test_cells_stay_text_in_a_spreadsheet(tmp_path):
    cells = ["=1+1", " @SUM(A1)", "-2+3", '"a\tb\nc', "-1e-05", ""]
    write_table(tmp_path / "summary.tsv", [{"cell": cell} for cell in cells])
    found = [row["cell"] for row in table(tmp_path)]
    assert found == ["'=1+1", "'@SUM(A1)", "'-2+3", r"'a\tb\nc", "-1e-05", "n/a"]


def test_rows_outlive_the_store_and_a_folder_without_rows_opens(study, again, mapped):
    shutil.rmtree(again / "work")
    Folder(again, silent).write_report()
    assert table(again) == table(mapped)
    shutil.rmtree(again / ".summary")
    Folder(again, silent).write_report()
    assert ["earlier release" in row["reasons"] for row in table(again)] == [True, True]


def test_sessions_in_folders_are_apart_whatever_the_files_are_called(tmp_path):
    for session in (1, 2):
        write_subject(tmp_path / "made", "sub-1", seed=session)
        shutil.move(tmp_path / "made/sub-1", tmp_path / f"in/sub-1/ses-{session}")
    found = waveqsm.run(tmp_path / "in", dry_run=True, output=tmp_path / "out")
    assert [one.label for one in found] == ["sub-1_ses-1", "sub-1_ses-2"]


def test_broken_raw_files_cost_their_own_subject_and_name_no_patient(scans, finished, tmp_path):
    other = simulate_tiny(tmp_path / "in", identity=BORIS, wave=None)
    other.with_name("Zarkovich.dat").write_bytes(other.read_bytes()[:-20_000])
    other.with_name("Unbekannt.dat").write_bytes(other.read_bytes()[:100])
    other.with_name("Fern.dat").symlink_to("nowhere")
    with pytest.raises(waveqsm.InputError, match="Unbekannt"):
        waveqsm.run([other.parent, scans], protocol=scans / "protocol.toml", output=finished)
    assert errors(finished) == ["sub-02", "n/a", "n/a"]
    assert "not fetched" in table(finished)[2]["reasons"]
    kept = ["summary.tsv", "report.html", "logs/waveqsm.log", ".summary/sub-02_error.json"]
    text = "".join((finished / name).read_text() for name in kept)
    assert not re.search(f"Zarkovich|Unbekannt|Quixotte|{ANNA.patient_id}", text)


def test_recon_takes_the_old_map_away_and_run_brings_it_back(scans, finished):
    options, before = {"protocol": scans / "protocol.toml", "output": finished}, maps_in(finished)
    (own := finished / "sub-01/anat/sub-01_desc-mine_mask.nii.gz").touch()
    waveqsm.reconstruct(scans / "ori-1.dat", **options)
    assert [path for path in own.parent.iterdir() if "_part-" not in path.name] == [own]
    assert not (finished / "summary.tsv").exists()
    waveqsm.run(scans, **options)
    assert maps_in(finished) == before


def test_the_watcher_prunes_old_entries_of_the_store_and_nothing_else(scans, finished, tmp_path):
    entries, month_ago = sorted(stored(finished)), time.time() - 30 * 86400
    (own := finished / "work/notes.h5").touch()
    results = list(finished.glob("sub-01/anat/*"))
    for path in (own, *results, *(finished / "work" / name for name in entries[1:])):
        os.utime(path, (month_ago, month_ago))
    inbox = simulate_tiny(tmp_path / "in", identity=BORIS, wave=None).parent
    waveqsm.watch(inbox, once=True, settle_s=0, output=finished)
    assert stored(finished).keys() & {*entries, own.name} == {entries[0], own.name}
    assert all(path.exists() for path in results)
    assert table(finished)[0]["verdict"] != "error"


@pytest.mark.parametrize(
    ("text", "table", "key", "value"),
    [
        ("phase.background=pdf", "phase", "background", "pdf"),
        ("damping=.01", "inversion", "damping", 0.01),
        ("flip_sign = True", "phase", "flip_sign", True),
        ("phase.b0_direction=0,1,0", "phase", "b0_direction", (0, 1, 0)),
    ],
)
def test_a_setting_is_read_as_people_type_it(text, table, key, value):
    assert getattr(getattr(with_settings(Protocol(), typed([text])), table), key) == value


@pytest.mark.parametrize(
    ("text", "said"),
    [("phase.backgrund=pdf", "Did you mean background"), ("damping=0,01", "not allowed")],
)
def test_a_wrong_setting_is_refused(text, said):
    with pytest.raises(waveqsm.InputError, match=f"--set: .*{said}"):
        with_settings(Protocol(), typed([text]))
