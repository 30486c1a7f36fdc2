import json

import numpy as np
import pytest

from tests.waveqsm.io.images.head import TIMES_S
from tests.waveqsm.io.images.spellings import file_an_echo, save
from waveqsm.io.images import find_bids, is_bids, read_image
from waveqsm.model.errors import InputError

ANY = np.zeros((2, 2, 2))


def touch(folder, *names):
    for name in names:
        save(folder / f"{name}.nii.gz", ANY)


def pair(prefix, suffix="MEGRE", parts=("mag", "phase")):
    return [f"{prefix}_part-{part}_{suffix}" for part in parts]


def names(files):
    return [path.name.split(".")[0] for path in files.images]


def test_sessions_are_apart_and_each_scan_is_an_orientation(tmp_path):
    touch(
        tmp_path,
        *pair("sub-A/ses-1/anat/sub-A_ses-1_run-10"),
        *pair("sub-A/ses-1/anat/sub-A_ses-1_run-2"),
        *pair("sub-A/ses-2/anat/sub-A_ses-2", "T2starw"),
        *pair("sub-B/swi/sub-B", "GRE"),
        "sub-C/anat/sub-C_T1w",
    )
    subjects = find_bids(tmp_path)
    assert [(s.label, s.session) for s in subjects] == [("A", "1"), ("A", "2"), ("B", "")]
    assert [names(files) for files in subjects[0].orientations] == [
        pair("sub-A_ses-1_run-2"),
        pair("sub-A_ses-1_run-10"),
    ]
    assert "sub-C has no gradient-echo phase" in subjects[0].notes[-1]


def test_other_images_with_phase_are_passed_over(tmp_path):
    touch(
        tmp_path,
        *pair("sub-1/anat/sub-1", parts=("mag", "phase", "real", "imag")),
        *pair("sub-1/anat/sub-1_inv-1", "MP2RAGE"),
        *pair("sub-1/anat/sub-1", "T1w"),
        *pair("sub-1/func/sub-1_task-rest", "bold"),
        *pair("derivatives/other/sub-1/anat/sub-1_run-2"),
        "sub-1/anat/._sub-1_run-3_part-phase_MEGRE",
    )
    (subject,) = find_bids(tmp_path)
    assert [names(files) for files in subject.orientations] == [pair("sub-1")]


def test_magnitude_needs_no_part_and_real_goes_with_imaginary(tmp_path):
    touch(tmp_path, "sub-1/anat/sub-1_T2starw", "sub-1/anat/sub-1_part-phase_T2starw")
    touch(tmp_path, *pair("sub-2/anat/sub-2", parts=("mag", "real", "imag")))
    first, second = (subject.orientations[0] for subject in find_bids(tmp_path))
    assert names(first) == ["sub-1_T2starw", "sub-1_part-phase_T2starw"]
    assert names(second) == pair("sub-2", parts=("real", "imag"))


@pytest.mark.parametrize("level", [".", "sub-1", "sub-1/anat"])
def test_any_level_of_a_data_set_serves_and_inherits_its_sidecars(tmp_path, level):
    file_an_echo(tmp_path)
    for sidecar in tmp_path.rglob("*.json"):
        sidecar.unlink()
    (tmp_path / "MEGRE.json").write_text('{"MagneticFieldStrength": 7, "EchoTime": 0.1}')
    (tmp_path / "T1w.json").write_text('{"MagneticFieldStrength": 1.5}')
    for echo, time in enumerate(TIMES_S, 1):
        (tmp_path / f"sub-1/sub-1_echo-{echo}_MEGRE.json").write_text(
            json.dumps({"EchoTime": time})
        )
    assert is_bids(tmp_path / level)
    (files,) = find_bids(tmp_path / level)[0].orientations
    image = read_image(files).image
    assert (image.echo_times_s, image.field_strength_t) == (TIMES_S, 7)
    assert tmp_path / "MEGRE.json" in files.paths


def test_a_data_set_without_phase_is_refused(tmp_path):
    touch(tmp_path, "sub-1/anat/sub-1_T1w")
    with pytest.raises(InputError, match="no gradient-echo phase"):
        find_bids(tmp_path)


def test_raw_folders_are_not_bids(data):
    assert not is_bids(data / "twix")
    assert not is_bids(data / "wave/sample")


def test_the_real_dcm2niix_folder_pairs_its_two_series(data):
    (subject,) = find_bids(data / "images/siemens_fieldmap")
    (files,) = subject.orientations
    assert [name[-5:] for name in names(files)] == ["ph_e1", "ph_e2", "e2_ph"]


def series(folder, number, part, *image_type, protocol="gre", times=(0.004, 0.009), **fields):
    fields = {
        "ScanningSequence": "GR",
        "MRAcquisitionType": "3D",
        "ProtocolName": protocol,
    } | fields
    for echo, time in enumerate(times, 1):
        path = folder / f"{fields.get('PatientID', 's')}{number}_e{echo}{'_ph' * (part == 'P')}.nii"
        save(path, ANY, SeriesNumber=number, EchoTime=time, ImageType=[part, *image_type], **fields)


def test_of_a_whole_examination_only_the_gradient_echoes_are_taken(tmp_path):
    for part, offset in (("M", 0), ("P", 1)):
        series(tmp_path, 2 + offset, part, protocol="mp2rage", ScanningSequence="GR\\IR")
        series(tmp_path, 4 + offset, part, protocol="bold", ScanningSequence="EP")
        series(tmp_path, 6 + offset, part, protocol="b0", MRAcquisitionType="2D")
        series(tmp_path, 8 + offset, part)
        series(tmp_path, 10 + 2 * offset, part)
    series(tmp_path, 11, "M", "DERIVED", "SWI")
    (subject,) = find_bids(tmp_path)
    assert [names(files) for files in subject.orientations] == [
        ["s8_e1", "s8_e2", "s9_e1_ph", "s9_e2_ph"],
        ["s10_e1", "s10_e2", "s12_e1_ph", "s12_e2_ph"],
    ]
    assert sum("left out" in note for note in subject.notes) == 3
    assert subject.warnings == ()


def test_two_patients_in_one_flat_folder_are_two_subjects(tmp_path):
    for patient in "ab":
        series(tmp_path, 5, "M", PatientID=patient)
        series(tmp_path, 6, "P", PatientID=patient)
    found = [{name[0] for name in names(*subject.orientations)} for subject in find_bids(tmp_path)]
    assert found == [{"a"}, {"b"}]


def test_a_session_lacks_its_phase_only_if_a_name_says_that_there_was_one(tmp_path):
    touch(
        tmp_path,
        *pair("sub-1/anat/sub-1"),
        "sub-2/anat/sub-2_T2starw",
        *(f"sub-3/anat/sub-3_echo-{echo}_MEGRE" for echo in (1, 2)),
        "sub-4/anat/sub-4_part-mag_MEGRE",
    )
    assert [(s.label, bool(s.fault)) for s in find_bids(tmp_path)] == [("1", False), ("4", True)]


def test_fmri_with_phase_need_not_be_fetched_beside_a_gradient_echo(tmp_path):
    touch(tmp_path, *pair("sub-1/anat/sub-1"))
    for subject in ("sub-1", "sub-2"):
        (tmp_path / subject / "func").mkdir(parents=True)
        for name in pair(f"{subject}/func/{subject}_task-rest", "bold"):
            (tmp_path / f"{name}.nii.gz").symlink_to("nowhere")
    with_anatomy, without = find_bids(tmp_path)
    assert [names(files) for files in with_anatomy.orientations] == [pair("sub-1")]
    assert "not fetched" in str(without.fault)
