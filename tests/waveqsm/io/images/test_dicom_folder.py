import numpy as np
import pydicom
import pytest

import waveqsm
from tests.waveqsm.io.images.head import AFFINE, SHAPE, TIMES_S, coil_echoes, echoes
from tests.waveqsm.io.images.scanner import export_scan, export_series
from waveqsm.io.images import convert_dicom, is_bids, is_dicom, read_image
from waveqsm.io.nifti import onto_grid
from waveqsm.model.errors import InputError
from waveqsm.model.identity import Identity
from waveqsm.model.volume import Volume

THIN = echoes()[:, :, 16:22, :2]


def test_a_dicom_folder_gives_the_echoes_and_the_identity(tmp_path):
    export_scan(tmp_path / "in" / "deep" / "er")
    (tmp_path / "in" / "notes.txt").write_text("not DICOM")
    assert is_dicom(tmp_path / "in")
    assert not is_bids(tmp_path / "in")
    (subject,) = convert_dicom(tmp_path / "in", tmp_path / "scratch")
    assert subject.identity == Identity(
        "Müller^Erika", "P0471", "19611224", "F", "1.2.3", "20260102", "101500", "1.2.9", "HFS"
    )
    image = read_image(*subject.orientations).image
    assert image.echo_times_s == pytest.approx(TIMES_S)
    found = onto_grid(Volume(np.moveaxis(image.echoes, 0, -1), image.affine), SHAPE, AFFINE)
    np.testing.assert_allclose(found.data, echoes(), rtol=1e-3, atol=0.5)


def test_patients_and_studies_in_one_folder_are_never_mixed_and_never_named(tmp_path):
    export_scan(tmp_path / "in", z=THIN)
    export_scan(tmp_path / "in", z=THIN, number=9)
    export_scan(tmp_path / "in", "Other^Person", "P0999", z=2 * THIN)
    export_scan(tmp_path / "in", study="1.2.4", z=3 * THIN)
    subjects = convert_dicom(tmp_path / "in", tmp_path / "scratch")

    assert [(s.label, s.identity.patient_id, s.identity.study_uid) for s in subjects] == [
        ("01", "P0471", "1.2.3"),
        ("02", "P0999", "1.2.3"),
        ("03", "P0471", "1.2.4"),
    ]
    loaded = [[read_image(files) for files in subject.orientations] for subject in subjects]
    gains = [[abs(one.image.echoes).max() / abs(THIN).max() for one in row] for row in loaded]
    assert [np.round(row, 2).tolist() for row in gains] == [[1, 1], [2], [3]]

    written = b"".join(str(p).encode() + p.read_bytes() for p in tmp_path.glob("scratch/*/*"))
    written += repr((subjects, [one.warnings for row in loaded for one in row])).encode()
    for identifier in ("ller", "Erika", "Person", "P0471", "P0999", "19611224", "20260102"):
        assert identifier.encode() not in written


def test_uncombined_siemens_series_keep_each_coils_phase_with_its_magnitude(tmp_path):
    coils = coil_echoes(3)[:, :, 16:20, :2]
    for coil in range(3):
        export_scan(tmp_path / "in" / str(coil), z=coils[..., coil])
        for path in (tmp_path / "in" / str(coil)).iterdir():
            image = pydicom.dcmread(path)
            header = image.private_block(0x0051, "SIEMENS MR HEADER", create=True)
            header.add_new(0x0F, "LO", f"H{coil + 1}")
            image.SOPInstanceUID += str(coil)
            image.InstanceNumber += 100 * coil
            image.save_as(path)
    image = read_image(*convert_dicom(tmp_path / "in", tmp_path / "scratch")[0].orientations).image
    found = Volume(image.echoes.transpose(2, 3, 4, 1, 0), image.affine)
    np.testing.assert_allclose(onto_grid(found, coils.shape, AFFINE).data, coils, 1e-3, 0.5)


def test_a_repeat_leaves_the_converted_files_untouched(tmp_path):
    export_scan(tmp_path / "in", z=THIN)

    def convert():
        (subject,) = convert_dicom(tmp_path / "in", tmp_path / "scratch")
        return {path: path.stat().st_mtime_ns for path in subject.orientations[0].paths}

    assert convert() == convert()


@pytest.mark.parametrize(
    ("files", "kept_bytes"), [("6.0001", 0), ("6.0001", -100), ("[56].0003", 0), ("[56].0003", 400)]
)
def test_a_missing_or_truncated_slice_is_refused(tmp_path, capfd, files, kept_bytes):
    export_scan(tmp_path / "in", z=THIN[..., :1])
    for path in (tmp_path / "in").glob(f"*.{files}.IMA"):
        content = path.read_bytes()
        path.unlink()
        if kept_bytes:
            path.write_bytes(content[:kept_bytes])
    with pytest.raises(InputError, match=r"lacks some|different grid") as error:
        waveqsm.run(tmp_path / "in", output=tmp_path / "out")
    assert "Erika" not in str(error.value) + capfd.readouterr().err


def test_visits_stay_apart_and_each_broken_study_is_its_own_failure(tmp_path, caplog):
    folder = tmp_path / "Erika"
    export_scan(folder / "cut", "Other^Person", "P0999", z=THIN[..., :1])
    for path in folder.glob("cut/*.[56].0003.IMA"):
        path.unlink()
    who = {"PatientName": "A^B", "PatientID": "1", "StudyInstanceUID": "1.2.9"}
    export_series(folder / "magnitude", np.abs(THIN), "M", 5, **who)
    export_scan(folder, z=THIN)
    export_scan(folder, study="1.2.4", z=3 * THIN)
    caplog.set_level("INFO", "waveqsm")
    with pytest.raises(InputError, match="lacks some"):
        waveqsm.run(folder, dry_run=True, output=tmp_path / "out")
    assert (caplog.text.count("would run"), caplog.text.count("would give no map")) == (2, 2)
    assert "joined" not in caplog.text
    assert "Erika" not in caplog.text


def test_magnitude_alone_is_refused(tmp_path):
    who = {"PatientName": "A^B", "PatientID": "1", "StudyInstanceUID": "1.2.3"}
    export_series(tmp_path / "in", np.abs(THIN), "M", 5, **who)
    with pytest.raises(InputError, match="Export the phase series"):
        convert_dicom(tmp_path / "in", tmp_path / "scratch")


def test_raw_files_and_nifti_are_not_dicom(data):
    assert not is_dicom(data / "twix")
    assert not is_dicom(data / "images")


@pytest.mark.parametrize(("sequence", "faults"), [("GR", 1), ("SE", 0)])
def test_a_patient_who_never_had_a_qsm_scan_is_no_failure(tmp_path, sequence, faults):
    export_scan(tmp_path / "in", z=THIN)
    who = {"PatientName": "A^B", "PatientID": "1", "StudyInstanceUID": "1.2.9"}
    export_series(tmp_path / "in/other", np.abs(THIN), "M", 5, ScanningSequence=sequence, **who)
    found = convert_dicom(tmp_path / "in", tmp_path / "scratch")
    assert (len(found), sum(bool(one.fault) for one in found)) == (1 + faults, faults)
