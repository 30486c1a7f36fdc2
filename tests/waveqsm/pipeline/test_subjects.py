"""Which files make which subject, and what it is called."""

import os
import shutil
from dataclasses import replace
from functools import partial

import nibabel
import numpy as np
import pytest

import waveqsm
from tests.sessions import ANNA
from tests.simulation import simulate_tiny
from waveqsm.io import images
from waveqsm.io.derivative import Names
from waveqsm.model.identity import Identity
from waveqsm.model.progress import silent
from waveqsm.pipeline.folder import Folder
from waveqsm.pipeline.inputs import find_subjects
from waveqsm.pipeline.process import prepare
from waveqsm.protocol import Protocol

NOBODY = Identity("xxxxxxxx", "xxxx", patient_position="HFS")
cartesian = partial(simulate_tiny, wave=None)


def registered(identity, moment):
    return replace(identity, frame_of_reference_uid=f"1.3.12.2.1107.5.2.1.{moment}064.0.0.0")


def write_bids(folder, label="01", parts=("_part-mag", "_part-phase"), value=1):
    anat = folder / f"sub-{label}" / "anat"
    anat.mkdir(parents=True)
    for part in parts:
        image = nibabel.Nifti1Image(np.full((4, 4, 4), value, "f4"), np.eye(4))
        nibabel.save(image, anat / f"sub-{label}{part}_T2starw.nii")
    return folder


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return cartesian(tmp_path_factory.mktemp("scan"), identity=ANNA)


@pytest.fixture
def copy(scan, tmp_path):
    def copy_as(name, reference):
        shutil.copy(scan.with_name("ori-1_ref.dat"), tmp_path / reference)
        return shutil.copy(scan, tmp_path / name)

    return copy_as


@pytest.fixture
def plans(tmp_path):
    def plan(*inputs):
        folder = Folder(tmp_path / "out", silent)
        subjects = find_subjects(inputs, Protocol(), folder)
        return [prepare(subject, folder, to_map=True) for subject in subjects]

    return plan


def test_two_anonymised_heads_of_one_day_are_not_joined(tmp_path, plans):
    moments = ("20240206090000", "20240206140000")
    files = [cartesian(tmp_path / one, identity=registered(NOBODY, one)) for one in moments]
    assert [one.names.stem for one in plans(*files)] == ["sub-01", "sub-02"]


def test_a_nameless_head_does_not_overwrite_the_last_at_the_same_path(tmp_path, plans):
    found = [plans(cartesian(tmp_path, identity=NOBODY, seed=seed))[0] for seed in (1, 2)]
    assert [one.names.stem for one in found] == ["sub-01", "sub-02"]


def test_a_second_visit_overwrites_nothing_and_is_not_joined(tmp_path, plans):
    moments = enumerate(("20240206090000", "20250301090000"))
    files = [
        cartesian(tmp_path / one, identity=registered(ANNA, one), seed=n) for n, one in moments
    ]
    assert [plans(file)[0].names.stem for file in files] == ["sub-01", "sub-02"]
    assert [(one.names.stem, one.runs) for one in plans(*files)] == [
        ("sub-01", (1,)),
        ("sub-02", (1,)),
    ]


@pytest.mark.parametrize("names", [("A.DAT", "A_REF.DAT"), ("a b.DAT", "a b_ref.dat")])
def test_a_named_reference_is_found_in_any_case(copy, plans, names):
    (plan,) = plans(copy(*names))
    assert plan.subject.sources[0].files.reference.name == names[1]


def test_two_scans_may_share_a_reference_through_a_link(tmp_path, copy, plans):
    copy("a.dat", "a_ref.dat")
    shutil.copy(cartesian(tmp_path / "other", identity=ANNA, seed=2), tmp_path / "b.dat")
    (tmp_path / "b_ref.dat").symlink_to("a_ref.dat")
    (plan,) = plans(tmp_path)
    assert [one.files.reference.name for one in plan.subject.sources] == ["a_ref.dat", "b_ref.dat"]


def test_a_scan_exported_twice_is_one_orientation(copy, plans):
    (plan,) = plans(copy("a.dat", "a_ref.dat"), copy("b.dat", "b_ref.dat"))
    assert plan.runs == (1,)
    assert plan.subject.warnings[0].startswith("b.dat is a copy")


def test_a_name_that_is_not_utf_8_can_be_written_into_a_report(copy, plans):
    (plan,) = plans(copy(os.fsdecode(b"sch\xe4del.dat"), os.fsdecode(b"sch\xe4del_ref.dat")))
    assert plan.subject.sources[0].description.encode().startswith(b"sch\\udce4del.dat")


def test_one_studys_dicom_folders_make_one_map(tmp_path, plans, monkeypatch):
    def convert(folder, scratch, wanted):
        (found,) = images.find_bids(folder)
        return [replace(found, identity=replace(ANNA, study_uid="1.2.3.4.5"))]

    monkeypatch.setattr(images, "is_bids", lambda folder: False)
    monkeypatch.setattr(images, "is_dicom", lambda folder: True)
    monkeypatch.setattr(images, "convert_dicom", convert)
    (plan,) = plans(*(write_bids(tmp_path / str(value), value=value) for value in (1, 2)))
    assert plan.runs == (1, 2)


def test_a_label_is_kept_where_the_magnitude_has_no_part(tmp_path, plans):
    (plan,) = plans(write_bids(tmp_path / "bids", "07", ("", "_part-phase")))
    assert plan.names.stem == "sub-07"


def test_a_bids_label_overwrites_no_other_subject(scan, tmp_path, plans):
    first, second = write_bids(tmp_path / "first"), write_bids(tmp_path / "second", value=2)
    with pytest.raises(waveqsm.InputError, match="as is an earlier input"):
        waveqsm.run([first, second], output=tmp_path / "both")
    plans(scan)
    with pytest.raises(waveqsm.InputError, match="another subject of that name"):
        plans(first)


def test_a_users_own_files_beside_ours_are_neither_swept_nor_overwritten(scan, tmp_path):
    names = Names(tmp_path, "sub-01")
    edited = names.map.with_name("sub-01_run-1_desc-edited_mask.nii.gz")
    ours = [names.part(1, 2, 3, "mag"), names.part(1, 1, 1, "phase"), names.r2star(1)]
    waveqsm.reconstruct(scan, output=tmp_path)
    for path in (edited, names.brain_mask(1), *ours):
        shutil.copy(scan.parent / "truth/brain.nii.gz", path)
    assert set(ours) <= set(names.of_echoes(1))
    assert edited not in names.of_echoes(1)
    with pytest.raises(waveqsm.InputError, match="would be overwritten"):
        waveqsm.run(scan, mask=names.brain_mask(1), output=tmp_path)


def test_another_patients_reference_is_warned_of(scan, tmp_path):
    other = cartesian(tmp_path, identity=NOBODY).with_name("ori-1_ref.dat")
    done = waveqsm.reconstruct(scan, reference=other, output=tmp_path / "out")
    assert any("another patient" in text for text in done.warnings)


@pytest.mark.parametrize("option", ["mask", "labels", "sequence"])
def test_a_folder_named_after_the_patient_stays_out_of_a_failure(scan, tmp_path, option):
    with pytest.raises(waveqsm.InputError, match="Quixotte"):
        waveqsm.run(scan, output=tmp_path / "out", **{option: tmp_path / "Quixotte/Annabel.x"})
    kept = "".join((tmp_path / "out" / n).read_text() for n in ("report.html", "logs/waveqsm.log"))
    assert "***.x" in kept
    assert "Quixotte" not in kept


@pytest.mark.parametrize(
    ("name", "redacted"),
    [
        ("Mueller_muller_MÜLLER_Mu\u0308ller", "***_***_***_***"),
        ("PID_778899 pid778899 778899", "*** *** ***"),
        ("1957-04-12_12.04.1957_19570412", "***_***_***"),
        ("slice_Li_1.dat", "slice_***_1.dat"),
    ],
)
def test_identifiers_are_redacted_as_file_names_spell_them(name, redacted):
    assert replace(ANNA, patient_name="Müller^Li").redact(name) == redacted
