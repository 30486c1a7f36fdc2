import errno
import subprocess
import sys
from dataclasses import replace

import dcm2niix
import nibabel
import numpy as np
import pydicom
import pytest
from scipy.spatial.transform import Rotation

from tests.pacs import system_tool
from waveqsm.io.dicom import write_series
from waveqsm.io.nifti import onto_grid, read_volume
from waveqsm.model.errors import InputError
from waveqsm.model.identity import Identity
from waveqsm.model.volume import Volume

WHO = Identity(
    "Müller^Test", "ID 7", "19700131", "F", "1.2.3.4", "20260102", "101500", "1.2.5", "HFS"
)
CHI = np.random.default_rng(0).normal(0, 0.1, (9, 8, 7)).astype(np.float32)
TILT = Rotation.from_euler("xyz", [25, -15, 10], degrees=True).as_matrix()
AXES = {
    "axial": np.diag([0.8, 1, 2]),
    "left-handed": np.diag([-0.8, 1, 2]),
    "upside down": np.diag([1, -1, -1]),
    "oblique": TILT * [0.8, 1, 2],
    "sagittal": np.eye(3)[:, [1, 2, 0]] * [0.8, -1, 2],
    "oblique coronal": TILT[:, [0, 2, 1]] * [0.8, 1, 2],
    "isotropic sagittal": np.eye(3)[:, [2, 1, 0]],
}


def volume(axes="oblique", values=CHI):
    return Volume(values, nibabel.affines.from_matvec(AXES[axes], [-31.5, 20.25, 7]))


def converted_back(folder):
    subprocess.run([dcm2niix.bin, "-g", "i", "-f", "back", folder], check=True, capture_output=True)
    return read_volume(folder / "back.nii")


@pytest.mark.parametrize("axes", AXES)
def test_converted_back_by_dcm2niix_the_series_equals_the_map(tmp_path, axes):
    chi = volume(axes)
    write_series(tmp_path / "map", chi, "map", WHO, "QSM", "key")
    back = onto_grid(converted_back(tmp_path / "map"), CHI.shape, chi.affine)
    np.testing.assert_allclose(back.data, CHI, atol=0.51e-4)


@pytest.mark.parametrize("axes", AXES)
def test_every_pixel_lies_where_the_standard_says(tmp_path, axes):
    chi = volume(axes)
    for path in write_series(tmp_path / "map", chi, "map", WHO, "QSM", "key"):
        image = pydicom.dcmread(path)
        along_row, along_column = np.reshape(image.ImageOrientationPatient, (2, 3))
        row, column = np.indices(image.pixel_array.shape)[..., None]
        lps = image.ImagePositionPatient + column * along_row * image.PixelSpacing[1]
        lps += row * along_column * image.PixelSpacing[0]
        index = nibabel.affines.apply_affine(np.linalg.inv(chi.affine), lps * [-1, -1, 1])
        np.testing.assert_allclose(index, index.round(), atol=1e-4)
        mapping = image.RealWorldValueMappingSequence[0]
        expected = CHI[tuple(np.moveaxis(index.round().astype(int), -1, 0))]
        ppm = image.pixel_array * mapping.RealWorldValueSlope
        np.testing.assert_allclose(ppm, expected, atol=0.51e-4)
        assert mapping.MeasurementUnitsCodeSequence[0].CodeValue == "[ppm]"


@pytest.mark.parametrize(
    ("axes", "orientation"),
    [
        ("upside down", [1, 0, 0, 0, 1, 0]),
        ("isotropic sagittal", [1, 0, 0, 0, 1, 0]),
        ("sagittal", [0, 1, 0, 0, 0, -1]),
    ],
)
def test_slices_hang_as_radiologists_read_them(tmp_path, axes, orientation):
    paths = write_series(tmp_path / "map", volume(axes), "map", WHO, "QSM", "key")
    assert pydicom.dcmread(paths[0]).ImageOrientationPatient == orientation


@pytest.mark.parametrize(("kind", "scale"), [("map", 40), ("magnitude", 1e-7), ("magnitude", 1e7)])
def test_no_value_is_clipped(tmp_path, kind, scale):
    source = volume(values=np.abs(CHI) * np.float32(scale))
    write_series(tmp_path / kind, source, kind, WHO, kind, "key")
    back = onto_grid(converted_back(tmp_path / kind), CHI.shape, source.affine)
    np.testing.assert_allclose(back.data, source.data, atol=4e-5 * source.data.max())


ANONYMISED = Identity("x" * 90 + "\\\n", "a\\b", "xxxxxxxx", "?", "x.y", "0", "late", "1.02", "?")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["map", "magnitude"])
@pytest.mark.parametrize("who", [WHO, Identity(), ANONYMISED], ids=["full", "empty", "invalid"])
def test_dciodvfy_finds_no_error(tmp_path, kind, who):
    description = "<b>7T\\wave</b> ../" + "é" * 60
    paths = write_series(tmp_path / kind, volume(), kind, who, description, "key")
    report = subprocess.run([system_tool("dciodvfy"), paths[0]], capture_output=True, text=True)
    assert "MRImage" in report.stderr
    assert [line for line in report.stderr.splitlines() if "Error" in line] == []


def test_the_series_joins_the_patients_study_labelled_as_research(tmp_path):
    image = pydicom.dcmread(write_series(tmp_path / "map", volume(), "map", WHO, "QSM", "key")[0])
    assert (image.PatientName, image.PatientID) == ("Müller^Test", "ID 7")
    assert (image.PatientBirthDate, image.PatientSex) == ("19700131", "F")
    assert (image.StudyInstanceUID, image.FrameOfReferenceUID) == ("1.2.3.4", "1.2.5")
    assert image.SeriesDescription == "RESEARCH QSM"


def test_a_repeat_gives_the_same_files_and_anything_else_new_instances(tmp_path):
    def write(kind="map", who=WHO, key="one"):
        paths = write_series(tmp_path / "series", volume(), kind, who, "QSM", key)
        uids = {pydicom.dcmread(path).SOPInstanceUID for path in paths}
        return [path.read_bytes() for path in paths], uids

    assert write() == write()
    others = [
        write(),
        write(key="two"),
        write("magnitude"),
        write(who=replace(WHO, patient_id="8")),
    ]
    assert len(set.union(*(uids for _, uids in others))) == 4 * CHI.shape[2]


def test_without_a_study_uid_one_patient_has_one_study_and_strangers_their_own(tmp_path):
    def study(who, key):
        paths = write_series(tmp_path / "series", volume(), "map", who, "QSM", key)
        return pydicom.dcmread(paths[0]).StudyInstanceUID

    known = replace(WHO, study_uid="")
    assert study(known, "one") == study(known, "two")
    assert study(Identity(), "one") != study(Identity(), "two")


def test_a_new_series_replaces_the_old_slices_and_nothing_else(tmp_path):
    write_series(tmp_path / "map", volume(), "map", WHO, "QSM", "one")
    (tmp_path / "map" / "notes.txt").write_text("mine")
    paths = write_series(tmp_path / "map", volume(values=CHI[..., :2]), "map", WHO, "QSM", "two")
    assert set(tmp_path.rglob("*.*")) == {*paths, tmp_path / "map" / "notes.txt"}


def test_a_full_disk_leaves_the_earlier_series_whole(tmp_path, monkeypatch):
    before = write_series(tmp_path / "map", volume(), "map", WHO, "QSM", "one")
    contents = [path.read_bytes() for path in before]
    save = pydicom.Dataset.save_as

    def save_two(image, path, **options):
        if image.InstanceNumber > 2:
            raise OSError(errno.ENOSPC, "full")
        save(image, path, **options)

    monkeypatch.setattr(pydicom.Dataset, "save_as", save_two)
    with pytest.raises(InputError, match="No space left"):
        write_series(tmp_path / "map", volume(), "map", WHO, "QSM", "two")
    assert [path.read_bytes() for path in sorted(tmp_path.rglob("*.*"))] == contents


def test_a_sheared_grid_is_refused(tmp_path):
    sheared = nibabel.affines.from_matvec(np.eye(3) + 0.1 * np.eye(3, k=1))
    with pytest.raises(InputError, match="right angles"):
        write_series(tmp_path / "map", Volume(CHI, sheared), "map", WHO, "QSM", "key")


def test_without_the_extra_one_line_says_what_to_install():
    code = (
        "import sys; sys.modules['pydicom'] = sys.modules['pynetdicom'] = None\n"
        "import waveqsm.io.images, waveqsm.io.dicom; waveqsm.io.dicom.require_dicom()"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stderr.endswith("In a clone: pip install '.[dicom]'\n")
